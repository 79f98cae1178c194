import { splitConnectionString } from '../pg/conninfo-syntax.js';

const IN_USER_INFO = /^(\s*postgres(?:ql)?:\/\/[^:/]*:)([^/]+)(?=@)/i;
const IN_QUERY = /([?&](ssl)?password=)([^&]+)/g;
const IN_PAIRS = /((?:^|\s)(ssl)?password\s*=\s*)('(?:[^'\\]|\\.)*'|(?:[^\s\\]|\\.)+)/gs;
const REFERENCE = /^'?\$\{\w+\}'?$/;

function isSecret([key, value]: [string, string]): boolean {
  return /password|secret|scram_\w+_key/.test(key) && value !== '' && !REFERENCE.test(value);
}

/**
 * A connection string that is safe to keep in a file, with `${PREFIX_PASSWORD}` in place of its password, and the
 * variables that it then needs.
 */
export function withoutPasswords(connection: string, prefix: string): { text: string; variables: string[] } {
  if (REFERENCE.test(connection)) return { text: connection, variables: [] };
  const variables = new Set<string>();
  const replace = (start: string, secret: string, ssl?: string): string => {
    if (REFERENCE.test(secret)) return start + secret;
    const name = `${prefix}_${ssl === undefined ? '' : 'SSL_'}PASSWORD`;
    variables.add(name);
    return `${start}\${${name}}`;
  };
  const inParameter = (_: string, start: string, ssl: string | undefined, secret: string): string =>
    replace(start, secret, ssl);
  const text = /^\s*postgres(ql)?:\/\//i.test(connection)
    ? connection
        .replace(IN_QUERY, inParameter)
        .replace(IN_USER_INFO, (_, start: string, secret: string) => replace(start, secret))
    : connection.replace(IN_PAIRS, inParameter);

  // The real parser has the last word: a spelling that the patterns misread goes to the environment whole.
  const harmless = (spelled: string): string =>
    JSON.stringify(splitConnectionString(spelled).filter(([key]) => !key.endsWith('password')));
  const safe = !splitConnectionString(text).some(isSecret) && harmless(text) === harmless(connection);
  return safe ? { text, variables: [...variables] } : { text: `\${${prefix}_DB_URL}`, variables: [`${prefix}_DB_URL`] };
}
