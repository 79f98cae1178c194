// A pass spares work where counts prove enough. These are the cases in which equal counts would mislead it.
import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered } from '../support/index.js';

test('a key changed on the target is found, though the counts agree and the source has not changed it', async () => {
  const db = await fixture({ source: numbered('t') });
  await db.sync();
  await db.target.sql('update t set id = 99 where id = 3');
  await db.source.sql(`update t set v = 'new' where id = 1`);
  expect(await db.sync()).toEqual({ inserted: 1, updated: 1, deleted: 1 });
  await db.expectEqual('t');
});

test('without a key, appended rows are not compared, and nothing else passes for an append', async () => {
  const db = await fixture({
    source: `create table log (n int); insert into log values (1), (1), (2);
      create table pick (n int); insert into pick values (1); create table chosen as select generate_series(1, 2) n`,
    config: { tables: ['log'], filteredTables: { chosen: { where: 'n in (table pick)' } } },
  });
  await db.sync();
  const steps = [
    [db.source, 'insert into log values (1), (3); update pick set n = 2'],
    [db.source, 'insert into log values (4); delete from log where n = 2'],
    [db.source, 'update log set n = 5 where n = 4'],
    [db.target, 'delete from log where n = 3'],
  ];
  for (const [side, sql] of steps) {
    await side.sql(sql);
    await db.source.sql('insert into log values (7)');
    await db.sync();
    await db.expectEqual('log');
  }
  await db.expectEqual('chosen', { where: 'n = 2' });
});

test('a few differences among the scattered keys of a large table are found by hash', async () => {
  const db = await fixture({
    source: `create table t (id uuid primary key, n int, pad text) with (fillfactor = 10);
      insert into t select md5(n::text)::uuid, n, repeat('p', 120) from generate_series(1, 20000) n`,
  });
  await db.sync();
  await db.source.sql('delete from t where n % 50 = 0');
  await db.target.sql('delete from t where n in (1, 2, 3)');
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 3, deleted: 400 });
  await db.expectEqual('t');
});
