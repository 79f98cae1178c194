import { expect, test } from 'vitest';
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
