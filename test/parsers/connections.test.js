import fc from 'fast-check';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { expand, fitPassword } from '../../dist/config/environment.js';
import { withoutPasswords } from '../../dist/config/passwords.js';
import { describeConnection, parseConnection } from '../../dist/pg/conninfo.js';
import { scratchDirectory } from '../support/index.js';
import { attempt, holds, textOf } from './support.js';

const WORDS = ['host=', 'port=', 'user=', 'password=', 'sslmode=', 'jit=', '__proto__=', '%41', '%00', '%ff', '${P}'];
const anyText = fc
  .tuple(fc.constantFrom('', 'postgres://'), textOf([...WORDS, ...`@:/?&=,[]'\\% \na1`], 10))
  .map((parts) => parts.join(''));
const value = textOf([...`@:/?&#=,'"\\% \t\u00a0a1`, 'password=', '$&']).filter((text) => /^[^\0]+$/.test(text));

const parse = (text, env) => parseConnection(text, { HOME: '/nonexistent', PGUSER: 'me', ...env });
const passwordOf = (info) => info.password(info.hosts[0]).password;
const quoted = (text) => `'${text.replace(/['\\]/g, '\\$&')}'`;

const SPELLINGS = [
  (user, password, name) =>
    `postgres://${encodeURIComponent(user)}:${encodeURIComponent(password)}@h/${encodeURIComponent(name)}`,
  (user, password, dbname) =>
    `postgres://h?${new URLSearchParams({ user, password, dbname }).toString().replaceAll('+', '%20')}`,
  (user, password, name) => `host=h user = ${quoted(user)} password=${quoted(password)} dbname=${quoted(name)}`,
  (user, password, name) =>
    `user=${quoted(user)} password=${password.replace(/['\\\s]/g, '\\$&')} dbname=${quoted(name)} host=h`,
];

afterEach(() => vi.unstubAllEnvs());

function scratch() {
  const directory = scratchDirectory();
  onTestFinished(() => directory.remove());
  return directory;
}

test('any text is read or refused', () => {
  vi.stubEnv('P', 'p');
  holds(anyText, (text) => {
    attempt(() => describeConnection(parse(text)));
    attempt(() => withoutPasswords(text, 'X'));
    attempt(() => expand(text, fitPassword));
  });
});

test('any user, password and database read back from each spelling', () => {
  holds(fc.constantFrom(...SPELLINGS), value, value, value, (spell, ...given) => {
    const info = parse(spell(...given));
    expect([info.user, passwordOf(info), info.database]).toEqual(given);
  });
});

test('a password that is kept out of a file comes back from its variable', () => {
  // A variable that holds valid percent-encoding is taken as encoded.
  const password = value.filter((text) => !/%[\da-f]{2}/i.test(text)).map((text) => `zqz${text}`);
  holds(fc.constantFrom(...SPELLINGS), password, (spell, given) => {
    const { text, variables } = withoutPasswords(spell('u', given, 'd'), 'X');
    expect(text).not.toContain('zqz');
    expect(variables).toEqual(['X_PASSWORD']);
    vi.stubEnv('X_PASSWORD', given);
    expect(passwordOf(parse(expand(text, fitPassword)))).toBe(given);
  });
});

test.each([
  ['POSTGRES://u:${P}@h/d', 'a/b'],
  ['postgres://u:${P}@h/d', '50%ab'],
])('%s takes the password %s from its variable', (template, password) => {
  vi.stubEnv('P', password);
  expect(passwordOf(parse(expand(template, fitPassword)))).toBe(password);
});

test('a password is kept out of a file however its key is capitalised', () => {
  expect(withoutPasswords('host=h app.Password=hunter2', 'X').text).toBe('${X_DB_URL}');
});

test('any database and password read back from the password file', () => {
  const directory = scratch();
  const field = value.filter((text) => !/[\n\r]/.test(text));
  const escaped = (text) => text.replace(/[:\\]/g, '\\$&');
  holds(field, field, (database, password) => {
    const PGPASSFILE = directory.write(
      'pgpass',
      `other:*:*:*:no\nh:5432:${escaped(database)}:me:${escaped(password)}\n`,
    );
    expect(passwordOf(parse(`host=h dbname=${quoted(database)}`, { PGPASSFILE }))).toBe(password);
  });
});

test('any service file is read or refused, and its password is not shown', () => {
  const directory = scratch();
  holds(textOf([...WORDS, ...'\n\n\r#[]= a', '[s]\n', '\npassword=zqz', '\npassword = zqz']), (content) => {
    const PGSERVICEFILE = directory.write('services', `[s]\n${content}`);
    const { result, refusal } = attempt(() => describeConnection(parse('service=s', { PGSERVICEFILE })));
    expect(result ?? refusal).not.toContain('zqz');
  });
});
