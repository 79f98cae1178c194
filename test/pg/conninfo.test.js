import fs from 'node:fs';
import path from 'node:path';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { ConfigError, explain } from '../../src/errors.js';
import { describeConnection, parseConnection } from '../../src/pg/conninfo.js';
import { scratchDirectory } from '../support/index.js';

const parse = (text, env) => parseConnection(text, { HOME: '/nonexistent', PGUSER: 'me', ...env });
const passwordOf = (info, index = 0) => info.password(info.hosts[index]).password;

function home(files) {
  const scratch = scratchDirectory();
  onTestFinished(() => scratch.remove());
  for (const [name, content] of Object.entries(files)) scratch.write(name, content);
  return scratch.dir;
}

test.for([
  ['postgres://u:p@h:1/d', 'u@h:1/d', 'p'],
  [' postgresql://h\n', 'me@h:5432/me'],
  ['postgres://u@[::1]:7,b,c:9/d', 'u@[::1]:7,b:5432,c:9/d'],
  ['postgres://%2Ftmp%2Fs/d%20b', 'me@/tmp/s:5432/d b'],
  ['postgres:///d?host=/tmp/s&port=7&user=a@b&password=x%26y', 'a@b@/tmp/s:7/d', 'x&y'],
  ['postgres://h:7?password=a@b', 'me@h:7/me', 'a@b'],
  ['postgres://u:%40%23%2F%25%3F+@h/d', 'u@h:5432/d', '@#/%?+'],
  ['postgres://u:a#b?c:d@h/d', 'u@h:5432/d', 'a#b?c:d'],
  ['postgres://u@corp:a@b@h/d', 'u@corp@h:5432/d', 'a@b'],
  ['postgres://u@h/d?dbname=other', 'u@h:5432/other'],
  ["host = h  dbname='a b' user=u\\ v password='it\\'s \\\\'", 'u v@h:5432/a b', "it's \\"],
  ['host=a,b port=1,2 database=d password=x=y', 'me@a:1,b:2/d', 'x=y'],
  ['hostaddr=::1', 'me@[::1]:5432/me'],
])('reads %s', ([text, description, password]) => {
  const info = parse(text);
  expect([describeConnection(info), passwordOf(info)]).toEqual([description, password]);
});

test.for([
  ['mysql://u:p@h/d?a=b', /neither a PostgreSQL URL nor/],
  ["host='open", /neither a PostgreSQL URL nor/],
  ['postgres://h:port/d', /port is a number/],
  ['postgres://h:70000/d', /1 to 65535/],
  ['postgres://h/d?sslmode', /name=value/],
  ['postgres://h/d%00', /NUL/],
  ['host=a,b,c port=1,2', /one for each host/],
  ['hostaddr=name', /numeric IP/],
  ['host=h sslmode=required', /one of disable, allow/],
  ['host=h sslmod=require', /"sslmod".*Did you mean sslmode/],
  ['host=h SSLMode=require', /Did you mean sslmode/],
  ['host=h useSSL=true', /Did you mean sslmode/],
  ['host=h chanel_binding=require', /Did you mean channel_binding/],
  ['host=h sslrootcert=system sslmode=require', /verify-full/],
  ['host=h gssencmode=require', /not supported/],
  ['host=h connect_timeout=5s', /whole number/],
  ['service=absent', /"absent" is not defined/],
])('refuses %s', ([text, message]) => {
  expect(() => parse(text)).toThrow(ConfigError);
  expect(whatIsShown(text)).toMatch(message);
});

test('passes settings on, and drops what belongs to other clients', () => {
  const info = parse(
    'postgres://h/d?default_transaction_read_only=true&role=r&app.id=1&options=-c%20jit%3Doff&client_encoding=LATIN1' +
      '&pgbouncer=true&schema=public&connection_limit=1&pool_max_conns=4&statement_cache_mode=describe&keepalives=1',
    { PGTZ: 'Asia/Tokyo' },
  );
  expect(info.settings()).toEqual({
    default_transaction_read_only: 'true',
    role: 'r',
    'app.id': '1',
    options: '-c jit=off',
    timezone: 'Asia/Tokyo',
    application_name: 'sslr',
    client_encoding: 'UTF8',
  });
});

test('the string beats the service file, which beats the environment', () => {
  const HOME = home({
    '.pg_service.conf': '# all\r\n[a]\r\nhost=x\r\n[shop]\r\nhost=s\r\nport=2\r\nport=3\r\n[b]\r\nuser=x',
  });
  const env = { HOME, PGHOST: 'e', PGPORT: '1', PGDATABASE: 'ed', PGPASSWORD: 'ep', PGSSLMODE: 'require' };
  expect(describeConnection(parse('', env))).toBe('me@e:1/ed');
  expect(describeConnection(parse('postgres://h', env))).toBe('me@h:1/ed');
  expect(describeConnection(parse("dbname=''", { ...env, PGSERVICE: 'shop' }))).toBe('me@s:2/me');
  const info = parse('service=shop port=9', env);
  expect([describeConnection(info), passwordOf(info), info.tls.mode]).toEqual(['me@s:9/ed', 'ep', 'require']);
});

test('finds each host its own line of the password file, unless others may read it', () => {
  const lines = [
    '#a:*:*:*:no',
    'a:1:*:me:no',
    'a:5432:me:me:x\\:y\\\\:ignored',
    '\\:\\:1:*:*:*:six',
    'localhost:*:*:*:local',
  ];
  const HOME = home({ '.pgpass': [...lines, '*:*:*:*:any'].join('\r\n') });
  const info = parse('host=a,::1,/var/run/postgresql,z', { HOME });
  expect([0, 1, 2, 3].map((index) => passwordOf(info, index))).toEqual(['x:y\\', 'six', 'local', 'any']);
  fs.chmodSync(path.join(HOME, '.pgpass'), 0o644);
  expect(info.password(info.hosts[0])).toEqual({ problem: expect.stringContaining('chmod 600') });
});

function whatIsShown(text) {
  try {
    const info = parse(text);
    const refusals = Object.keys(info.settings()).map((name) => info.redact(`unrecognized parameter "${name}"`));
    return [describeConnection(info), inspect(info, { depth: null }), ...refusals].join('\n');
  } catch (error) {
    return `${explain(error)}\n${inspect(error.cause)}`;
  }
}

test('no piece of a password shows, whatever bare characters it holds', () => {
  const pieces = fc.array(fc.constantFrom(...`@#/%?:&=, '[`, 'zqz', 'zqz', '4711', '%41'), {
    minLength: 1,
    maxLength: 8,
  });
  const forms = fc.constantFrom(
    (password) => `postgres://u:${password}@h:1/d?sslmode=require`,
    (password) => `postgres://u:${password}@h`,
    (password) => `postgres:/u:${password}@h/d`,
    (password) => `postgres://u@h/d?password=${password}`,
    (password) => `host=h password=${password} user=u`,
  );
  fc.assert(
    fc.property(pieces, forms, (parts, form) => {
      expect(whatIsShown(form(parts.join('')))).not.toMatch(/zqz|4711/);
    }),
    { numRuns: 5000 },
  );
});
