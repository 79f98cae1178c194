import { expect, test } from 'vitest';
import { fixture, NOTHING, proxyFor, until } from '../support/index.js';
import { pace, seenUntil, table } from './scene.js';

const ROWS = 40_000;
const ROW_BYTES = 130;

async function slowSource(config) {
  const db = await fixture({ source: table('t', ROWS), config });
  return { db, proxy: await proxyFor(db, 'source') };
}

/** Kills a slow pass once `committed` counts a third of the rows, and gives that count. */
async function killMidway(db, proxy, committed = () => db.target.value('select row_count::int from __sslr_state')) {
  pace(proxy, 1_000_000);
  const run = db.spawn(['sync']);
  await until(async () => (await committed()) > ROWS / 3, { interval: 10 });
  expect((await run.stop('SIGKILL')).signal, run.stderr).toBe('SIGKILL');
  proxy.onData = undefined;
  proxy.resetCounts();
  const done = await committed();
  expect(done).toBeLessThan(ROWS);
  return done;
}

test('a killed first copy goes on from its checkpoint, and readers never see part of the table', async () => {
  const { db, proxy } = await slowSource();
  const work = (async () => {
    const done = await killMidway(db, proxy);
    // Behind the checkpoint and ahead of it; an update may also move a row from one to the other.
    await db.source.sql(`
      update t set v = 1 where id % 1000 = 1; update t set id = -id where id % 1000 = 2;
      delete from t where id in (3, ${ROWS}); insert into t values (0, 0, ''), (${ROWS + 1}, 0, '')`);
    await db.sync();
    return ROWS - done;
  })();
  const counts = await seenUntil(work, async () => ((await db.target.exists('t')) ? db.target.count('t') : 'absent'));
  const left = await work;
  expect(counts.filter((count) => count !== ROWS)).toEqual(['absent']);
  expect(proxy.bytes.toClient).toBeLessThan(left * ROW_BYTES + 500_000);
  await db.expectEqual('t');
  expect(await db.sync()).toEqual(NOTHING);
});

test('a table that is rewritten between a kill and the next run is still copied whole', async () => {
  const { db, proxy } = await slowSource();
  await killMidway(db, proxy);
  await db.source.sql('delete from t where id < 10000');
  await db.source.sql('vacuum full t');
  await db.sync();
  await db.expectEqual('t');
});

test('a killed repair goes on from its checkpoint, and readers keep every row', async () => {
  const { db, proxy } = await slowSource({ deleteChunkSize: 5000 });
  await db.sync();
  await db.target.sql('update t set v = -1');
  await db.exits(0, ['reset']);
  const work = killMidway(db, proxy, () => db.target.count('t where v = 0')).then(async (done) => {
    expect((await db.sync()).updated).toBeLessThanOrEqual(ROWS - done);
    return ROWS - done;
  });
  expect(await seenUntil(work, () => db.target.count('t'))).toEqual([ROWS]);
  // Each row that differs is named, by its hash and its key, before it is fetched.
  const left = await work;
  expect(proxy.bytes.toClient).toBeLessThan(left * (ROW_BYTES + 60) + 500_000);
  await db.expectEqual('t');
});

test('a copy that outlasts maxSnapshotAge takes new snapshots, and follows rows that move meanwhile', async () => {
  const { db, proxy } = await slowSource({ maxSnapshotAge: '500ms' });
  // Too slow for the first slice, which has to be tried again smaller.
  pace(proxy, 1_500_000);
  const writer = db.source.session();
  const work = db.sync();
  let id = 0;
  const begins = await seenUntil(work, async () => {
    id += 37;
    await writer.sql(`update t set v = v + 1 where id in (${id}, ${ROWS - id})`);
    if (id % 10 === 0) await writer.sql('vacuum t');
    return db.source.value(`
      select min(xact_start)::text from pg_stat_activity join pg_locks using (pid)
      where usename = '${db.reader.user}' and relation = 't'::regclass`);
  });
  await work;
  expect(begins.filter(Boolean).length).toBeGreaterThan(4);
  expect(await db.target.count('t')).toBe(ROWS);
  await db.sync();
  await db.expectEqual('t');
});
