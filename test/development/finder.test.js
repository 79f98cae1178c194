import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { fixture, proxyFor, rowsOf, tablesOf } from '../support/index.js';

/** Every personal value holds 4242 or RAW, and a key that is data holds KEY. */
const SOURCE = `
  create table users (id int primary key, name text, "firstName" varchar(5) not null, email text unique, mobile bigint,
    api_key text not null, last_ip inet, dob date, search tsvector not null, upper_mail text generated always as (upper("firstName")) stored,
    email_verified bool, email_sent_at timestamptz, address_id int, status text, phone_type text);
  insert into users (id, name, "firstName", email, mobile, api_key, last_ip, dob, search, status, phone_type)
    select n, 'RAW', 'RAW', 'RAW' || n || '@x.com', 42420000 + n, 'RAW', '10.0.0.1', '1990-01-01', 'RAW', 'new', 'home' from generate_series(1, 60) n;
  create table imports (id int primary key, c1 text, c2 text, c3 text, c4 text, c5 text, c6 date, c7 text, c8 text[], c9 text references users (email),
    name text, sku text, day text, ref text, sha text, placed date, version text, price text);
  insert into imports select n, 'RAW' || n || '@x.com', '+47 4242 ' || 1000 + n, '4242 4242 4242 4242', 'eyJRAW.abc.def', n || ' RAW Street',
    date '1950-01-01' + n * 300, case when n = 7 then 'write to RAW@x.com' else 'fine' end, array['RAW@x.com'], 'RAW1@x.com',
    'Blue chair', 'AB-' || n, (date '2020-01-01' + n)::text, md5(n::text)::uuid, md5(n::text), current_date - n * 100, '1.2.' || n, n * 1000 || '.2500'
    from generate_series(1, 60) n;
  create table events (id int primary key, payload jsonb, by_mail json, plain jsonb);
  insert into events select n, jsonb_build_object('customer', jsonb_build_object('email', 'RAW', 'name', 'RAW', 'tier', 'gold'),
      'items', jsonb_build_array(jsonb_build_object('name', 'chair', 'to', 'RAW@x.com')),
      'owners', jsonb_build_object('KEY' || translate(n::text, '0123456789', 'abcdefghij'), jsonb_build_object('phone', '4242'))),
    json_build_object('RAW' || n || '@x.com', 1), '{"colour": "red"}' from generate_series(1, 60) n;`;

const rulesOf = ({ json }) =>
  Object.fromEntries(json.columns.map(({ table, column, rule }) => [`${table.slice(7)}.${column}`, rule]));

test('masks finds personal columns, shows no raw value, and its rules hide them all', async () => {
  const db = await fixture({ source: SOURCE, config: { target: undefined, tables: undefined } });
  const proxy = await proxyFor(db, 'source', { record: true });
  const found = await db.exits(4, ['masks', '--json']);
  expect(rulesOf(found)).toEqual({
    ...{
      'users.name': 'fake_name',
      'users.firstName': { partial: { keepStart: 0, keepEnd: 0 } },
      'users.email': 'fake_email',
    },
    ...{
      'users.mobile': 'fake_phone',
      'users.api_key': 'hash',
      'users.last_ip': 'random_ip',
      'users.dob': { noise: '365d' },
    },
    ...{ 'users.search': { value: '' }, 'users.upper_mail': 'fake_text' },
    ...{
      'imports.c1': 'fake_email',
      'imports.c2': 'fake_phone',
      'imports.c3': { partial: { keepStart: 0, keepEnd: 4 } },
    },
    ...{
      'imports.c4': 'hash',
      'imports.c5': 'fake_street',
      'imports.c6': { noise: '365d' },
      'imports.c7': 'fake_text',
    },
    ...{ 'imports.c8': 'null', 'imports.c9': 'fake_email', 'events.by_mail': 'null' },
    'events.payload': {
      json: {
        'customer.email': 'fake_email',
        'customer.name': 'fake_name',
        'items.*.to': 'fake_email',
        'owners.*.phone': 'fake_phone',
      },
    },
  });
  expect(Object.keys(found.json.columns[0])).toEqual(['table', 'column', 'reason', 'rule']);
  const onTheWire = (pattern) => proxy.recorded('toClient').toString('latin1').match(pattern)?.[0];
  expect(onTheWire(/RAW|KEY[a-j]|4242 42/)).toBeUndefined();
  const preview = await db.exits(4, ['masks', '--preview']);
  expect(preview.stdout).toContain('@example.org');
  expect(onTheWire(/RAW|4242 42/)).toBeUndefined();

  const { stdout } = await db.exits(4, ['masks']);
  db.write(
    'sslr.json',
    JSON.stringify({ ...db.config, target: db.targetUrl, tables: ['*'], maskSecret: 's' }).replace('{', `{${stdout}`),
  );
  expect((await db.exits(0, ['masks', '--json'])).json).toEqual({ columns: [] });
  await db.sync();
  for (const table of await tablesOf(db.target))
    expect((await rowsOf(db.target, table)).join()).not.toMatch(/RAW|4242 /);
});

