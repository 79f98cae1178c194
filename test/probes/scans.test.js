// A probed table is scanned range by range.
import { expect, test } from 'vitest';
import { fixture, NOTHING, privateCluster, until } from '../support/index.js';
import { arrives, counted, follow, LARGE, probing, ROWS, stateOf, statusOf, turns } from './support.js';

/** While the gate is closed, the middle of the table takes many seconds to read, so a scan takes many turns. */
const GATED = {
  source: `${LARGE} create table gate (closed bool); insert into gate values (false);
    create function passes(id int) returns bool language plpgsql as $$ begin
      if id % 20 = 0 and id between 2000 and 50000 and (select closed from gate) then perform pg_sleep(0.02); end if;
      return true;
    end $$;`,
  config: { probe: true, tables: [], waitBetweenJobs: '30ms', filteredTables: { t: { where: 'passes(id)' } } },
};

const scanHasPassed = (db, id) =>
  until(async () => Number((await stateOf(db)).detail.scan?.after?.[0]) > id, { interval: 10 });

test('a scan commits as it goes, lets probes through, and after a kill goes on from its last range', async () => {
  const db = await fixture(GATED);
  await db.sync();
  const { syncedAt } = await statusOf(db);
  await db.source.sql(
    `update gate set closed = true; update t set v = 'low' where id = 1; update t set v = 'high' where id = 52000`,
  );
  const killed = follow(db);
  await scanHasPassed(db, 1);
  await db.source.sql(`insert into t values (${ROWS + 1}, 'new')`);
  await arrives(db, `v = 'new'`);
  await killed.stop('SIGKILL');
  expect(await db.target.column(`select v from t where v <> 'v' order by id`)).toEqual(['low', 'new']);
  expect((await statusOf(db)).syncedAt).toBe(syncedAt);

  const { scan } = (await stateOf(db)).detail;
  await db.source.sql('update gate set closed = false');
  db.configure({ scanInterval: '1h' });
  follow(db);
  await until(async () => (await stateOf(db)).snapshot === scan.snapshot);
  expect((await statusOf(db)).syncedAt).toBe(scan.startedAt);
  await db.expectEqual('t');
});

test("a scan holds up no other table's changes, even with one job", async () => {
  const db = await fixture({
    source: `${GATED.source} create table small (id int primary key)`,
    config: { ...GATED.config, tables: ['small'], jobs: 1 },
  });
  await db.sync();
  await db.source.sql('update gate set closed = true');
  follow(db);
  await scanHasPassed(db, 1);
  const { snapshot } = (await stateOf(db)).detail.scan;
  await db.source.sql('insert into small values (1)');
  await db.untilEqual('small');
  expect((await stateOf(db)).detail.scan.snapshot).toBe(snapshot);
});

test('a delete-only job leaves a scan to go on, and a pull voids it', async () => {
  const db = await fixture(GATED);
  await db.sync();
  await db.source.sql('update gate set closed = true');
  const daemon = db.spawn(['-c', '--updates-only']);
  await until(() => daemon.stderr.includes('not probed'));
  await daemon.stop();
  const both = follow(db);
  await scanHasPassed(db, 1);
  await both.stop();
  const { scan } = (await stateOf(db)).detail;
  await db.source.sql(
    `update gate set closed = false; delete from t where id = 1; update t set v = 'new' where id = 2`,
  );
  expect(await db.sync('--deletes-only')).toEqual({ ...NOTHING, deleted: 1 });
  expect((await stateOf(db)).detail.scan).toEqual(scan);
  await db.exits(0, ['pull', 't', 'where id = 2']);
  expect((await stateOf(db)).detail.scan).toBeUndefined();
});

test('a transaction that was open during one scan arrives with the next', async () => {
  const { db } = await probing();
  const slow = db.source.session();
  await slow.sql('begin; select txid_current()');
  await counted(db, `update t set v = 'first' where id = 1`);
  await db.untilEqual('t');
  await slow.sql(`update t set v = 'second' where id = 1; commit`);
  await slow.close();
  await db.untilEqual('t');
});

test('a purge of most of the table, and keys that change, are followed', async () => {
  const { db } = await probing({ source: LARGE.replace(String(ROWS), '200000') });
  await counted(db, 'delete from t where id between 10 and 190000; update t set id = -id where id in (1, 199999)');
  await db.untilEqual('t');
  await until(async () => (await statusOf(db)).rows === 10_009);
});

test('an update-only job removes nothing, and maxDeletePercentage keeps every row of a table that fails it', async () => {
  const kept = await probing({ config: { syncDeletes: false } });
  await counted(kept.db, `delete from t where id = 2; update t set v = 'old' where id = 1`);
  await arrives(kept.db, `v = 'old'`);
  await turns(kept.db);
  expect(await kept.db.target.count('t')).toBe(ROWS);

  const { db, daemon } = await probing({ config: { maxDeletePercentage: 10 }, mayFail: true });
  await counted(db, 'delete from t where id = 1');
  await db.untilEqual('t');
  await counted(db, 'delete from t where id % 5 = 0');
  await until(() => daemon.stderr.includes('more than "maxDeletePercentage"'));
  expect(await db.target.count('t')).toBe(ROWS - 1);
});

