import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, statSync } from 'node:fs';
import path from 'node:path';
import { text as readAll } from 'node:stream/consumers';
import { isDeepStrictEqual } from 'node:util';
import { isWild, parseParts } from '../catalog/names.js';
import { ConfigError } from '../errors.js';
import { cite } from '../pg/redact.js';
import type { Config } from './config.js';
import { accessSettings } from './connection.js';
import { startsAsJson, type Document, type JsonObject } from './document.js';
import { expand } from './environment.js';
import { readText } from './file.js';
import { configFrom, DEFAULT_FILE, readDocument, type LoadOptions } from './load.js';
import { SPELLINGS, withOurKeys } from './pgsync-keys.js';
import type { DataRule } from './rule-types.js';
import { faultOfStrayKey, faultsInGroups, warningOfStrayKey } from './stray-rules.js';
import type { Overrides } from './written.js';

/** Splits at the commas that are outside double quotes. */
export function splitList(text: string): string[] {
  return (text.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((item) => item.trim()).filter(Boolean);
}

/** pgsync takes what is not a URL for the name of a local database. */
export function asConnection(text: string): string {
  const name = text.trim();
  return name === '' || /:\/\/|[=@]|\$\{/.test(name) ? name : `dbname='${name.replace(/['\\]/g, '\\$&')}'`;
}

/** Finds the nearest file with one of these names, from the current folder upwards. */
function findUpwards(names: readonly string[]): string | undefined {
  for (let folder = process.cwd(); ; folder = path.dirname(folder)) {
    const found = names.map((name) => path.join(folder, name)).find(existsSync);
    if (found === undefined && folder === path.dirname(folder)) return undefined;
    if (found === undefined) continue;
    const file = path.relative('', found);
    // Anyone can leave a file in /tmp, and it would name the target and run commands as this user.
    if (folder === process.cwd() || [0, process.getuid?.() ?? 0, statSync('.').uid].includes(statSync(found).uid))
      return file;
    throw new ConfigError(`${file} belongs to another user`, { remedy: 'If you trust it, name it with --config.' });
  }
}

/**
 * Runs a command and returns its output. The command keeps the terminal, as it may ask for a password. Its output is a
 * secret and its text may be one, so no message quotes either.
 */
async function outputOf(command: string, place: string, signal: AbortSignal | undefined): Promise<string> {
  const child = spawn(command, { shell: true, signal, stdio: ['inherit', 'pipe', 'inherit'] });
  const [output] = await Promise.all([readAll(child.stdout), once(child, 'exit')]).catch((error: unknown) => {
    signal?.throwIfAborted();
    throw error;
  });
  if (child.exitCode === 0 && output.trim() !== '') return output.replace(/[\r\n]+$/, '');
  const fault = child.exitCode === 0 ? 'printed nothing' : `ended with ${child.exitCode ?? child.signalCode}`;
  throw new ConfigError(`${place}: its $(command) ${fault}`, { remedy: 'Run it in a shell, to see why.' });
}

const COMMAND = /\$\(((?:'[^']*'|[^()']|\([^()]*\))+)\)/;

async function runCommands(template: string, place: string, signal: AbortSignal | undefined): Promise<string> {
  if (template.split(COMMAND).some((piece, at) => at % 2 === 0 && piece.startsWith('$(')))
    throw new ConfigError(`${place}: a $( is not closed`, { remedy: 'Put the value in quotes if it holds a #.' });
  let text = '';
  for (const [at, piece] of template.split(COMMAND).entries())
    text += at % 2 === 0 ? piece : (await outputOf(piece, place, signal)).replace(/\$(?=\{[A-Za-z_]\w*\})/g, '$$$$');
  return text;
}

async function readPgsync(file: string): Promise<Document> {
  const { parseYaml } = await import('./yaml.js');
  const document = parseYaml(file, await readText(file));
  const known = Object.values(SPELLINGS);
  for (const key of Object.keys(document.settings).filter((each) => !known.includes(each))) {
    const fault = faultOfStrayKey(key, document.settings);
    if (fault) document.faults.push(fault);
    else document.warnings.push(warningOfStrayKey(key));
  }
  document.faults.push(...faultsInGroups(document.settings));
  const settings = withOurKeys(document.settings);
  for (const key of ['exclude', 'schemas'])
    if (typeof settings[key] === 'string') settings[key] = splitList(settings[key]);
  return { ...document, spellings: SPELLINGS, settings };
}

export const PGSYNC_FILE = '.pgsync.yml';

/** The settings besides `exclude` and `dataRules` that keep rows or values from the target. */
const HIDING = ['filteredTables', 'tableOptions', 'references', 'followForeignKeys', 'strictRules'] as const;

interface PgsyncRules {
  config: Config;
  /** Its `HIDING` settings, as an sslr.json would have them. */
  hiding: JsonObject;
  /** How it reaches the servers, besides their connection strings. */
  access: JsonObject;
  /** Its secret as it is written, which may be a $(command). */
  secret: string | undefined;
}

/** What the nearest .pgsync.yml has that an sslr.json should have too, if anything. None of that file's commands is run. */
export async function readPgsyncRules(): Promise<PgsyncRules | undefined> {
  const file = findUpwards([PGSYNC_FILE]);
  if (file === undefined) return undefined;
  const document = await readPgsync(file);
  const { maskSecret, ...settings } = document.settings;
  const config = configFrom({ ...document, settings }, {}, { needs: [] });
  const given = (keys: readonly string[]) =>
    Object.fromEntries(keys.flatMap((key) => (settings[key] ? [[key, settings[key]]] : [])));
  const hiding = given(HIDING);
  const access = given([...accessSettings('source'), ...accessSettings('target')]);
  const secret = typeof maskSecret === 'string' || typeof maskSecret === 'number' ? String(maskSecret) : undefined;
  return config.dataRules.size + config.exclude.length + Object.keys({ ...hiding, ...access }).length > 0
    ? { config, hiding, access, secret }
    : undefined;
}

