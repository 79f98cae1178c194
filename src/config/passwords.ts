import { endOfValue, splitConnectionString } from '../pg/conninfo-syntax.js';

const IN_USER_INFO = /^(\s*postgres(?:ql)?:\/\/[^:/]*:)([^/]+)(?=@)/i;
const IN_QUERY = /([?&](ssl)?password=)([^&]+)/g;
const REFERENCE = /^'?\$\{\w+\}'?$/;

function isSecret([key, value]: [string, string]): boolean {
  return /password|secret|^scram_\w+_key/i.test(key) && value !== '' && !REFERENCE.test(value);
}

type Replace = (start: string, secret: string, ssl?: string) => string;

/** Replaces the value of each `password` and `sslpassword` in a list of `key=value` pairs. */
function replaceInPairs(connection: string, replace: Replace): string {
  const key = /(?:^|\s)(ssl)?password\s*=\s*/g;
  let [text, done] = ['', 0];
  for (let found = key.exec(connection); found !== null; found = key.exec(connection)) {
    const start = key.lastIndex;
    const end = endOfValue(connection, start) ?? connection.length;
    if (end === start) continue;
    text += replace(connection.slice(done, start), connection.slice(start, end), found[1]);
    done = key.lastIndex = end;
  }
  return text + connection.slice(done);
}

/**
 * A connection string that is safe to keep in a file, with `${PREFIX_PASSWORD}` in place of its password, and the
 * variables that it then needs.
 */
export function withoutPasswords(connection: string, prefix: string): { text: string; variables: string[] } {
  if (REFERENCE.test(connection)) return { text: connection, variables: [] };
  const variables = new Set<string>();
  const replace: Replace = (start, secret, ssl) => {
    if (REFERENCE.test(secret)) return start + secret;
    const name = `${prefix}_${ssl === undefined ? '' : 'SSL_'}PASSWORD`;
    variables.add(name);
    return `${start}\${${name}}`;
  };
  const text = /^\s*postgres(ql)?:\/\//i.test(connection)
    ? connection
        .replace(IN_QUERY, (_, start: string, ssl: string | undefined, secret: string) => replace(start, secret, ssl))
        .replace(IN_USER_INFO, (_, start: string, secret: string) => replace(start, secret))
    : replaceInPairs(connection, replace);

  // The real parser checks the result. If the patterns misread the string, the whole string goes into a variable.
  const allButPasswords = (spelled: string): string =>
    JSON.stringify(splitConnectionString(spelled).filter(([key]) => !key.endsWith('password')));
  const safe = !splitConnectionString(text).some(isSecret) && allButPasswords(text) === allButPasswords(connection);
  return safe ? { text, variables: [...variables] } : { text: `\${${prefix}_DB_URL}`, variables: [`${prefix}_DB_URL`] };
}