test('masks reports the path that a rule lacks, passes over what is left out, and names what it cannot read', async () => {
  const db = await fixture({
    source: `${SOURCE} create view broken as select email, email::int as n from users;
      create table big (id int primary key, v text); insert into big select n, case when n > 30000 then n || '@x.com' end from generate_series(1, 60000) n`,
    config: {
      tables: ['events', 'broken', 'big'],
      tableOptions: { events: { omitColumns: ['by_mail'] } },
      dataRules: { payload: { json: { customer: null, 'owners.*': 'untouched' } } },
    },
  });
  const run = await db.exits(4, ['masks', '--json']);
  expect(rulesOf(run)).toEqual({
    'events.payload': { json: { customer: 'null', 'owners.*': 'untouched', 'items.*.to': 'fake_email' } },
    'broken.email': 'fake_email',
    'big.v': 'fake_email',
  });
  expect((await db.exits(3, ['masks', 'evnts'])).stderr).toContain('public.events');
  await db.source.sql('create or replace view broken as select email::int::text as email, 1 as n from users');
  const { stderr } = await db.exits(4, ['masks', 'broken'], { env: { LOG_LEVEL: 'info' } });
  expect(stderr).toMatch(/broken.*names and types alone/);
  expect(stderr).not.toContain('RAW');
});

test('init offers the rules as comments, and beside a .pgsync.yml masks prints YAML', async () => {
  const db = await fixture({ source: SOURCE });
  const file = path.join(db.dir, 'sslr.json');
  fs.rmSync(file);
  const env = { SOURCE_DB_URL: db.sourceUrl, MASK_SECRET: 's' };
  expect((await db.exits(0, ['init'], { env })).stdout).toContain('20 rules');
  await db.exits(4, ['masks'], { env });
  const offered = fs.readFileSync(file, 'utf8');
  expect(offered).not.toContain('RAW');
  db.write('sslr.json', offered.replace(/^ {4}\/\/ (?=")|\/\/ (?="maskSecret")/gm, ''));
  await db.exits(0, ['masks'], { env });

  fs.rmSync(file);
  const head = `from: ${db.sourceUrl}\nto: $(exit 1)\nexclude: [imports]\n`;
  db.write('.pgsync.yml', head);
  const { stdout } = await db.exits(4, ['masks']);
  expect(stdout).not.toContain('imports');
  db.write('.pgsync.yml', head + stdout);
  await db.exits(0, ['masks']);
});

test('masks suggests rules that keep unique values apart and foreign keys joining, or says that none does', async () => {
  const db = await fixture({
    source: `create table users (id int primary key, email varchar(30) unique, username varchar(12) not null unique, ip inet unique,
        last_name text, ssn char(9) not null unique, zip text check (zip <> ''));
      create unique index on users (lower(last_name));
      create table plans (id int primary key, user_email varchar(30) references users (email)); create table logins (email text primary key)`,
  });
  const found = await db.exits(4, ['masks', '--json']);
  expect(rulesOf(found)).toMatchObject({
    ...{ 'users.email': 'hash', 'plans.user_email': 'hash', 'users.username': 'unique_phone' },
    ...{ 'users.ip': 'null', 'users.last_name': 'hash' },
  });
  const reasons = found.json.columns.map(({ table, column, reason }) => `${table}.${column}: ${reason}`).join('\n');
  for (const caution of [/ssn: .*may break/, /zip: .*CHECK/, /logins.email: .*only a pull/])
    expect(reasons).toMatch(caution);

  db.configure({ exclude: ['logins'], dataRules: { '*email': 'unique_email' } });
  expect((await db.exits(0, ['sync'])).stderr).toMatch(/user_email refers to users.email.*will not join/);
});
