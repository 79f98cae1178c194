import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, tablesOf } from '../support/index.js';

const NAMES = [
  '"Order Items"',
  '"a.b"',
  '"select"',
  '"x""; drop table y; --"',
  `"it's \\ $1 %s"`,
  '"line\nbreak"',
  `"${'é'.repeat(31)}a"`,
  `"${'é'.repeat(31)}b"`,
];

test('odd names stay names: of schemas, tables, columns, indexes and types', async () => {
  const tables = NAMES.map((name) => `${name}.${name}`);
  const definitions = NAMES.map(
    (name) => `
      create schema ${name};
      create type public.${name} as enum ('it''s', 'a\\b');
      create table ${name}.${name} (${name} int primary key, "Other ""One""" public.${name});
      create index on ${name}.${name} ("Other ""One""");
      insert into ${name}.${name} values (1, 'it''s'), (2, null), (3, null);`,
  );
  const db = await fixture({ source: definitions.join(''), target: numbered('y'), config: { tables } });
  const { json } = await db.exits(0, ['sync', '--json']);
  expect(json.tables.map(({ table }) => table).sort()).toEqual([...tables].sort());

  for (const name of NAMES) {
    await db.source.sql(`
      update ${name}.${name} set "Other ""One""" = 'a\\b' where ${name} = 2; delete from ${name}.${name} where ${name} = 3`);
  }
  expect(await db.sync()).toEqual({ inserted: 0, updated: NAMES.length, deleted: NAMES.length });
  await db.expectAllEqual(tables);
  await db.exits(0, ['verify']);
  await db.exits(0, ['reset', '--drop', '--yes']);
  expect(await tablesOf(db.target)).toEqual(['y']);
});

test('columns may have the names that queries like to use as aliases', async () => {
  const columns = 'a b c d e h i k n r s t v x key hash row rows count source target excluded stage old new'.split(' ');
  const definition = columns.map((column) => `"${column}" int default 1`).join();
  const tables = ['t', 's', 'excluded', 'bag'];
  const db = await fixture({
    source: tables
      .map(
        (table) => `
      create table ${table} (${definition} ${table === 'bag' ? '' : ', primary key (k, t)'});
      insert into ${table} (k) select generate_series(1, 50);`,
      )
      .join(''),
    config: { deleteChunkSize: 20, minDeleteChunkSize: 2 },
  });
  await db.sync();
  for (const table of tables) {
    await db.source.sql(`update ${table} set s = 2 where k = 1; delete from ${table} where k = 9`);
    await db.target.sql(`update ${table} set r = 2 where k = 30`);
  }
  await db.sync();
  await db.exits(0, ['verify', '--repair']);
  await db.expectAllEqual(tables);
  expect(await db.sync()).toEqual(NOTHING);
});

test('an exact name wins, then the name as SQL would fold it', async () => {
  const db = await fixture({
    source: ['"Users"', 'users', 'orders', '"Order Items"'].map((table) => numbered(table)).join(''),
    config: { tables: ['Users', 'PUBLIC.Orders', 'Order Items'] },
  });
  await db.sync();
  expect(await tablesOf(db.target)).toEqual(['"Order Items"', '"Users"', 'orders']);
});
