import { expect, test } from 'vitest';
import { fixture, proxyFor, until } from '../support/index.js';
import { fill, table } from './scene.js';

const SOURCE = `
  ${table('plain', 50)} ${table('gate', 50)} ${table('filtered', 50)}
  create table parted (id int primary key, v int, pad text) partition by range (id);
  create table low partition of parted for values from (1) to (26);
  create table high partition of parted for values from (26) to (51);
  ${fill('parted', 1, 50)}`;

// To an older snapshot, a table that was rewritten looks empty. The rows are the same after each rewrite, so any
// write to the target is a mistake.
test.for([
  ['the table', 'plain', 'plain', 50],
  ['a partition', 'parted', 'low', 25],
  ['a table that the filter reads', 'filtered', 'gate', 50],
])('rewriting %s between any two statements of a pass changes nothing', async ([, name, rewritten, rows]) => {
  const filteredTables = name === 'filtered' ? { filtered: { where: 'id in (select id from gate)' } } : undefined;
  const config = { tables: [name], filteredTables, waitBetweenJobs: '1ms', rescanInterval: '1ms' };
  const db = await fixture({ source: SOURCE, config });
  await db.sync();
  const versions = () => db.target.column(`select xmin::text from ${name} order by id`);
  const before = await versions();
  const proxy = await proxyFor(db, 'source');
  const migrator = db.source.session();
  const blocked = () => db.source.count(`pg_locks where relation = '${rewritten}'::regclass and not granted`);
  db.spawn(['-c']);

  for (let round = 0; round < 24; round++) {
    await new Promise((resolve) => {
      let left = 1 + ((round * 5) % 12);
      proxy.onData = (direction) => direction === 'toServer' && --left === 0 && resolve(proxy.stall('toServer'));
    });
    let done = false;
    const statement =
      round % 4 === 3 ? `vacuum full ${rewritten}` : `truncate ${rewritten}; ${fill(rewritten, 1, rows)}`;
    const rewrite = migrator.sql(statement).finally(() => (done = true));
    await until(async () => done || (await blocked()), { interval: 2 });
    proxy.resume();
    await rewrite;
  }
  expect(await versions()).toEqual(before);
  await db.source.sql(`update ${name} set v = 1 where id = 1`);
  await db.untilEqual(name);
  expect((await versions()).slice(1)).toEqual(before.slice(1));
});