test('after a restart of the source, new rows arrive while every row is compared', async () => {
  const sourceServer = await privateCluster();
  const db = await fixture({ ...GATED, sourceServer });
  await db.sync();
  await db.target.sql(`update t set v = 'altered' where id in (1, 52000)`);
  await db.source.sql('update gate set closed = true');
  await sourceServer.restart();
  const daemon = follow(db);
  await scanHasPassed(db, 1);
  const source = db.source.session();
  await source.sql(`insert into t values (${ROWS + 1}, 'new')`);
  await arrives(db, `v = 'new'`);
  expect(await db.target.column(`select id from t where v = 'altered'`)).toEqual([52000]);
  expect(await stateOf(db)).toMatchObject({ phase: 'repairing', snapshot: null });
  expect(daemon.stderr).toContain('Comparing every row, as the source was restarted');

  await source.sql('update gate set closed = false');
  await until(async () => (await stateOf(db)).phase === 'replicating');
  await db.untilEqual('t');
});

test('two workers share the turns of a table', async () => {
  const { db } = await probing({ config: { rescanInterval: '1500ms' } });
  follow(db);
  for (let n = 1; n <= 3; n++) {
    await counted(
      db,
      `delete from t where id = ${n}; update t set v = 'v${n}' where id % 1000 = 0; insert into t values (${ROWS + n}, 'new')`,
    );
    await db.untilEqual('t');
  }
});

test('a table that is scanned again and again leaves the others their scans, however short the pause', async () => {
  const db = await fixture({
    config: { tableOptions: { '*.*': { probe: true } }, waitBetweenJobs: '1ms', rescanInterval: '0s', jobs: 1 },
  });
  await db.source.sql(`
    create table a (id int primary key); create table t (id int primary key, v text);
    insert into a select generate_series(1, 20000); insert into t select generate_series(1, 20000);`);
  await db.sync();
  follow(db);
  for (const id of [1, 2]) {
    await db.source.sql(`delete from t where id = ${id}`);
    await until(async () => (await db.target.count(`t where id = ${id}`)) === 0);
  }
});

const ALTERED_AT_BOTH_ENDS = `update t set v = 'later' where id in (1, ${ROWS})`;

test.each([
  ['a column with a default', 'alter table t add note text default $$stored$$', {}, `note = 'stored'`, ROWS],
  ['a rewrite', `${ALTERED_AT_BOTH_ENDS}; cluster t using t_pkey`, {}, `v = 'later'`, 2],
  ['a refill', `truncate t; insert into t values (1, 'later'), (${ROWS}, 'later')`, {}, `v = 'later'`, 2],
  ['a new mask', 'select', { dataRules: { v: { value: 'hidden' } } }, `v = 'hidden'`, ROWS],
  ['a narrower filter', 'select', { filteredTables: { t: { where: 'id % 1000 = 1' } } }, 'id % 1000 = 1', ROWS / 1000],
])('%s in the middle of a scan reaches the ranges that were done', async (_, change, config, where, rows) => {
  const db = await fixture({ source: GATED.source, config: { ...GATED.config, resyncOnSchemaChange: true } });
  await db.sync();
  await db.source.sql('update gate set closed = true');
  const first = follow(db);
  await scanHasPassed(db, 1);
  await first.stop();
  await db.source.sql(`update gate set closed = false; ${change}`);
  db.configure(config);
  const changedAt = await db.target.value('select clock_timestamp()');
  const daemon = follow(db);
  await until(async () => (await stateOf(db)).synced_at > changedAt);
  expect(await db.target.count(`t where ${where}`)).toBe(rows);
  await daemon.stop();
  expect(await db.sync()).toEqual(NOTHING);
  await db.exits(0, ['verify']);
});

test("a scan's ranges grow from turn to turn, where each turn has time for only one", async () => {
  const db = await fixture({ source: GATED.source, config: { ...GATED.config, waitBetweenJobs: '1ms' } });
  await db.sync();
  const { snapshot } = await stateOf(db);
  await db.source.sql('select txid_current()');
  const daemon = follow(db);
  await until(async () => (await stateOf(db)).snapshot !== snapshot, { interval: 10 });
  const { stderr } = await daemon.stop();
  // The first range has 400 keys, as the filter may cost any amount.
  const sizes = [...stderr.matchAll(/sslr_cut.*? offset (\d+) limit 1/g)].map(([, offset]) => Number(offset) + 1);
  expect(sizes[0]).toBe(400);
  expect(Math.max(...sizes)).toBeGreaterThan(400);
});
