import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, proxyFor, versionsOf } from '../support/index.js';

const SMALL_RANGES = { deleteChunkSize: 500, minDeleteChunkSize: 10 };

test('a first copy, then only what changed, then nothing', async () => {
  const db = await fixture({ source: numbered('t', 100) });
  const { json } = await db.exits(0, ['--json']);
  expect(json.tables).toMatchObject([{ table: 'public.t', inserted: 100, updated: 0, deleted: 0, error: null }]);
  expect(json.sourceSeconds).toBeGreaterThan(0);
  expect(json.seconds).toBeGreaterThan(0);
  await db.expectEqual('t');

  await db.source.sql(`
    insert into t values (101, 'new'), (102, null);
    update t set v = 'changed' where id <= 3;
    update t set v = v where id = 4;
    delete from t where id = 50`);
  expect(await db.sync()).toEqual({ inserted: 2, updated: 3, deleted: 1 });
  await db.expectEqual('t');

  const before = await versionsOf(db.target, 't');
  expect(await db.sync()).toEqual(NOTHING);
  expect(await versionsOf(db.target, 't')).toEqual(before);
});

test('the lowest key, the highest key or every row is deleted; a table is empty from the start', async () => {
  const tables = ['lowest', 'highest', 'everything', 'truncated', 'empty'];
  const db = await fixture({
    source: tables.map((table) => numbered(table, table === 'empty' ? 0 : 2000)).join(''),
    config: SMALL_RANGES,
  });
  await db.sync();
  await db.expectAllEqual(tables);

  await db.source.sql(`
    delete from lowest where id = 1; delete from highest where id = 2000; delete from everything; truncate truncated`);
  expect(await db.sync()).toEqual({ ...NOTHING, deleted: 4002 });
  await db.expectAllEqual(tables);

  await db.source.sql(`insert into empty values (1, 'first'); insert into everything values (7, 'back')`);
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 2 });
  await db.expectAllEqual(tables);
});

test('scattered deletes under a key whose columns are not in table order, and under one that is the whole row', async () => {
  const db = await fixture({
    source: `
      create table reversed (a int, b text, v int, primary key (b, a));
      create table links (a int, b int, primary key (a, b));
      insert into reversed select a, 'b' || b, a * b from generate_series(1, 60) a, generate_series(1, 60) b;
      insert into links select a, b from generate_series(1, 60) a, generate_series(1, 60) b;`,
    config: SMALL_RANGES,
  });
  await db.sync();
  await db.source.sql(`
    delete from reversed where v % 37 = 0 or (a, b) in ((1, 'b1'), (60, 'b9'));
    update reversed set v = -1 where a = 5;
    delete from links where (a * 61 + b) % 97 = 0;
    update links set b = b + 100 where a = 3;
    update links set b = b where a = 4;
    insert into links values (0, 0)`);
  await db.sync();
  await db.expectAllEqual(['reversed', 'links']);
  expect(await db.sync()).toEqual(NOTHING);
});

test('one transaction changes ten times updateChunkSize rows, and each is read once', async () => {
  const db = await fixture({ source: numbered('t', 10_000), config: { updateChunkSize: 1000 } });
  const proxy = await proxyFor(db, 'source');
  await db.sync();
  const firstCopy = proxy.bytes.toClient;

  await db.source.sql('update t set v = md5(v)');
  proxy.resetCounts();
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 10_000 });
  await db.expectEqual('t');
  expect(proxy.bytes.toClient).toBeLessThan(firstCopy * 1.9);
});

test('an update changes a key, two rows swap keys, and a deleted key is used again', async () => {
  const db = await fixture({ source: numbered('t') });
  await db.sync();
  await db.source.sql(`
    update t set id = 100 where id = 1;
    update t set id = -1 where id = 2; update t set id = 2 where id = 3; update t set id = 3 where id = -1;
    delete from t where id = 4; insert into t values (4, 'again')`);
  await db.sync();
  await db.expectEqual('t');
});

test('deletes are found among inserts that keep the count and the sum of the keys', async () => {
  const db = await fixture({
    source: `create table t (id bigint primary key); insert into t values (1), (10), (20), (500)`,
  });
  await db.sync();
  await db.source.sql('delete from t where id = 1; insert into t values (4294967296)');
  await db.sync();
  await db.expectEqual('t');
  await db.source.sql('delete from t where id in (10, 20); insert into t values (12), (18)');
  await db.sync();
  await db.expectEqual('t');
});

test('a table that fails leaves the others synced', async () => {
  const db = await fixture({ source: numbered('a') + numbered('b') + numbered('c'), config: { jobs: 1 } });
  await db.sync();
  await db.target.sql(`alter table b add constraint no_surprises check (v <> 'surprise')`);
  for (const table of ['a', 'b', 'c']) await db.source.sql(`update ${table} set v = 'surprise' where id = 1`);
  expect(await db.failures()).toEqual({ 'public.b': expect.stringContaining('no_surprises') });
  await db.expectAllEqual(['a', 'c']);

  await db.target.sql('alter table b drop constraint no_surprises');
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.expectEqual('b');
});
