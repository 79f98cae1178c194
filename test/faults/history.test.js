// The source's past changes under sslr: a crash, a restore, another cluster.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { fixture, mustRun, NOTHING, privateCluster, until } from '../support/index.js';
import { afresh, burn, table } from './scene.js';

test('a restore whose transaction ids have passed the cursor again is repaired', async () => {
  const sourceServer = await privateCluster();
  const db = await fixture({ sourceServer, source: table('t', 100) });
  const backup = `${sourceServer.dataDir}.backup`;
  await sourceServer.stop();
  await mustRun('cp', ['-a', sourceServer.dataDir, backup]);
  await sourceServer.start();
  await afresh(db.source, async (source) => {
    await source.sql('update t set v = 1 where id = 1');
    await burn(source, 20);
  });
  await db.sync();

  await sourceServer.stop();
  fs.rmSync(sourceServer.dataDir, { recursive: true });
  fs.renameSync(backup, sourceServer.dataDir);
  await sourceServer.start();
  await afresh(db.source, async (source) => {
    await source.sql('update t set v = 2 where id = 2');
    await burn(source, 100);
  });
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 2 });
  await db.untilEqual('t');
});

test('-c repairs what a crash took back, also when the postmaster lives on', async () => {
  const settings = { synchronous_commit: 'off', wal_writer_delay: '10s', autovacuum: 'off', bgwriter_lru_maxpages: 0 };
  const sourceServer = await privateCluster({ settings });
  const source = `${table('t', 10)} ${table('cache', 10)} alter table cache set unlogged`;
  const db = await fixture({ sourceServer, source, config: { waitBetweenJobs: '50ms' } });
  await db.source.sql('checkpoint');
  const daemon = db.spawn(['-c']);
  await db.untilEqual('cache');

  const walWriter = await db.source.value(`select pid from pg_stat_activity where backend_type = 'walwriter'`);
  process.kill(walWriter, 'SIGSTOP');
  await db.source.sql('update t set v = 1 where id = 1');
  await db.untilEqual('t');
  daemon.child.kill('SIGSTOP');
  process.kill(walWriter, 'SIGKILL');
  await until(() => afresh(db.source, async (session) => (await session.count('cache')) === 0));
  await afresh(db.source, (session) => burn(session, 100));
  daemon.child.kill('SIGCONT');
  await db.untilEqual('t');
  await db.untilEqual('cache');
  expect((await daemon.stop()).code).toBe(0);
});

test('another cluster is refused until it is accepted, and pinned ids refuse it even then', async () => {
  const db = await fixture({ source: table('t', 10) });
  const other = await fixture({ sourceServer: await privateCluster(), source: `${table('t', 5)} update t set v = 9` });
  const idOf = (session) => session.value('select system_identifier::text from pg_control_system()');
  const [sourceSystemId, targetSystemId, otherId] = await Promise.all(
    [db.source, db.targetAdmin, other.source].map(idOf),
  );

  db.configure({ sourceSystemId, targetSystemId: otherId });
  expect((await db.exits(3, ['sync'])).stderr).toContain('targetSystemId');
  expect(await db.target.count(`pg_tables where schemaname = 'public'`)).toBe(0);
  db.configure({ targetSystemId });
  await db.sync();

  db.configure({ source: other.sourceUrl });
  expect((await db.exits(3, ['sync', '--accept-new-source'])).stderr).toContain('sourceSystemId');
  db.configure({ sourceSystemId: undefined });
  expect((await db.exits(3, ['sync'])).stderr).toContain('--accept-new-source');
  await db.expectEqual('t');
  expect(await db.sync('--accept-new-source')).toEqual({ inserted: 0, updated: 5, deleted: 5 });
  expect(await db.sync()).toEqual(NOTHING);
});
