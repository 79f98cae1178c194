import { ConfigError } from '../errors.js';

const REFERENCE = /\$?\$\{([A-Za-z_]\w*)\}/g;

/** For a template, gives the function that prepares a variable's value for the reference from `start` to `end`. */
type Fit = (template: string) => (value: string, start: number, end: number) => string;

/** Replaces each `${NAME}` by that variable. `$${NAME}` stands for the text `${NAME}` itself. */
export function expand(template: string, fit: Fit = () => (value) => value): string {
  const prepare = fit(template);
  const unset = new Set<string>();
  const text = template.replace(REFERENCE, (reference: string, name: string, at: number) => {
    if (reference.startsWith('$$')) return reference.slice(1);
    const value = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
    // An empty connection string would quietly mean the local server.
    if (value === undefined || (value === '' && reference === template)) unset.add(name);
    return prepare(value ?? '', at, at + reference.length);
  });
  if (unset.size === 0) return text;
  const names = [...unset].join(' and ');
  const subject = unset.size === 1 ? `variable ${names} is` : `variables ${names} are`;
  const remedy = `Export ${unset.size === 1 ? 'it' : 'them'} before running sslr.`;
  throw new ConfigError(`the environment ${subject} not set`, { remedy });
}

/** Whether a sticky pattern matches at this index. A lookbehind then reads no more of the text than it needs. */
function matchesAt(pattern: RegExp, text: string, at: number): boolean {
  pattern.lastIndex = at;
  return pattern.test(text);
}

function isPercentEncoded(value: string): boolean {
  try {
    return /^[\w.~!$&'()*+,;=:%-]*$/.test(value) && decodeURIComponent(value) !== value;
  } catch {
    return false;
  }
}

const fitInUrl: Fit = (url) => {
  const [credentials = ''] = /^[^/]*\/\/[^@/]*@/.exec(url) ?? [];
  const colon = credentials.indexOf(':', credentials.indexOf('//'));
  // Text between the colon and a question mark may be a port, in which case the @ belongs to the query.
  const passwordStart = colon < 0 ? Infinity : Math.max(colon, credentials.lastIndexOf('?'));
  return (value, start) => {
    const inUserInfo = start > passwordStart && start < credentials.length;
    if (!inUserInfo && !matchesAt(/(?<=[?&](?:ssl)?password=)/y, url, start)) return value;
    return isPercentEncoded(value) ? value : encodeURIComponent(value);
  };
};

const fitInPairs: Fit = (pairs) => (value, start, end) => {
  const escaped = value.replace(/['\\]/g, '\\$&');
  if (matchesAt(/(?<=password\s*=\s*')/y, pairs, start)) return escaped;
  const isWholeValue = matchesAt(/(?<=password\s*=\s*)/y, pairs, start) && matchesAt(/\s|$/y, pairs, end);
  return isWholeValue ? `'${escaped}'` : value;
};

/**
 * Escapes a password to fit a connection string, whatever characters it has. A password that is percent-encoded already
 * is left as it is.
 */
export const fitPassword: Fit = (template) =>
  /^\s*postgres(ql)?:\/\//i.test(template) ? fitInUrl(template) : fitInPairs(template);
