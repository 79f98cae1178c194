import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, proxyFor, tablesOf } from '../support/index.js';

test('a partitioned table is one table, as partitions come and go and rows move', async () => {
  const db = await fixture({
    source: `
      create table t (id int primary key, v text) partition by range (id);
      create table low partition of t for values from (0) to (100);
      create table mid partition of t for values from (100) to (200) partition by hash (id);
      create table mid0 partition of mid for values with (modulus 2, remainder 0);
      create table mid1 partition of mid for values with (modulus 2, remainder 1);
      insert into t select n, 'v' from generate_series(1, 150) n;
      create table childless (id int primary key) partition by list (id);
      create schema aside;
      create table aside.high (v text, id int primary key);
      insert into aside.high select 'old', n from generate_series(200, 219) n`,
  });
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 150 });
  expect(await tablesOf(db.target)).toEqual(['childless', 't']);

  await db.source.sql(`update t set id = 199 where id = 1; update t set v = 'changed' where id in (2, 120)`);
  expect(await db.sync()).toEqual({ inserted: 1, updated: 2, deleted: 1 });
  await db.source.sql('alter table t attach partition aside.high for values from (200) to (300)');
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 20 });
  await db.expectEqual('t');
  await db.source.sql('alter table t detach partition low');
  expect(await db.sync('t')).toEqual({ ...NOTHING, deleted: 98 });
  await db.expectEqual('t');
});

test('with inheritance, no row arrives twice', async () => {
  const db = await fixture({
    source: `${numbered('parent')} create table child (extra int) inherits (parent);
      insert into child values (1, 'same key as a row of the parent', 1), (20, 'own key', 2)`,
  });
  for (const change of [`update parent set v = 'changed' where id = 1`, 'delete from parent where id in (2, 20)']) {
    await db.source.sql(change);
    await db.sync();
    await db.expectAllEqual(['only parent', 'child']);
  }
});

test('a table without a key keeps its duplicates, and a small change does not reload it', async () => {
  const db = await fixture({
    source: `create table bag (n int, v json);
      insert into bag select n % 10000, to_json(md5((n % 10000)::text)) from generate_series(1, 30000) n;
      insert into bag values (null, null), (null, null); create table no_columns (); insert into no_columns default values`,
  });
  const proxy = await proxyFor(db, 'source');
  await db.sync();
  const firstCopy = proxy.bytes.toClient;
  await db.source.sql(`
    delete from bag where ctid = (select min(ctid::text)::tid from bag where n = 5);
    delete from bag where ctid = (select min(ctid::text)::tid from bag where n is null);
    insert into bag select * from bag where n = 6 limit 2;
    insert into no_columns default values`);
  proxy.resetCounts();
  await db.sync();
  await db.expectAllEqual(['bag', 'no_columns']);
  expect(proxy.bytes.toClient).toBeLessThan(firstCopy / 5);
  expect(await db.sync()).toEqual(NOTHING);
});

test('views, materialized views, unlogged and foreign tables', async () => {
  const relations = ['plain_view', 'keyed_view', 'snapshot', 'keyed_snapshot', 'scratch', 'remote'];
  const db = await fixture({
    source: `${numbered('t', 30)}
      create view plain_view as select left(v, 1) as initial from t;
      create view keyed_view as select id, upper(v) as v from t;
      create materialized view snapshot as select left(v, 1) as initial from t;
      create materialized view keyed_snapshot as select * from t;
      create unique index on keyed_snapshot (id);
      create unlogged table scratch (id int primary key);
      insert into scratch values (1), (2);
      create extension file_fdw;
      create server programs foreign data wrapper file_fdw;
      create foreign table remote (n int) server programs options (program 'seq 1 5')`,
    config: { tables: relations, tableOptions: { keyed_view: { key: ['id'] } } },
  });
  await db.sync();
  await db.expectAllEqual(relations);

  await db.source.sql(`
    update t set v = 'z' where id <= 3; delete from t where id = 30; delete from scratch where id = 1;
    refresh materialized view snapshot; refresh materialized view concurrently keyed_snapshot;
    alter foreign table remote options (set program 'seq 3 9')`);
  const { json } = await db.exits(0, ['sync', '--json']);
  expect(json.tables.find(({ table }) => table === 'public.keyed_view')).toMatchObject({ updated: 3, deleted: 1 });
  await db.expectAllEqual(relations);
  await db.exits(0, ['verify']);

  await db.source.sql('refresh materialized view snapshot with no data');
  expect(await db.failures()).toEqual({ 'public.snapshot': expect.stringMatching(/refresh/i) });
  expect(await db.target.count('snapshot')).toBe(29);
});

test('a materialized view that the target has too is left alone, with a warning to refresh it', async () => {
  const schema = 'create table t (id int primary key); create materialized view m as table t;';
  const db = await fixture({
    source: `${schema} insert into t values (1); refresh materialized view m`,
    target: schema,
  });
  expect((await db.exits(0, [])).stderr).toMatch(/warn.*public\.m.*Refresh/);
  expect([await db.target.count('t'), await db.target.count('m')]).toEqual([1, 0]);
});
