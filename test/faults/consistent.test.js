import { expect, onTestFinished, test } from 'vitest';
import { fixture, mustRun, needTool, proxyFor, start, until } from '../support/index.js';
import { seenUntil, table } from './scene.js';

const SUMS = `
  select (select sum(abalance) from pgbench_accounts)::int as accounts, (select sum(tbalance) from pgbench_tellers)::int as tellers,
         (select sum(bbalance) from pgbench_branches)::int as branches, (select coalesce(sum(delta), 0) from pgbench_history)::int as history`;

test('under pgbench the four sums agree at every read, also across a kill and a cut', async (context) => {
  const pgbench = needTool(context, 'pgbench');
  const db = await fixture({ config: { consistent: true, waitBetweenJobs: '20ms' } });
  await mustRun(pgbench, ['-i', '-q', db.source.url]);
  const proxy = await proxyFor(db, 'target');
  const load = start(pgbench, ['-n', '-c', '2', '-R', '100', '-T', '170', db.source.url]);
  onTestFinished(() => load.stop());
  let daemon = db.spawn(['-c']);
  await until(() => db.target.exists('pgbench_tellers'));

  const watcher = db.target.session();
  const advance = async () => {
    for (let passes = 0; passes < 3; passes++) {
      const before = await watcher.count('pgbench_history');
      await until(async () => (await watcher.count('pgbench_history')) > before);
    }
  };
  const faults = (async () => {
    await advance();
    await daemon.stop('SIGKILL');
    daemon = db.spawn(['-c']);
    await advance();
    proxy.cut();
    await advance();
  })();
  const reads = await seenUntil(faults, async () =>
    [...new Set(Object.values((await db.target.sql(SUMS))[0]))].join(' / '),
  );
  await faults;
  expect(reads.filter((sums) => !/^-?\d+$/.test(sums))).toEqual([]);
  expect(reads.length).toBeGreaterThan(3);

  await load.stop();
  for (const name of ['history', 'tellers', 'branches', 'accounts']) await db.untilEqual(`pgbench_${name}`);
});

test('when one table of a consistent pass fails, none moves', async () => {
  const db = await fixture({ source: table('a', 10) + table('b', 10), config: { consistent: true } });
  await db.sync();
  await db.target.sql('alter table b add check (v = 0)');
  await db.source.sql('update a set v = 1; update b set v = 1');
  await db.exits(3, ['sync']);
  expect(await db.target.count('a where v = 1')).toBe(0);
});
