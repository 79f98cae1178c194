import { expect, test } from 'vitest';
import { fixture, NOTHING, versionsOf } from '../support/index.js';

const SMALL_RANGES = { deleteChunkSize: 100, minDeleteChunkSize: 4 };

const KEYS = {
  uuids: 'md5(n::text)::uuid',
  bytes: `decode('005c' || lpad(to_hex(n), 4, '0'), 'hex')`,
  numerics: '1e20 + n * 1e-20',
  instants: `'2024-01-01Z'::timestamptz + n * interval '1 microsecond'`,
  floats: '1 + n * 2.220446049250313e-16::float8',
  extremes: 'case when n % 2 = 0 then 9223372036854775807 - n + 2 else -9223372036854775807 + n - 2 end',
  texts: `repeat(E'\\\\''"\\t', n % 3) || n`,
  padded: 'n::char(6)',
  arrays: 'array[n % 7, n]',
  documents: `jsonb_build_object('n', n)`,
};

test('keys of many types, close together, are equal after updates and deletes', async () => {
  const tables = Object.keys(KEYS);
  const db = await fixture({
    source: tables
      .map(
        (table) => `
      create table ${table} as select ${KEYS[table]} as id, n from generate_series(1, 500) n;
      alter table ${table} add primary key (id);`,
      )
      .join(''),
    config: SMALL_RANGES,
  });
  await db.sync();
  for (const table of tables) {
    await db.source.sql(`delete from ${table} where n % 50 in (1, 2); update ${table} set n = 0 where n = 7`);
  }
  expect(await db.sync()).toEqual({ inserted: 0, updated: tables.length, deleted: 20 * tables.length });
  await db.expectAllEqual(tables);
});

test('a text key under C on one side and ICU on the other', async () => {
  const table = (name, collation) => `create table ${name} (id text collate "${collation}" primary key, n int);`;
  const fill = (name) => `
    insert into ${name} select (array['a', 'B', '_', 'é', 'Z', '-'])[1 + n % 6] || md5(n::text), n from generate_series(1, 900) n;`;
  const db = await fixture({
    source: table('to_icu', 'C') + fill('to_icu') + table('to_c', 'en-x-icu') + fill('to_c'),
    target: table('to_icu', 'en-x-icu') + table('to_c', 'C'),
    config: SMALL_RANGES,
  });
  await db.sync();
  await db.source.sql('delete from to_icu where n % 100 = 1; delete from to_c where n % 100 = 1');
  expect(await db.sync()).toEqual({ ...NOTHING, deleted: 18 });
  await db.expectAllEqual(['to_icu', 'to_c']);

  const before = await versionsOf(db.target, 'to_icu');
  expect(await db.sync()).toEqual(NOTHING);
  expect(await versionsOf(db.target, 'to_icu')).toEqual(before);
  await db.exits(0, ['verify']);
});

test('a key is rewritten as another spelling of the same value', async () => {
  const db = await fixture({ source: 'create table t (id numeric primary key); insert into t values (1.0), (2.0)' });
  await db.sync();
  await db.source.sql('update t set id = 1.000 where id = 1');
  await db.sync();
  await db.expectEqual('t');
  expect(await db.sync()).toEqual(NOTHING);
});

test('a NOT NULL unique index stands in for a key; a nullable, partial or computed one does not', async () => {
  const db = await fixture({
    source: `
      create table unique_code (code int not null unique, v text);
      create table nullable (code int unique, v text);
      create table partial (code int not null, v text); create unique index on partial (code) where v = 'only';
      create table computed (code int not null, v text); create unique index on computed (code, lower(v));
      create table covering (code int, v text, primary key (code) include (v));
      insert into unique_code values (1, 'a'); insert into covering values (1, 'a');
      insert into nullable values (null, 'a'), (null, 'b');
      insert into partial values (1, 'a'), (1, 'b'); insert into computed values (1, 'a'), (1, 'b')`,
  });
  const tables = ['computed', 'covering', 'nullable', 'partial', 'unique_code'];
  await db.sync();
  for (const table of tables) await db.source.sql(`update ${table} set v = 'changed' where v = 'a'`);
  const { json } = await db.exits(0, ['sync', '--json']);
  const updated = json.tables.filter((table) => table.updated === 1).map(({ table }) => table);
  expect(updated.sort()).toEqual(['public.covering', 'public.unique_code']);
  await db.expectAllEqual(tables);
});

test('generated and identity columns and a deferrable key, in tables that sslr or the user made', async () => {
  const table = (name) => `create table ${name} (
    id int generated always as identity primary key ${name === 'made' ? 'deferrable initially deferred' : ''},
    serial int generated always as identity, v int, twice int generated always as (v * 2) stored);`;
  const db = await fixture({
    source: `${table('made')} ${table('prepared')}
      create table swapping (id int primary key deferrable, v int); insert into swapping values (1, 1), (2, 2)`,
    target: `${table('prepared')} create table swapping (id int primary key deferrable, v int)`,
  });
  for (const round of [1, 2]) {
    for (const name of ['made', 'prepared']) {
      await db.source.sql(`
        insert into ${name} (v) values (1), (2), (3); update ${name} set v = v + 10; delete from ${name} where id = ${round}`);
    }
    await db.source.sql('update swapping set id = 3 - id');
    await db.sync();
    await db.expectAllEqual(['made', 'prepared', 'swapping']);
  }
});
