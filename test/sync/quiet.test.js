import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, privateCluster, proxyFor, until } from '../support/index.js';

/** A source on which nothing commits but what the test does. */
async function stillSource(options) {
  const cluster = await privateCluster({ settings: { autovacuum: 'off' } });
  return { cluster, db: await fixture({ sourceServer: cluster, ...options }) };
}

const snapshotOf = (db) => db.source.value('select txid_current_snapshot()::text');

/** How many of the tables' pages the source has read, by its own count, which a backend adds to as it exits. */
async function pagesRead(db) {
  const others = 'pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()';
  await until(async () => (await db.source.count(others)) === 0);
  // Before 15 a collector keeps the counts, and answers from a file that may be half a second old.
  if ((await db.source.version()) < 15) await db.source.sql('select pg_sleep(1)');
  return db.source.value('select sum(heap_blks_read + heap_blks_hit)::int from pg_statio_user_tables');
}

test('an unmoved snapshot costs no scan, yet a damaged target is noticed, and a restart voids the proof', async () => {
  const { cluster, db } = await stillSource();
  const writer = db.source.session();
  await writer.sql(numbered('small') + numbered('large', 20_000));
  await writer.close();
  await db.sync();
  const [snapshot, copied] = [await snapshotOf(db), await pagesRead(db)];
  expect(await db.sync()).toEqual(NOTHING);
  expect(await pagesRead(db)).toBe(copied);

  await db.target.sql('delete from small where id = 3; delete from large where id = 3');
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 2 });
  expect(await pagesRead(db)).toBeGreaterThan(copied);

  // Only a comparison of values finds this.
  await db.target.sql(`update large set v = 'undone' where id = 4`);
  await cluster.restart();
  expect(await until(() => snapshotOf(db))).toBe(snapshot);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.expectAllEqual(['small', 'large']);
});

test('an unmoved snapshot proves nothing of a filter or a view that varies by itself', async () => {
  // A sequence moves without a transaction id, as a clock does.
  const reached = 'id <= (select last_value from clock)';
  const { db } = await stillSource({
    source: `${numbered('filtered')} ${numbered('base')} create sequence clock; select nextval('clock');
      create view viewed as select * from base where ${reached}`,
    config: { tables: ['viewed'], filteredTables: { filtered: { where: reached } } },
  });
  await db.sync();
  const snapshot = await snapshotOf(db);
  await db.source.sql(`select nextval('clock')`);
  expect(await snapshotOf(db)).toBe(snapshot);
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 2 });
  await db.expectEqual('filtered', { where: reached });
  await db.expectEqual('viewed');
});

test('many quiet tables take few source queries, and the changed ones among them are found', async () => {
  const tables = Array.from({ length: 60 }, (_, n) => `t${n}`);
  const db = await fixture({ source: tables.map((table) => numbered(table, 3)).join('') });
  const proxy = await proxyFor(db, 'source', { record: true });
  await db.sync();

  await db.source.sql('select txid_current()');
  proxy.resetCounts();
  expect(await db.sync()).toEqual(NOTHING);
  // The server ends each answer with ReadyForQuery.
  const roundTrips = proxy.recorded('toClient').toString('latin1').split('Z\0\0\0\x05').length - 1;
  expect(roundTrips).toBeGreaterThan(0);
  expect(roundTrips).toBeLessThanOrEqual(20);

  await db.source.sql(`update t7 set v = 'new' where id = 1; delete from t31 where id = 2; insert into t59 values (9)`);
  await db.target.sql('delete from t0 where id = 1');
  expect(await db.sync()).toEqual({ inserted: 2, updated: 1, deleted: 1 });
  await db.expectAllEqual(['t0', 't7', 't31', 't59']);
});

test('small tables with many indexes are never read together in such numbers that a server runs out of locks', async () => {
  const settings = { max_connections: 10, max_locks_per_transaction: 10, max_prepared_transactions: 0 };
  const [sourceServer, targetServer] = [await privateCluster({ settings }), await privateCluster({ settings })];
  const db = await fixture({ sourceServer, targetServer, config: { tables: ['*'], jobs: 1 } });
  for (let n = 0; n < 30; n++)
    await db.source.sql(`create table t${n} (id int primary key, v int); ${`create index on t${n} (v);`.repeat(30)}`);
  await db.sync();
  await db.source.sql('insert into t7 values (1, 1)');
  await db.sync();
  await db.expectEqual('t7');
  for (const server of [sourceServer, targetServer]) expect(server.log()).not.toContain('out of shared memory');
});
