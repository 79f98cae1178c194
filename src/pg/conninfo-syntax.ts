// The two spellings of a connection string. No message here quotes the text: any part of a string that does not
// parse may be a piece of its password.
import { ConfigError } from '../errors.js';
import { isKeyword } from './conninfo-keywords.js';

export type Pair = [key: string, value: string];

const SCHEME = /^postgres(?:ql)?:\/\//i;
const KEY = /^[A-Za-z_][\w.$-]*$/;
const ENCODE = 'In a URL, write @ # / % ? & as %40 %23 %2F %25 %3F %26, or give the password in PGPASSWORD or .pgpass.';
const FORMS =
  'Write postgres://user@host:5432/database, or host=… dbname=… user=… with single quotes around a value that holds a space.';

/** The parameters of a URL or a `key=value` string, in the order written. */
export function splitConnectionString(text: string): Pair[] {
  const trimmed = text.trim();
  if (/^jdbc:/i.test(trimmed)) {
    throw new ConfigError('The connection string is a JDBC URL', {
      remedy: 'Remove the jdbc: at its start. Its user and password may stay after the question mark.',
    });
  }
  const pairs = SCHEME.test(trimmed) ? splitUrl(trimmed.replace(SCHEME, '')) : splitKeyValues(trimmed);
  if (pairs.some(([, value]) => value.includes('\0'))) {
    throw new ConfigError('The connection string holds a NUL character', { remedy: 'Remove it.' });
  }
  return pairs;
}

/**
 * The index of the first character that `stop` matches and no backslash escapes, or else the text's length. One regular
 * expression could do this, but would overflow its stack on some megabytes.
 */
export function findUnescaped(text: string, from: number, stop: RegExp): number {
  let at = from;
  while (at < text.length && !stop.test(text.charAt(at))) at += text[at] === '\\' ? 2 : 1;
  return Math.min(at, text.length);
}

/** Where the value of a `key=value` pair ends, given where it starts. Undefined if its quote is not closed. */
export function endOfValue(text: string, start: number): number | undefined {
  if (text[start] !== "'") return findUnescaped(text, start, /\s/);
  const close = findUnescaped(text, start + 1, /'/);
  return close < text.length ? close + 1 : undefined;
}

function splitKeyValues(text: string): Pair[] {
  const opening = /\s*([^\s=]+)\s*=\s*/y;
  const pairs: Pair[] = [];
  while (opening.lastIndex < text.length) {
    const [, key = ''] = opening.exec(text) ?? [];
    const end = endOfValue(text, opening.lastIndex);
    if (!KEY.test(key) || end === undefined) {
      throw new ConfigError('The connection string is neither a PostgreSQL URL nor a list of key=value pairs', {
        remedy: FORMS,
      });
    }
    const written = text.slice(opening.lastIndex, end);
    const value = written.startsWith("'") ? written.slice(1, -1) : written;
    pairs.push([key, value.replace(/\\(.?)/gs, '$1')]);
    opening.lastIndex = end;
  }
  return pairs;
}

function splitUrl(text: string): Pair[] {
  const at = endOfCredentials(text);
  const [user, password = ''] = cut(text.slice(0, Math.max(at, 0)), ':');
  const [location, query = ''] = cut(text.slice(at + 1), '?');
  const [authority, database = ''] = cut(location, '/');
  // In user:12/34@host the password reads as a port and a database, which messages would then show.
  if (database.includes('@') && text.slice(0, text.lastIndexOf('@')).includes(':')) throw strayAt();
  const parameters = query.split('&').filter(Boolean).map(splitParameter);
  const servers = authority.split(',').map(splitServer);
  const parts: Pair[] = [
    ['user', user],
    ['password', password],
    ['host', servers.map(([host]) => host).join(',')],
    ['port', servers.map(([, port]) => port).join(',')],
    ['dbname', database],
  ];
  return [
    ...parts.filter(([, value]) => value !== '').map(([key, value]): Pair => [key, decode(value)]),
    ...parameters,
  ];
}

/**
 * The index of the @ that ends the user and password, or -1. libpq lets a password hold a bare ? or #, and Go's parser
 * lets it hold a bare @. Both kinds of URL are in use.
 */
function endOfCredentials(text: string): number {
  const [head] = cut(text, '/');
  const first = head.indexOf('@');
  if (first < 0 || isKeyword(/\?(\w+)=/.exec(head.slice(0, first))?.[1] ?? '')) return -1;
  return first + cut(head.slice(first), '?')[0].lastIndexOf('@');
}

function splitServer(text: string): [host: string, port: string] {
  const match = /^(?:\[([^\]]+)\]|([^:[\]]*))(?::(\d*))?$/.exec(text);
  if (!match) {
    throw new ConfigError('The connection URL has a host or port that cannot be read', {
      remedy: `A port is a number, and an IPv6 address stands in [brackets]. ${ENCODE}`,
    });
  }
  return [match[1] ?? match[2] ?? '', match[3] ?? ''];
}

function splitParameter(text: string): Pair {
  const [encodedKey, value] = cut(text, '=');
  const key = decode(encodedKey);
  if (text.includes('@') && !isKeyword(key)) throw strayAt();
  if (value === undefined || !KEY.test(key)) {
    throw new ConfigError('The connection URL has a parameter that is not of the form name=value', { remedy: ENCODE });
  }
  return [key, decode(value)];
}

function strayAt(): ConfigError {
  return new ConfigError('The connection URL has an @ after its host, so it is unclear where the password ends', {
    remedy: ENCODE,
  });
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new ConfigError('The connection URL has a % that does not begin percent-encoded UTF-8', { remedy: ENCODE });
  }
}

function cut(text: string, separator: string): [string, string?] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}
