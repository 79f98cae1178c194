// The first copies of many small tables share their passes.
import { expect, test } from 'vitest';
import { fixture, NOTHING, until } from '../support/index.js';

const NAMES = Array.from({ length: 60 }, (_, n) => `t${n}`);

const create = (name, n) => `
  create table ${name} (id int ${n % 5 === 0 ? '' : 'primary key'}, v text); create index on ${name} (v);
  insert into ${name} select n, '${name}' from generate_series(1, 10) n;`;

const MANY = NAMES.map(create).join('');

const transactions = (db) => db.target.value('select count(distinct xmin::text)::int from __sslr_state');

test('sixty small tables take two transactions, and each has its rows, its key and its cursor', async () => {
  const db = await fixture({ source: MANY });
  const { tables } = (await db.exits(0, ['sync', '--json'])).json;
  expect(tables.map(({ inserted, error }) => [inserted, error])).toEqual(NAMES.map(() => [10, null]));
  // Before PostgreSQL 14, a table without a key needs a snapshot of its own.
  expect(await transactions(db)).toBe((await db.source.version()) < 14 ? 13 : 2);
  await db.expectAllEqual(NAMES);
  const indexes = `select indexdef from pg_indexes where tablename ~ '^t\\d' order by 1`;
  expect(await db.target.column(indexes)).toEqual(await db.source.column(indexes));
  await db.source.sql(`update t1 set v = 'new' where id = 1; insert into t5 values (11); delete from t2 where id = 1`);
  expect(await db.sync()).toEqual({ inserted: 1, updated: 1, deleted: 1 });
  expect(await db.sync()).toEqual(NOTHING);
});

test('a table that fails among them holds back no other', async () => {
  const db = await fixture({
    source: `${MANY} insert into t10 values (1, 'twice')`,
    config: { tableOptions: { t10: { key: ['id'] } }, filteredTables: { t58: { where: '1 / (id - 3) < 9' } } },
  });
  const { tables } = (await db.exits(3, ['sync', '--json'])).json;
  expect(tables.filter(({ inserted }) => inserted !== 10)).toMatchObject([
    { table: 'public.t10', inserted: 0, error: expect.stringContaining('is not unique') },
    { table: 'public.t58', inserted: 0, error: expect.stringContaining('division by zero') },
  ]);
  await db.expectAllEqual(NAMES.filter((name) => !['t10', 't58'].includes(name)));
});

test('a large table, one that uses a row type, and keys whose names are taken are copied as ever', async () => {
  const db = await fixture({
    source: `${MANY} insert into t1 select n, repeat('x', 100) from generate_series(11, 20000) n;
      create table a (id int primary key, row t1); insert into a select id, t1 from t1 where id < 5;
      alter index t3_pkey rename to own_name`,
    target: 'create table t2_pkey (); create table own_name ()',
  });
  await db.sync();
  await db.expectAllEqual(['a', ...NAMES]);
  expect(await db.target.count(`pg_index where indisprimary and indrelid in ('t2'::regclass, 't3'::regclass)`)).toBe(2);
});

test('a table under DDL holds back no other', async () => {
  const db = await fixture({ source: MANY, config: { waitBetweenJobs: '50ms' } });
  const migration = db.source.session();
  await migration.sql('begin; lock t1');
  db.spawn(['-c']);
  await until(async () => (await db.target.count(`pg_tables where tablename ~ '^t\\d'`)) === 59);
  await migration.sql('commit');
  await db.untilEqual('t1');
});

test("a table whose name one of the target's indexes has fails with a remedy", async () => {
  const db = await fixture({ source: 'create table k_pkey (id int)', target: 'create table k (id int primary key)' });
  expect((await db.failures())['public.k_pkey']).toMatch(/already exists.*another "target"/s);
});
