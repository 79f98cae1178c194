import { expect, onTestFinished, test } from 'vitest';
import { fixture, mustRun, needChinook, needTool, NOTHING, start, tablesOf, until } from '../support/index.js';

test('Chinook is copied and followed', async (context) => {
  const db = await fixture({ source: needChinook(context) });
  const tables = await tablesOf(db.source);
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 15_607 });
  await db.expectAllEqual(tables);

  await db.source.sql(`
    update track set unit_price = unit_price + 0.3 where genre_id = 1;
    delete from playlist_track where track_id % 13 = 0;
    delete from invoice_line where invoice_id < 20;
    delete from invoice where invoice_id < 20;
    insert into artist (name) values ('Ólafur "Óli" Þórsson')`);
  await db.sync();
  await db.expectAllEqual(tables);
  await db.exits(0, ['verify']);
});

test('-c follows a running pgbench and ends equal', async (context) => {
  const pgbench = needTool(context, 'pgbench');
  const db = await fixture({ config: { waitBetweenJobs: '100ms' } });
  await mustRun(pgbench, ['--initialize', '--quiet', db.source.url]);
  const load = start(pgbench, ['--client=4', '--rate=150', '--time=120', '--no-vacuum', db.source.url]);
  onTestFinished(() => load.stop());
  const sslr = db.spawn(['-c']);

  // Under load, the copy must reach three later and later moments of the source.
  for (let moment = 0; moment < 3; moment++) {
    const transactions = await db.source.count('pgbench_history');
    await until(async () => (await db.target.count('pgbench_history')) > transactions + 100);
  }
  await load.stop();
  for (const table of ['history', 'branches', 'tellers', 'accounts']) await db.untilEqual(`pgbench_${table}`);
  expect(await sslr.stop()).toMatchObject({ code: 0 });
});
