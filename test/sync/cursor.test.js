import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, proxyFor, quietCluster } from '../support/index.js';

const sourceServer = await quietCluster();

test.each([
  ['directly', `update t set v = 'late' where id = 1`],
  ['under a savepoint', `savepoint s; update t set v = 'late' where id = 1; release s`],
])('a transaction that wrote %s commits after a later one was synced', async (_, write) => {
  const db = await fixture({ sourceServer, source: numbered('t') });
  await db.sync();
  const slow = db.source.session();
  await slow.sql(`begin; ${write}`);
  await db.source.sql(`update t set v = 'early' where id = 2`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });

  await slow.sql('commit');
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.expectEqual('t');
});

test('transactions that were open during the first copy commit or roll back', async () => {
  const db = await fixture({ sourceServer, source: numbered('t') });
  const [kept, undone] = [db.source.session(), db.source.session()];
  await kept.sql(`begin; update t set v = 'kept' where id = 1; insert into t values (11); delete from t where id = 2`);
  await undone.sql(`begin; update t set v = 'undone' where id = 3; delete from t where id = 4`);
  await db.source.sql(`update t set v = 'early' where id = 5`);
  await db.sync();
  await kept.sql('commit');
  await undone.sql('rollback');
  expect(await db.sync()).toEqual({ inserted: 1, updated: 1, deleted: 1 });
  await db.expectEqual('t');
});

test('while a transaction stays open, other changes flow and are not read again', async () => {
  const db = await fixture({ sourceServer, source: numbered('t') });
  const proxy = await proxyFor(db, 'source', { record: true });
  await db.sync();
  const slow = db.source.session();
  await slow.sql(`begin; update t set v = 'late' where id = 1`);

  const markers = ['marker-a', 'marker-b', 'marker-c'];
  for (const [index, marker] of markers.entries()) {
    await db.source.sql('update t set v = $1 where id = $2', [marker, index + 2]);
    proxy.resetCounts();
    expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
    expect(markers.filter((each) => proxy.recorded('toClient').includes(each))).toEqual([marker]);
  }
  await slow.sql('commit');
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.expectEqual('t');
});

test('a change is found after its row was frozen or the table rewritten', async () => {
  const tables = ['frozen', 'rewritten', 'clustered'];
  const db = await fixture({ sourceServer, source: tables.map((table) => numbered(table)).join('') });
  await db.sync();
  for (const table of tables) await db.source.sql(`update ${table} set v = 'changed' where id = 3`);
  await db.source.sql('vacuum freeze frozen');
  await db.source.sql('vacuum full rewritten');
  await db.source.sql('cluster clustered using clustered_pkey');
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 3 });
  await db.expectAllEqual(tables);
});
