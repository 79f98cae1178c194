import { expect, test } from 'vitest';
import { fixture, numbered, proxyFor, until } from '../support/index.js';

const QUICK = { waitBetweenJobs: '100ms' };

test.each(['SIGINT', 'SIGTERM'])('-c follows changes and stops cleanly on %s', async (signal) => {
  const db = await fixture({ source: numbered('t'), config: QUICK });
  const sslr = db.spawn(['-c']);
  await db.untilEqual('t');
  await db.source.sql(`insert into t values (11); update t set v = 'x' where id = 1; delete from t where id = 2`);
  await db.untilEqual('t');
  expect(await sslr.stop(signal)).toMatchObject({ code: 0 });
  await until(async () => (await db.source.count(`pg_stat_activity where usename = '${db.reader.user}'`)) === 0);
});

test('a signal ends the wait between rounds', async () => {
  const db = await fixture({ source: numbered('t'), config: { waitBetweenJobs: '1h' } });
  const sslr = db.spawn(['sync', '--continuous']);
  await db.untilEqual('t');
  expect(await sslr.stop()).toMatchObject({ code: 0 });
});

test.each([
  ['SIGINT', { code: 3 }],
  ['SIGKILL', { signal: 'SIGKILL' }],
])('%s in the middle of a copy leaves a target from which the next run is exact', async (signal, ending) => {
  const db = await fixture({ source: numbered('t', 30_000) });
  const proxy = await proxyFor(db, 'source');
  let stalled = false;
  proxy.onData = () => {
    stalled ||= proxy.bytes.toClient > 500_000;
    if (stalled) proxy.stall('toClient');
  };
  const sslr = db.spawn();
  await until(() => stalled);
  expect(await sslr.stop(signal)).toMatchObject(ending);

  await db.source.sql(`update t set v = 'x' where id = 1; delete from t where id = 2`);
  db.configure({ source: db.sourceUrl });
  await db.sync();
  await db.expectEqual('t');
});

test('-c picks up a new table, reports a dropped one and keeps its copy, and outlives a failing one', async () => {
  const db = await fixture({ source: numbered('doomed') + numbered('drifting'), config: QUICK });
  const sslr = db.spawn(['-c']);
  await db.untilEqual('doomed');
  await db.untilEqual('drifting');

  await db.source.sql(`drop table doomed; alter table drifting add surprise int; ${numbered('newcomer')}`);
  await db.untilEqual('newcomer');
  await until(() => sslr.stderr.includes('surprise'));
  await until(() => sslr.stderr.split('\n').some((line) => /doomed/.test(line) && /no longer|dropped|gone/.test(line)));

  await db.source.sql(`alter table drifting drop surprise; update drifting set v = 'recovered'`);
  await db.untilEqual('drifting');
  expect(await db.target.count('doomed')).toBe(10);
  expect(await sslr.stop()).toMatchObject({ code: 0 });
});

test("-c keeps to a table's own interval", async () => {
  const db = await fixture({
    source: numbered('hourly') + numbered('eager'),
    config: { ...QUICK, tableOptions: { hourly: { every: '1h' } } },
  });
  const sslr = db.spawn(['-c']);
  await db.untilEqual('hourly');
  for (const round of [1, 2, 3]) {
    await db.source.sql(`delete from hourly where id = ${round}; delete from eager where id = ${round}`);
    await db.untilEqual('eager');
  }
  expect(await db.target.count('hourly')).toBe(10);
  expect(await sslr.stop()).toMatchObject({ code: 0 });
});
