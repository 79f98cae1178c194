import { ConfigError } from '../errors.js';

const REFERENCE = /\$?\$\{([A-Za-z_]\w*)\}/g;

/** Prepares a variable's value for the place that it goes to, given the text on either side. */
type Fit = (value: string, before: string, after: string) => string;

/** Replaces each `${NAME}` by that variable. `$${NAME}` stands for the text `${NAME}` itself. */
export function expand(template: string, fit: Fit = (value) => value): string {
  const unset = new Set<string>();
  const text = template.replace(REFERENCE, (reference: string, name: string, at: number) => {
    if (reference.startsWith('$$')) return reference.slice(1);
    const value = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
    // An empty connection string would quietly mean the local server.
    if (value === undefined || (value === '' && reference === template)) unset.add(name);
    return fit(value ?? '', template.slice(0, at), template.slice(at + reference.length));
  });
  if (unset.size === 0) return text;
  const names = [...unset].join(' and ');
  throw new ConfigError(
    unset.size === 1
      ? `the environment variable ${names} is not set`
      : `the environment variables ${names} are not set`,
    { remedy: `Export ${unset.size === 1 ? 'it' : 'them'} before running sslr.` },
  );
}

/** A password works as it is, whatever characters it has. One that is percent-encoded already stays so. */
export const fitPassword: Fit = (value, before, after) => {
  if (/^\s*postgres(ql)?:\/\//.test(before)) {
    const inUserInfo = /:\/\/[^@/]*:[^@/]*$/.test(before) && /^[^/?]*@/.test(after);
    if (!inUserInfo && !/[?&](ssl)?password=$/.test(before)) return value;
    const encoded = /^(?:[\w.~!$&'()*+,;=:-]|%[\dA-Fa-f]{2})*$/.test(value) && value.includes('%');
    return encoded ? value : encodeURIComponent(value);
  }
  const escaped = value.replace(/['\\]/g, '\\$&');
  if (/password\s*=\s*'$/.test(before)) return escaped;
  return /password\s*=\s*$/.test(before) && /^(\s|$)/.test(after) ? `'${escaped}'` : value;
};
