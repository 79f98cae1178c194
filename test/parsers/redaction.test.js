import fc from 'fast-check';
import { expect, test } from 'vitest';
import { describeConnection, parseConnection } from '../../dist/pg/conninfo.js';
import { cite, redact } from '../../dist/pg/redact.js';
import { attempt, holds, textOf } from './support.js';

/** Passwords made of those characters, with a mark to look for between any two of them. */
const passwordOf = (characters) =>
  fc.array(fc.constantFrom(...characters), { maxLength: 5 }).map((parts) => `zqz${parts.join('zqz')}zqz`);

const connection = fc.oneof(
  passwordOf(`@:/?#&='"\\`).map((password) => `mysql://u:${password}@h/d`),
  passwordOf(`@:/?#&='"\\ `).map((password) => `postgres://u:${password}@h/d`),
  passwordOf(`@:/?#&='"\\ `).map((password) => `postgresql://u@corp:${password}@h/d`),
  passwordOf(`@:/?#='"`).map((password) => `postgres://h:5432/d?password=${password}&user=u`),
  passwordOf([...`@:/='"`, '\\ ', '\\\\']).map((password) => `host=h password  =\t${password} user=u`),
  passwordOf([...`@:/=" \n`, "\\'", '\\\n']).map((password) => `sslpassword='${password}' user=u`),
  passwordOf(`@:/=" `).map((password) => `password='${password}`),
);

test('no piece of a password shows in a message or a citation', () => {
  holds(connection, (text) => {
    expect(redact(`There is no table ${text} on the source`)).not.toContain('zqz');
    expect(cite(text)).not.toContain('zqz');
  });
});

test.each(['zqz zqz/zqz', '123/zqz zqz', 'zqz@zqz/zqz zqz'])(
  'a password with a space and a slash is hidden: %s',
  (password) => {
    expect(redact(`There is no table postgres://u:${password}@h/d here`)).toBe(
      'There is no table postgres://u:***@h/d here',
    );
  },
);

test.each([3000, 6000])('a password of %i characters is hidden', (length) => {
  const password = 'zqz '.repeat(length / 4);
  for (const text of [`postgres://u:${password.replaceAll(' ', '.')}@h/d`, `password='${password}'`]) {
    expect(redact(text) + cite(text)).not.toContain('zqz');
  }
});

test.each([
  ['at postgres://u:p@h/d and postgres://v@h:1/d, a@b', 'at postgres://u:***@h/d and postgres://v@h:1/d, a@b'],
  ['"host=h password=p" is wrong', '"host=h password=***" is wrong'],
  ['tables["password=***"].key: is wrong', 'tables["password=***"].key: is wrong'],
  ['password authentication failed for user "u"', 'password authentication failed for user "u"'],
])('the rest of a message stays: %s', (message, shown) => {
  expect(redact(message)).toBe(shown);
});

test('a text without the sign of a password stays whole, and any citation is short', () => {
  holds(textOf([...`:/@='"\\ a`, '://', 'password', 'postgres'], 60), (text) => {
    if (!/password\s*=|@/.test(text)) expect(redact(text)).toBe(text);
    expect(JSON.parse(cite(text)).length).toBeLessThanOrEqual(81);
  });
});

test.each([
  'host=h user= password=hunter2',
  'host= password=hunter2',
  'host=h dbname=postgres://u:hunter2@h/d',
  'service=postgres://u:hunter2@h/d',
])('a password that has slipped into another parameter is not shown: %s', (text) => {
  const { result, refusal } = attempt(() => {
    const info = parseConnection(text, { HOME: '/nonexistent', PGUSER: 'me' });
    return describeConnection(info) + info.redact(`"${info.user}" "${info.database}" "${info.hosts[0].host}"`);
  });
  expect(result ?? refusal).not.toContain('hunter2');
});