function joinRules(ours: Config['dataRules'], theirs: Config['dataRules']): Config['dataRules'] {
  // The first match wins, so a wildcard that lets columns through must come last.
  const isOpen = ([key, rule]: [string, DataRule]) => rule === 'untouched' && parseParts(key).slice(-1).some(isWild);
  const added = [...theirs].filter(([key]) => !ours.has(key));
  return added.length === 0
    ? ours
    : new Map([...[...ours].filter((each) => !isOpen(each)), ...added, ...[...ours].filter(isOpen)]);
}

/** Adds what a .pgsync.yml hides, which an sslr.json that was written later must not switch off. */
async function withPgsyncRules(config: Config, overrides: Overrides, signal?: AbortSignal): Promise<Config> {
  const found = await readPgsyncRules();
  if (found === undefined) return config;
  const { config: theirs, secret } = found;
  const excludes = theirs.exclude.filter((name) => ![name, `*.${name}`].some((each) => config.exclude.includes(each)));
  const references = theirs.references.filter(
    (each) => !config.references.some((ours) => isDeepStrictEqual(ours, each)),
  );
  const joined: Config = {
    ...config,
    exclude: [...config.exclude, ...excludes],
    filteredTables: new Map([...theirs.filteredTables, ...config.filteredTables]),
    tableOptions: new Map([...theirs.tableOptions, ...config.tableOptions]),
    references: [...config.references, ...references],
    followForeignKeys: config.followForeignKeys || theirs.followForeignKeys,
    // --no-rules lifts the rules of both files.
    ...(!overrides.dataRules && {
      dataRules: joinRules(config.dataRules, theirs.dataRules),
      strictRules: config.strictRules || theirs.strictRules,
    }),
  };
  const warning = `${theirs.file} has rules or excludes that ${config.file} lacks. They hold for this pull.`;
  const warnings = isDeepStrictEqual(joined, config) ? config.warnings : [...config.warnings, warning];
  const maskSecret =
    config.maskSecret ?? (secret && expand(await runCommands(secret, `${theirs.file}: mask_secret`, signal)));
  return { ...joined, warnings, maskSecret };
}

export interface PullConfigOptions {
  /** The config file. It is read as JSON, or as pgsync's YAML if its name ends in .yml or .yaml. */
  file?: string | undefined;
  /** The NAME of a file .pgsync-NAME.yml to read. */
  db?: string | undefined;
  signal?: AbortSignal | undefined;
}

function findFile({ file, db }: PullConfigOptions): string | undefined {
  if (file !== undefined) return file;
  const found = findUpwards(db === undefined ? [DEFAULT_FILE, PGSYNC_FILE] : [`.pgsync-${db}.yml`]);
  if (found !== undefined || db === undefined) return found;
  throw new ConfigError(`There is no ${cite(`.pgsync-${db}.yml`)} in this folder or above`, {
    remedy: 'Check the name after --db.',
  });
}

/** pgsync takes a file of any name. One whose name does not tell is JSON if it starts as JSON does. */
async function isYaml(file: string): Promise<boolean> {
  if (/\.(ya?ml|jsonc?)$/i.test(file)) return /\.ya?ml$/i.test(file);
  // A pipe can be read only once.
  return statSync(file, { throwIfNoEntry: false })?.isFile() === true && !startsAsJson(await readText(file));
}

/** The file of pgsync's that these options lead to, unless they lead to an sslr.json or to none. */
export async function findPgsyncFile(options: PullConfigOptions): Promise<string | undefined> {
  const file = findFile(options);
  return file !== undefined && (await isYaml(file)) ? file : undefined;
}

/** Reads one of pgsync's files, and runs those of its commands whose output is needed. */
export async function loadPgsyncFile(
  file: string,
  overrides: Overrides,
  { needs = ['source', 'target'], signal }: LoadOptions & Pick<PullConfigOptions, 'signal'>,
): Promise<Config> {
  const document = await readPgsync(file);
  const { settings } = document;
  for (const key of [...needs, 'maskSecret' as const].filter((each) => overrides[each] === undefined)) {
    const template = typeof settings[key] === 'number' ? String(settings[key]) : settings[key];
    if (typeof template !== 'string') continue;
    const text = await runCommands(template, `${file}:${document.lineOf([SPELLINGS[key]])}: ${SPELLINGS[key]}`, signal);
    settings[key] = key === 'maskSecret' ? text : asConnection(text);
  }
  return { ...configFrom(document, overrides, { needs, needsTables: false }), fromPgsync: true };
}

/** Works like `loadConfig`, but also looks in the folders above, reads pgsync's files, and needs no tables. */
export async function loadPullConfig(options: PullConfigOptions = {}, overrides: Overrides = {}): Promise<Config> {
  const theirs = await findPgsyncFile(options);
  if (theirs !== undefined) return loadPgsyncFile(theirs, overrides, { signal: options.signal });
  const config = configFrom(await readDocument(findFile(options) ?? null), overrides, { needsTables: false });
  return options.file === undefined ? withPgsyncRules(config, overrides, options.signal) : config;
}
