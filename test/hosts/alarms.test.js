import { expect, test } from 'vitest';
import { fixture, freePort, numbered, until } from '../support/index.js';

const statusOf = async (db, code) => (await db.exits(code, ['status', '--json', '--max-lag', '1h'])).json.tables;

test('a mistyped name leaves no alarm, and one that an older sslr left is cleared', async () => {
  const db = await fixture({ source: numbered('people') });
  await db.sync();
  await db.exits(3, ['sync', 'poeple']);
  expect(await statusOf(db, 0)).toHaveLength(1);
  const port = await freePort();
  const daemon = db.spawn(['-c', '--listen', String(port)]);
  await until(() =>
    fetch(`http://127.0.0.1:${port}/healthz`).then(
      ({ ok }) => ok,
      () => false,
    ),
  );
  await daemon.stop();

  await db.target.sql(`insert into __sslr_state (table_name, source_table, version, revision, phase, error)
    values ('public.poeple', 'public.poeple', 1, 0, 'failed', 'The source has no table')`);
  await statusOf(db, 4);
  await db.sync();
  expect(await statusOf(db, 0)).toHaveLength(1);
});

test('a dropped table counts toward an alarm only while the config names it', async () => {
  const db = await fixture({ source: numbered('kept') + numbered('old_1'), config: { tables: ['kept', 'old_*'] } });
  await db.sync();
  await db.source.sql('alter table old_1 rename to away');
  await db.target.sql(`update __sslr_state set synced_at = '2000-01-01'`);
  await db.sync();
  expect((await statusOf(db, 0))[1]).toMatchObject({ table: 'public.old_1', dropped: true, error: null });
  db.configure({ tables: ['kept', 'old_1'] });
  expect((await statusOf(db, 4))[1]).toMatchObject({ dropped: true, phase: 'failed' });

  await db.source.sql('alter table away rename to old_1');
  await db.sync();
  expect((await statusOf(db, 0))[1]).not.toHaveProperty('dropped');
});

test('/healthz turns green when the tables that were failing are dropped', async () => {
  const db = await fixture({ source: numbered('kept') + numbered('synced'), config: { waitBetweenJobs: '50ms' } });
  const port = await freePort();
  const get = (path) => fetch(`http://127.0.0.1:${port}/${path}`);
  db.spawn(['-c', '--listen', String(port)]);
  await db.untilEqual('synced');
  await db.source.sql(
    `alter table synced add more int; ${numbered('never')} revoke all on never from ${db.reader.user}`,
  );
  await until(async () => (await (await get('healthz')).json()).failed.length === 2);
  await db.source.sql('drop table synced, never');
  await until(async () => (await get('healthz')).ok);
  expect((await (await get('metrics')).text()).match(/^sslr_lag_seconds\S*/gm)).toEqual([
    'sslr_lag_seconds{table="public.kept"}',
  ]);
});
