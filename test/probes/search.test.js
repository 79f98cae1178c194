// A table whose keys are scattered over its pages is searched page by page for its changed rows.
import { expect, test } from 'vitest';
import { fixture, until } from '../support/index.js';
import { arrives, follow, probing, stateOf } from './support.js';

const idOf = (n) => `md5(${n}::text)::uuid`;

/** It has some 1,500 pages, and so takes more than one slice. The first of them have room for a long row, and that of row 40,000 for a short one. */
const SCATTERED = [
  `create table t (id uuid primary key, n int, v text) with (autovacuum_enabled = false);
   insert into t select ${idOf('n')}, n, repeat('v', 150) from generate_series(1, 60000) n; delete from t where n < 200 or n in (39999, 40001)`,
  'vacuum (analyze, index_cleanup on) t',
];

/** A range's statement that reads xmin, and so each row's page. */
const READS_XMIN_BY_KEY = /source: .*age\(r\.xid\).* as changed/;

/** A synced table in which a row far from both ends has been changed, and one deleted. Only one scan will be due. */
async function changed(context) {
  const db = await fixture({ config: { probe: true, waitBetweenJobs: '1ms', rescanInterval: '1h' } });
  if ((await db.source.version()) < 14) context.skip('Pages can be searched from PostgreSQL 14 on');
  await db.source.sql('set track_counts = off');
  for (const sql of SCATTERED) await db.source.sql(sql);
  await db.sync();
  await db.source.sql(`update t set v = 'changed' where n = 40000; delete from t where n = 30000`);
  return db;
}

/** Runs PL/pgSQL on the target whenever a turn saves a search that is under way. */
const duringSearch = (db, body) =>
  db.target.sql(`
    create function meanwhile() returns trigger language plpgsql as $$ begin ${body}; return new; end $$;
    create trigger meanwhile before update on __sslr_state for each row
      when (new.detail #>> '{scan,search}' is not null) execute function meanwhile()`);

/** Resolves when sslr waits for this advisory lock on the target. */
const waitsFor = (db, lock) =>
  until(() =>
    db.target.count(
      `pg_locks join pg_database d on d.oid = database where datname = current_database() and objid = ${lock} and not granted`,
    ),
  );

/** Starts sslr, runs `meanwhile`, and stops sslr when its scan has ended. Gives its log. */
async function scanOnce(db, meanwhile) {
  const { snapshot } = await stateOf(db);
  const daemon = follow(db);
  await meanwhile?.();
  await until(async () => (await stateOf(db)).snapshot !== snapshot);
  return (await daemon.stop()).stderr;
}

test('changed rows are found by their pages, and deleted ones by the index alone', async (context) => {
  const db = await changed(context);
  expect(await scanOnce(db)).not.toMatch(READS_XMIN_BY_KEY);
  await db.expectEqual('t');
});

/** Stops the scan after the first turn of its search, runs `meanwhile`, and lets it go on. Gives sslr's log. */
async function scanInterrupted(db, meanwhile) {
  await duringSearch(db, 'perform pg_advisory_xact_lock(7)');
  await db.target.sql('select pg_advisory_lock(7)');
  return scanOnce(db, async () => {
    await waitsFor(db, 7);
    await meanwhile();
    await db.target.sql('select pg_advisory_unlock(7)');
  });
}

test.for([
  ['is found under the snapshot that the search has kept', 'select', false],
  ['is found by its key, where the search had to give way to DDL', 'lock t', true],
])('a changed row that moves to a page that has been searched %s', async ([, ddl, readsByKey], context) => {
  const db = await changed(context);
  const pageOfRow = () => db.source.value('select (ctid::text::point)[0] from t where n = 40000');
  expect(await pageOfRow()).toBeGreaterThan(512);
  const log = await scanInterrupted(db, async () => {
    // A new session asks for the first page with room, and `db.source` would use the one that it wrote last.
    const move = `update t set v = v || repeat('+', 1500) where n = 40000`;
    await db.source.session().sql(`set track_counts = off; ${ddl}; ${move}`);
    expect(await pageOfRow()).toBeLessThan(512);
  });
  expect(READS_XMIN_BY_KEY.test(log)).toBe(readsByKey);
  await db.expectEqual('t');
});

