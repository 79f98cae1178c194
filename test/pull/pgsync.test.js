import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { loadPullConfig } from '../../dist/index.js';
import { saved, URLS } from '../config/support.js';
import { fixture, numbered, runSslr } from '../support/index.js';

const TABLES = `
  create table products (id int primary key, name text);
  create table reviews (id int primary key, product int, email text, body text);
  create table secrets (id int primary key, v text);
  create schema other; create table other.pets (id int primary key);`;

test('an unchanged .pgsync.yml in a folder above gives the connections, groups, rules and exclusions', async () => {
  const db = await fixture({
    source: `${TABLES} ${numbered('absent')} insert into secrets values (1);
      insert into products values (1, 'it''s'), (2, '100%'), (3, '1000');
      insert into reviews select n, 1 + n % 2, 'real', 'raw' from generate_series(1, 6) n;`,
    target: TABLES,
  });
  const { host, port, user, password, database } = db.target.login;
  fs.rmSync(path.join(db.dir, 'sslr.json'));
  db.write('url', `${db.sourceUrl}\n`);
  db.write(
    '.pgsync.yml',
    `from: $(cat ../url)?sslmode=disable
to: ${database}
exclude:
  - secrets
groups:
  both: [products, secrets]
  product:
    products: "where id = {1}"
    reviews: "where product = {id} order by id desc limit 2"
  named:
    products: "where name like '{1}%'"
data_rules:
  email: unique_email
  reviews.body:
`,
  );
  const cwd = path.join(db.dir, 'app');
  fs.mkdirSync(cwd);
  const env = { PGHOST: host, PGPORT: port, PGUSER: user, PGPASSWORD: password };
  const pull = (code, ...args) => db.exits(code, ['pull', ...args], { cwd, env });
  const list = async (...args) => (await pull(0, '--list', ...args)).stdout.trim().split('\n');

  expect(await list()).toEqual(['public.products', 'public.reviews']);
  expect(await list('p*', '--all-schemas')).toEqual(['other.pets', 'public.products']);
  expect(await list('both,other.pets')).toEqual(['public.products', 'public.secrets', 'other.pets']);
  expect(await list('--exclude', 'r*,products')).toEqual(['public.secrets']);
  db.write('.pgsync-far.yml', `from: ${db.sourceUrl}\nto: host=${host},0.0.0.0 dbname=${database}\nschemas: other`);
  await pull(1, '--db', 'far');
  expect(await list('--db', 'far', '--to-safe')).toEqual(['other.pets']);
  expect((await pull(3, 'products,absent')).stderr).toContain('--schema-first');
  expect((await pull(2, 'product')).stderr).toContain('product:123');

  await pull(3, 'product:1 or true');
  await pull(0, `named:' or true --,named:100%`);
  expect(await db.target.column('select id from products')).toEqual([2]);
  await pull(0, 'product:1');
  expect(await db.target.sql('select * from reviews order by id')).toEqual(
    [4, 6].map((id) => ({ id, product: 1, email: `email${id}@example.org`, body: null })),
  );
});

test('a target that is not local, and a wrong command line, are refused before any connection', async () => {
  const { dir: cwd } = saved();
  const from = ['--from', `host=${cwd} dbname=a`];
  const outcome = async (...args) => {
    const { code, stderr } = await runSslr(['pull', ...from, ...args], { cwd });
    return `${code} ${stderr}`;
  };
  expect(await outcome('--to', `host=${cwd},db.invalid password=hidden`)).toMatch(/^1 (?!.*hidden).*to_safe/s);
  expect(await outcome('--to', `host=${cwd}`, 'a', 'b')).toMatch(/^2 .*commas/);
  expect(await outcome('--to', `host=${cwd}`, 'a', '')).toMatch(/^2 .*empty/);
  expect(await outcome('--db', 'none')).toMatch(/^1 .*\.pgsync-none\.yml/);
});

function load(content) {
  const file = path.join(saved().dir, '.pgsync.yml');
  fs.writeFileSync(file, content);
  return loadPullConfig({ file });
}

const HEAD = `from: ${URLS.source}\nto: ${URLS.target}\n`;

test('YAML as editors save it gives the same settings', async () => {
  const text = `${HEAD}to_safe: yes\nschemas: a, b\ndata_rules:\n  <<: { é: null }\n  n: { value: 9007199254740993 }\n`;
  const windows = `\uFEFF${text.replaceAll('\n', '\r\n')}`;
  for (const content of [text, windows, Buffer.from(windows, 'utf16le')]) {
    const config = await load(content);
    expect(config).toMatchObject({ ...URLS, toSafe: true, schemas: ['a', 'b'], warnings: [] });
    expect(Object.fromEntries(config.dataRules)).toEqual({ é: 'null', n: { value: '9007199254740993' } });
  }
});

const BOMB = Array.from({ length: 9 }, (_, n) => `k${n + 1}: &k${n + 1} [${`*k${n},`.repeat(9)}]`).join('\n');

test.each([
  [
    'all faults',
    `${HEAD}data_rule: {}\ndata_rules:\n  a: uniq\ngroups:\n  g: 5`,
    /:3: data_rule:.*:7: groups\.g.*:5: data_rules\.a/s,
  ],
  ['bad syntax', 'from: "postgres://u:hidden@h\\q"', /^(?!.*hidden).*:1:\d+: not valid YAML/s],
  ['a failing command', `from: $(exit 4; hidden)`, /^(?!.*hidden).*:1: from: .*ended with 4/s],
  ['an alias bomb', `k0: &k0 x\n${BOMB}`, /alias/],
  ['a circular alias', 'groups: &a [*a]', /alias/],
  ['deep nesting', `a: ${'['.repeat(20_000)}`, /nested|not valid YAML/],
])('%s', async (_, content, message) => {
  await expect(load(content)).rejects.toThrow(message);
});
