import { expect, test } from 'vitest';
import { fixture, NOTHING, proxyFor, rowsOf, tablesOf } from '../support/index.js';

const errors = (run) => Object.fromEntries(run.json.tables.map(({ table, error }) => [table, error]));
const failures = async (db) => errors(await db.exits(3, ['sync', '--json']));

test('every rule gives its form, is stable, and lets no raw value onto the wire', async () => {
  const db = await fixture({
    source: `
      create table people (id int primary key, email varchar(40) not null, phone text, token text, initial char(1),
        age smallint, nick text, born date, seen timestamptz, ip inet, note text, plan text, zip text, name text, city text);
      insert into people select n, 'RAW' || n || '@x.com', 'RAW', 'RAW', 'r', 777, 'RAW', '1801-02-03', '1801-02-03',
        '203.0.113.9', 'RAW', 'RAW', '12RAW', case when n > 1 then 'RAW' || n % 7 end, 'Oslo' from generate_series(1, 300) n;
      alter table people add late text default 'RAW';
      create table visits (site text, n int, email text, name varchar(16), primary key (site, n));
      insert into visits values ('a-1', 1, 'RAW', 'RAW2'), ('a', -1, 'RAW', 'RAW3');
      create table log (at int, nick text); insert into log values (1, 'RAW'), (1, 'RAW'), (2, 'RAW')`,
    config: {
      maskSecret: '${SECRET}',
      dataRules: {
        'people.city': 'untouched',
        ...{ email: 'unique_email', phone: 'unique_phone', 'tok*': 'unique_secret', initial: 'random_letter' },
        ...{ age: 'random_int', nick: 'random_string', born: 'random_date', seen: 'random_time', ip: 'random_ip' },
        ...{ note: null, 'public.people.plan': { value: "it's free" }, zip: { statement: 'left(zip, 2) -- area' } },
        ...{ name: 'hash', late: 'null', city: 'null' },
      },
    },
  });
  const proxy = await proxyFor(db, 'source', { record: true });
  const env = { SECRET: 'pepper-7', LOG_LEVEL: 'debug' };
  const outputs = [];
  const run = async (code, ...args) => {
    const done = await db.exits(code, [...args, '--json'], { env });
    outputs.push(done.stdout, done.stderr);
    return done.json;
  };
  await run(0, 'sync');
  expect(
    await db.target.count(`people where email = 'email' || id || '@example.org' and phone = (1000000000 + id)::text
      and token = 'secret' || id and initial ~ '^[A-Z]$' and age between 0 and 100 and nick ~ '^[0-9a-f]{10}$'
      and born >= '1970-01-01' and seen >= '2020-01-01Z' and host(ip) like '%.0.0.1' and note is null and late is null
      and plan = 'it''s free' and zip = '12' and city = 'Oslo' and (name is null) = (id = 1)`),
  ).toBe(300);
  expect(await db.target.value('select count(distinct nick)::int from people')).toBe(300);
  expect(await db.target.value('select count(distinct email)::int from visits')).toBe(2);
  expect(await db.target.count('visits join people using (name)')).toBe(86);

  const before = await rowsOf(db.target, 'people');
  await db.source.sql(`update people set nick = 'RAW again'; insert into log values (3, 'RAW')`);
  await db.target.sql(`update people set email = 'x' where id = 5`);
  expect((await run(0, 'verify', '--repair')).tables.map(({ pending }) => pending)).toEqual([1, 1, 0]);
  await run(0, 'verify');
  expect(await rowsOf(db.target, 'people')).toEqual(before);

  expect(proxy.recorded('toClient').includes('Oslo')).toBe(true);
  for (const raw of ['RAW', '203.0.113', '1801']) expect(proxy.recorded('toClient').includes(raw), raw).toBe(false);
  expect(outputs.join()).not.toMatch(/RAW|pepper/);
  // A bound value follows its length; one in a statement would follow a quote.
  const sent = proxy.recorded('toServer').toString('latin1');
  expect(new Set(sent.match(/.pepper-7/gs))).toEqual(new Set(['\bpepper-7']));
});

test('a rule that cannot fit, or is on a key, is refused before any write', async () => {
  const cases = {
    a: { type: 'int', rule: 'unique_email' },
    b: { type: 'text not null', rule: 'null' },
    c: { type: 'varchar(5)', rule: 'random_string' },
    d: { type: 'varchar(2)', rule: { value: 'long' } },
    e: { type: 'int', rule: { value: 'many' } },
    f: { type: 'text', rule: 'hash' },
    g: { type: 'text', rule: { statement: '1) from t; select (1' } },
    h: { type: 'text unique not null', rule: 'random_string' },
    i: { type: 'text', rule: { statement: 'nothing(v)' } },
  };
  const db = await fixture({
    source: Object.entries(cases)
      .map(([table, { type }]) => `create table ${table} (id int ${table === 'h' ? '' : 'primary key'}, v ${type});`)
      .join(''),
    config: { dataRules: Object.fromEntries(Object.entries(cases).map(([table, { rule }]) => [`${table}.v`, rule])) },
  });
  const found = await failures(db);
  for (const table of 'abcdfgh') expect(found[`public.${table}`], table).toMatch(/cannot mask v/);
  expect(found).toMatchObject({
    'public.e': expect.stringMatching(/many.*dataRules/s),
    'public.i': expect.stringMatching(/nothing/),
  });
  expect(await tablesOf(db.target)).toEqual([]);
});