test('a row that was deleted before the scan does not stay because its key is used again', async (context) => {
  const db = await changed(context);
  // A new session puts the row on one of the first pages, where no probe looks.
  const insert = `set track_counts = off; insert into t values (${idOf(30000)}, 30000, 'again')`;
  await scanInterrupted(db, () => db.source.session().sql(insert));
  await db.expectEqual('t');
});

test('a changed row that is deleted during the search does not stay because its key comes back', async (context) => {
  const db = await changed(context);
  db.configure({ deleteChunkSize: 5000 });
  // The scan stops once among the pages, and once among the keys, before that of the row.
  await duringSearch(db, `perform pg_advisory_xact_lock(7 + (new.detail #>> '{scan,after}' is not null)::int)`);
  await db.target.sql('select pg_advisory_lock(7), pg_advisory_lock(8)');
  const changes = { 7: 'delete from t where n = 40000', 8: `insert into t values (${idOf(40000)}, 40000, 'again')` };
  await scanOnce(db, async () => {
    for (const [lock, change] of Object.entries(changes)) {
      await waitsFor(db, lock);
      await db.source.session().sql(`set track_counts = off; ${change}`);
      await db.target.sql(`select pg_advisory_unlock(${lock})`);
    }
  });
  expect(await db.target.count(`t where n = 40000 and v <> 'again'`)).toBe(0);
});

test('a search gives up its connection when the job can get no other', async (context) => {
  const db = await changed(context);
  const backends = `pg_stat_activity where usename = '${db.reader.user}'`;
  await scanInterrupted(db, async () => {
    await db.source.sql(`alter role ${db.reader.user} connection limit 1`);
    await db.source.sql(`select pg_terminate_backend(pid) from ${backends} and state = 'idle'`);
    await until(async () => (await db.source.count(backends)) === 1);
  });
  await db.expectEqual('t');
});

test('a search whose snapshot has ended among the keys starts again for the rest', async (context) => {
  const db = await changed(context);
  db.configure({ deleteChunkSize: 5000 });
  await duringSearch(db, `if new.detail #>> '{scan,after}' is not null then perform pg_advisory_xact_lock(7); end if`);
  await db.target.sql('select pg_advisory_lock(7)');
  const log = await scanOnce(db, async () => {
    await waitsFor(db, 7);
    await db.source.sql('begin; lock t; commit');
    await db.target.sql('select pg_advisory_unlock(7)');
  });
  expect(log.match(/source: .* as keys .* where r\.tid < /g)).toHaveLength(2);
  expect(log).not.toMatch(READS_XMIN_BY_KEY);
  await db.expectEqual('t');
});

test('a search whose last step the target does not show proves nothing', async (context) => {
  const db = await changed(context);
  await duringSearch(db, `new.detail = jsonb_set(new.detail, '{scan,search}', '"earlier"')`);
  expect(await scanOnce(db)).toMatch(READS_XMIN_BY_KEY);
  await db.expectEqual('t');
});

test('a role that may have only one connection is scanned without a search', async (context) => {
  const db = await changed(context);
  await db.source.sql(`alter role ${db.reader.user} connection limit 1`);
  expect(await scanOnce(db)).toMatch(READS_XMIN_BY_KEY);
  await db.expectEqual('t');
});

test('a job forgets what it has brought once the target has lost a turn', async () => {
  const { db } = await probing();
  await db.target.sql(`delete from t where id = 5; update __sslr_state set revision = 0 where table_name = 'public.t'`);
  await arrives(db, 'id = 5');
});
