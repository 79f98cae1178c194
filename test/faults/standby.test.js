import { expect, test } from 'vitest';
import { sabotage } from '../hosts/sabotage.js';
import { fixture, NOTHING, until, urlOf } from '../support/index.js';
import { burn, clusterWith, hold, standbyOf, table, WAITS } from './scene.js';

async function replicated(context, config) {
  const primary = await clusterWith(context, 'pg_basebackup');
  const db = await fixture({ sourceServer: primary, source: table('t', 100), config });
  const cluster = await standbyOf(primary, { max_standby_streaming_delay: 0 });
  const standby = db.source.session({ port: cluster.port });
  const replayed = async () => {
    const position = await db.source.value('select pg_current_wal_lsn()::text');
    await until(() => standby.value(`select pg_last_wal_replay_lsn() >= '${position}'`));
  };
  return { db, cluster, standby, replayed, url: urlOf(db.reader, { port: cluster.port }) };
}

test('a standby serves as the source, through a late commit and a conflict with recovery', async (context) => {
  const { db, cluster, standby, replayed, url } = await replicated(context, {
    filteredTables: { t: { where: WAITS } },
  });
  db.configure({ source: url });
  await db.sync();

  const late = db.source.session();
  await late.sql('begin; savepoint s; update t set v = 1 where id = 1');
  await db.source.sql('update t set v = 1 where id = 2');
  await replayed();
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await late.sql('commit');
  await replayed();
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });

  const brake = await hold(standby);
  const pass = db.sync();
  await brake.reached();
  await db.source.sql('update t set v = 2');
  await db.source.sql('vacuum t');
  await until(() => cluster.log().includes('conflict with recovery'));
  await brake.release().catch(() => {}); // The conflict may have ended its session too.
  await pass;
  await db.expectEqual('t');
});

test('a failover that loses changes is repaired', async (context) => {
  const { db, cluster, standby, replayed, url } = await replicated(context);
  await replayed();
  await cluster.control('promote');
  await db.source.sql('update t set v = 1 where id = 1');
  await burn(db.source, 20);
  await db.sync();

  await standby.sql('update t set v = 2 where id = 2');
  await burn(standby, 100);
  db.configure({ source: url });
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 2 });
  expect(await db.target.column('select v from t where id <= 2 order by id')).toEqual([0, 2]);
});

test('a run stays on one of the standbys that it may choose from, and so does the next', async (context) => {
  const primary = await clusterWith(context, 'pg_basebackup');
  const names = [...'abcdefgh'];
  const db = await fixture({ sourceServer: primary, source: names.map((name) => table(name, 10)).join('') });
  const hosts = [await standbyOf(primary), await standbyOf(primary)].map(({ host, port }) => `${host}:${port}`);
  db.configure({ source: `${db.sourceUrl.replace(/@[^/]*/, `@${hosts.join()}`)}?load_balance_hosts=random`, jobs: 8 });
  for (let run = 0; run < 4; run++) expect((await db.exits(0, [])).stderr).not.toContain('restarted');
  await db.expectAllEqual(names);
});

test('an unlogged table on a standby is named by check and by the sync', async (context) => {
  const { db, replayed, url } = await replicated(context);
  await db.source.sql('create unlogged table scratch (id int primary key); create view peek as table scratch');
  await replayed();
  db.configure({ source: url });
  const named = expect.stringMatching(/unlogged.*primary.*"exclude"/);
  const { findings } = (await db.exits(4, ['check', '--json'])).json;
  expect(findings.filter(({ level }) => level === 'error').map((each) => each.table)).toEqual([
    'public.peek',
    'public.scratch',
  ]);
  expect(await db.failures()).toEqual({ 'public.scratch': named, 'public.peek': named });
});

test("a standby's delay counts as lag, and a quiet primary's does not", async (context) => {
  const { db, standby, replayed, url } = await replicated(context);
  db.configure({ source: url });
  const lag = async () => (await db.exits(0, ['status', '--json'])).json.tables[0].lagSeconds;
  const syncedAt = () => db.target.value('select synced_at::text from __sslr_state');
  await replayed();
  await db.sync();
  const first = await syncedAt();
  expect((await db.exits(0, [])).stderr).not.toContain('warn');
  const second = await syncedAt();
  expect(second).not.toBe(first);

  await standby.sql('select pg_wal_replay_pause()');
  await db.source.sql('update t set v = 1');
  await until(() => standby.value('select pg_last_wal_receive_lsn() > pg_last_wal_replay_lsn()'));
  await db.source.sql('select pg_sleep(2)');
  expect((await db.exits(0, [])).stderr).toMatch(/warn.*replay is paused/);
  expect(await lag()).toBeGreaterThan(2);
  await db.exits(4, ['status', '--max-lag', '2s']);

  await standby.sql('select pg_wal_replay_resume()');
  await replayed();
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 100 });
  expect(await syncedAt()).not.toBe(second);
});

test('a reader that has none of the functions for the WAL serves as the source', async (context) => {
  const { db, replayed, url } = await replicated(context);
  for (const name of [
    'control_checkpoint',
    'last_xact_replay_timestamp',
    'last_wal_receive_lsn',
    'is_wal_replay_paused',
  ])
    await db.source.sql(`alter function pg_catalog.pg_${name} rename to gone_${name}`);
  await replayed();
  db.configure({ source: url });
  await db.sync();
  await db.expectEqual('t');
});

test('a reader whose functions for the WAL are granted, and raise, serves as the source', async (context) => {
  const { db, standby, url } = await replicated(context);
  for (const name of [
    'stat_get_wal_receiver',
    'last_wal_replay_lsn',
    'is_wal_replay_paused',
    'last_xact_replay_timestamp',
  ])
    await sabotage(db.source, `pg_${name}`);
  await until(() => standby.count(`pg_proc where proname = 'real_pg_last_xact_replay_timestamp'`));
  db.configure({ source: url });
  await db.sync();
  await db.expectEqual('t');
});

test('a standby that replays late gets a warning, and its delay counts as lag', async (context) => {
  const { db, standby, replayed, url } = await replicated(context);
  db.configure({ source: url });
  await db.source.sql('update t set v = 1');
  await replayed();
  await standby.sql(`alter system set recovery_min_apply_delay = '1h'`);
  await standby.sql('select pg_reload_conf()');
  // The startup process reads the new setting in its own time, so a write or two may still be replayed.
  await until(async () => {
    await db.source.sql('update t set v = 1; select pg_sleep(0.2)');
    return standby.value(`select exists (select from pg_stat_activity where wait_event = 'RecoveryApplyDelay')`);
  });
  await db.source.sql('select pg_sleep(2)');
  expect((await db.exits(0, [])).stderr).toMatch(/warn.*far behind/);
  await db.exits(4, ['status', '--max-lag', '2s']);
});
