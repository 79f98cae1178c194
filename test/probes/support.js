import { expect, onTestFinished } from 'vitest';
import { fixture, until } from '../support/index.js';

export const ROWS = 60_000;

/** SQL for a table that is large enough to be probed. */
export const LARGE = `create table t (id int primary key, v text); insert into t select n, 'v' from generate_series(1, ${ROWS}) n; analyze t;`;

/** SQL for `t` with a partition `pN` for each of these numbers, which holds 2,000 ids from N times 10,000. */
export const partitioned = (numbers, key = 'primary key') =>
  `create table t (id int ${key}, v text) partition by range (id); ${numbers.map(partition).join('')}`;

export const partition = (n) => `
  create table p${n} partition of t for values from (${n}0000) to (${n + 1}0000);
  insert into p${n} select ${n}0000 + n, 'v' from generate_series(0, 1999) n;`;

export const statusOf = async (db, table = 'public.t') =>
  (await db.exits(0, ['status', '--json'])).json.tables.find((row) => row.table === table);

export const stateOf = async (db) =>
  (await db.target.sql(`select * from __sslr_state where table_name = 'public.t'`))[0];

/** Commits in a session of its own, which reports its counters as it ends. */
export async function counted(db, sql) {
  const writer = db.source.session();
  await writer.sql(sql);
  await writer.close();
}

/** Resolves when the table has had that many more turns. */
export async function turns(db, count = 6) {
  const { revision } = await stateOf(db);
  await until(async () => Number((await stateOf(db)).revision) >= Number(revision) + count);
}

/** Resolves when a scan that began after this call has ended, and no other follows it. */
export async function scanned(db) {
  const now = await db.target.value('select clock_timestamp()');
  await until(async () => (await stateOf(db)).synced_at > now);
  await until(async () => {
    const before = await stateOf(db);
    await turns(db);
    const after = await stateOf(db);
    return !before.detail.scan && !after.detail.scan && before.snapshot === after.snapshot;
  });
}

/**
 * Starts `sslr -c`. A turn that fails is followed by a pass, which would hide the fault, so any error fails the test.
 */
export function follow(db, { mayFail = false } = {}) {
  const daemon = db.spawn(['-c'], { env: { LOG_LEVEL: 'debug' } });
  if (!mayFail) onTestFinished(() => expect(daemon.stderr.match(/^\S+ error .*/gm)).toBe(null));
  return daemon;
}

/**
 * A synced table, and `sslr -c` once its first scan has ended. No later scan is due by time. `db.source` moves no
 * counter, so what it writes arrives only by a probe, or with a scan that has another cause. `counted` moves them.
 */
export async function probing({ source = LARGE, config, mayFail, ...options } = {}) {
  const db = await fixture({
    config: { probe: true, waitBetweenJobs: '30ms', rescanInterval: '1h', ...config },
    ...options,
  });
  await db.source.sql('set track_counts = off');
  await db.source.sql(source);
  await db.sync();
  await db.source.sql('select txid_current()');
  const firstScan = scanned(db);
  const daemon = follow(db, { mayFail });
  await firstScan;
  // With nothing committed since, every turn would prove the table and move `syncedAt`.
  await db.source.sql('select txid_current()');
  await turns(db, 2);
  return { db, daemon };
}

export const arrives = (db, where) => until(() => db.target.count(`t where ${where}`));
