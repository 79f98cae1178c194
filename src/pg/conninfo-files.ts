// The password file and the service file, read as libpq reads them.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ConfigError, explain } from '../errors.js';
import { findUnescaped, type Pair } from './conninfo-syntax.js';
import { cite } from './redact.js';

const WINDOWS = process.platform === 'win32';

/** Where libpq looks for the user's own files. */
export function userFiles(env: NodeJS.ProcessEnv): { passfile: string; servicefile: string; tlsDirectory: string } {
  const home = WINDOWS ? join(env.APPDATA ?? '', 'postgresql') : homeDirectory(env);
  return {
    passfile: join(home, WINDOWS ? 'pgpass.conf' : '.pgpass'),
    servicefile: join(home, '.pg_service.conf'),
    tlsDirectory: WINDOWS ? home : join(home, '.postgresql'),
  };
}

function homeDirectory(env: NodeJS.ProcessEnv): string {
  if (env.HOME) return env.HOME;
  try {
    return homedir();
  } catch {
    return '/'; // A container may run under an id that has no account.
  }
}

export function readService(name: string, servicefile: string | undefined, env: NodeJS.ProcessEnv): Pair[] {
  const files = [
    servicefile ?? userFiles(env).servicefile,
    join(env.PGSYSCONFDIR ?? '/etc/postgresql-common', 'pg_service.conf'),
  ];
  for (const file of files.filter((path) => path === servicefile || existsSync(path))) {
    const pairs = readSection(file, name);
    if (pairs) return pairs;
  }
  throw new ConfigError(`The service ${cite(name)} is not defined in ${files.join(' or ')}`, {
    remedy: `Add a [${cite(name).slice(1, -1)}] section, or name the file in PGSERVICEFILE.`,
  });
}

function readSection(file: string, name: string): Pair[] | undefined {
  let lines: string[];
  try {
    lines = readLines(file).map((line) => line.trim());
  } catch (error) {
    throw new ConfigError(`The service file cannot be read: ${explain(error)}`, { remedy: 'Check PGSERVICEFILE.' });
  }
  const heading = `[${name}]`;
  const start = lines.findIndex((line) => line.startsWith(heading));
  if (start < 0) return undefined;
  const pairs: Pair[] = [];
  for (const [offset, line] of lines.slice(start + 1).entries()) {
    if (line.startsWith('[')) break;
    if (line === '' || line.startsWith('#')) continue;
    const [, key, value = ''] = /^([\w.]+)=(.*)$/.exec(line) ?? [];
    if (key === undefined || key === 'service') {
      throw new ConfigError(`Line ${start + offset + 2} of ${file} cannot be read`, {
        remedy: 'Write key=value with no space around the =. A service cannot name another service.',
      });
    }
    pairs.push([key, value]);
  }
  return pairs.reverse(); // In a service file, the first mention of a key wins.
}

export interface StoredPassword {
  password?: string;
  /** Why the file was ignored, if it was. */
  problem?: string;
}

/** The password of the first line that matches host, port, database and user. */
export function readPassfile(file: string, wanted: [string, string, string, string]): StoredPassword {
  if (!existsSync(file)) return {};
  try {
    const stat = statSync(file);
    if (!stat.isFile()) return { problem: `${file} was ignored because it is not a plain file.` };
    if (!WINDOWS && stat.mode & 0o077) {
      return { problem: `${file} was ignored because others may read it: run chmod 600 on it.` };
    }
    const unescape = (field: string): string => field.replace(/\\(.)/g, '$1');
    const match = readLines(file)
      .filter((line) => !line.startsWith('#'))
      .map(passfileFields)
      .find(
        (fields) => fields.length > 4 && wanted.every((x, i) => fields[i] === '*' || unescape(fields[i] ?? '') === x),
      );
    return { password: match?.[4] && unescape(match[4]) };
  } catch (error) {
    return { problem: `The password file was ignored: ${explain(error)}.` };
  }
}

/** The first five fields of a line, with their backslashes. */
function passfileFields(line: string): string[] {
  const fields: string[] = [];
  for (let start = 0; start <= line.length && fields.length < 5;) {
    const end = findUnescaped(line, start, /:/);
    fields.push(line.slice(start, end));
    start = end + 1;
  }
  return fields;
}

function readLines(file: string): string[] {
  return new TextDecoder().decode(readFileSync(file)).split(/\r?\n/);
}