test('a failing statement is reported by its SQLSTATE alone', async () => {
  const db = await fixture({
    source: `create table t (id int primary key, v text); insert into t values (1, 'RAW')`,
    config: { dataRules: { v: { statement: 'v::int' } } },
  });
  const run = await db.exits(3, ['sync', '--json'], { env: { LOG_LEVEL: 'debug' } });
  expect(errors(run)['public.t']).toContain('22P02');
  expect(run.stdout + run.stderr).not.toContain('RAW');
});

test('a changed rule or secret is a changed shape, and following it rewrites old rows', async () => {
  const db = await fixture({
    source: `create table t (id int primary key, v text); insert into t values (1, 'RAW');
      create table keyless as table t`,
  });
  const values = () => db.target.column('select v from t union all select v from keyless');
  await db.sync();
  db.configure({ dataRules: { v: 'hash' }, maskSecret: 'one' });
  expect((await failures(db))['public.t']).toMatch(/rule for the column v.*resyncOnSchemaChange/);
  db.configure({ resyncOnSchemaChange: true });
  await db.sync();
  const [first, same] = await values();
  expect([first, same]).toEqual([expect.stringMatching(/^[0-9a-f]{16}$/), first]);
  db.configure({ maskSecret: 'two' });
  await db.sync();
  expect(await values()).not.toContain(first);
  expect(await db.sync()).toEqual(NOTHING);
});

test('no raw value arrives through a partition, an heir, a generated column, a foreign key or a view', async () => {
  const db = await fixture({
    source: `
      create table users (id int primary key, email text unique, login text generated always as (lower(email)) stored);
      create table invites (id int primary key, sender text references users (email));
      create table admins () inherits (users);
      create table parts (id int primary key, card text) partition by hash (id);
      create table part0 partition of parts for values with (modulus 1, remainder 0);
      create view plain as select id, email as "} {contact" from users;
      create view nested as select id, "} {contact" as via from plain;
      create materialized view whole as select id, to_json(u)::text as doc from users u;
      create function peek(int) returns text stable language sql as 'select email from users where id = $1';
      create view called as select peek(1) as peeked;
      create view exported as select query_to_xml('table users', true, true, '')::text as xml;
      create view sampled as select histogram_bounds::text as bounds from pg_stats;
      create table history (id int primary key, versions users[]);
      create view harmless as select id + 1 as next from users;
      insert into users values (1, 'RAW'); insert into admins values (2, 'RAW'); insert into parts values (1, 'RAW');
      insert into history select 1, array_agg(users) from users; refresh materialized view whole`,
    config: { tables: ['*', 'part0'], dataRules: { 'users.email': 'random_string', 'parts.card': 'null' } },
  });
  const proxy = await proxyFor(db, 'source', { record: true });
  const named = (column) => expect.stringContaining(`${column} derives from`);
  expect(await failures(db)).toEqual({
    ...{ 'public.users': named('login'), 'public.admins': named('login'), 'public.plain': named('contact"') },
    ...{ 'public.nested': named('via'), 'public.whole': named('doc'), 'public.called': named('peeked') },
    ...{ 'public.exported': named('xml'), 'public.sampled': named('bounds'), 'public.history': named('versions') },
    'public.invites': named('sender'),
    ...{ 'public.harmless': null, 'public.parts': null, 'public.part0': null },
  });
  const more = { login: 'null', '*contact': 'null', via: 'null', doc: 'null', peeked: 'null' };
  db.configure({
    tables: ['*'],
    exclude: ['exported', 'sampled', 'history', 'invites'],
    dataRules: { 'users.email': 'random_string', 'part0.card': 'null', ...more },
  });
  await db.sync();
  expect(await db.target.count('admins')).toBe(1);
  expect(proxy.recorded('toClient').toString('latin1')).not.toMatch(/RAW|\braw\b/);
});

test('strictRules stops a table with a new column, and a rule without a column gets a warning', async () => {
  const db = await fixture({
    source: `create table t (id int primary key); insert into t values (1)`,
    config: { strictRules: true, resyncOnSchemaChange: true, dataRules: { id: 'untouched', emial: 'null' } },
  });
  expect((await db.exits(0, [])).stderr).toMatch(/warn.*emial/);
  await db.source.sql(`alter table t add ssn text default 'RAW'`);
  expect((await failures(db))['public.t']).toMatch(/strictRules.*ssn/);
  expect(await db.target.columnNames('t')).toEqual(['id']);
});

test('a misspelt rule is a fault of the config', async () => {
  const db = await fixture({ config: { dataRules: { a: 'unique_emial', 'a.b.c.d': 'null', b: { valeu: 1 } } } });
  expect((await db.exits(1, [])).stderr).toMatch(/3 faults.*unique_email.*schema\.table\.column.*statement/s);
});
