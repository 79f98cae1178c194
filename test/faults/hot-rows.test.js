// A repair that spans snapshots must bring the rows that are updated again and again while it runs.
import { expect, test } from 'vitest';
import { fixture } from '../support/index.js';

const table = (collation = '') => `create table t (id text ${collation} primary key, u int unique, v int default 0);`;
const varying = { filteredTables: { t: { where: `now() > '2000-01-01'` } } };
const ownTable = (collation) => ({ target: table(collation), manageSchema: false });

test.each([
  ['an update-only job under a varying filter', varying, ['sync', '--updates-only']],
  [
    'the same, where the two sides sort differently',
    { ...varying, ...ownTable('collate "POSIX"') },
    ['sync', '--updates-only'],
  ],
  ['a sync after a reset, under a unique index', ownTable(), ['reset'], ['sync']],
  ['verify --repair', {}, ['verify', '--repair']],
])('%s', async (_, { target, ...config }, ...commands) => {
  const source = `${table()} insert into t select n, n from generate_series(2, 20000, 2) n`;
  const db = await fixture({ source, target, config });
  await db.sync();
  db.configure({ maxSnapshotAge: '400ms', throttlePercentage: 8 });
  await db.source.sql('insert into t select n, n from generate_series(1, 20000, 1000) n');
  const hot = Array.from({ length: 20 }, (_, n) => `'${1 + 1000 * n}'`).join();

  let isRunning = true;
  const writing = (async () => {
    while (isRunning) await db.source.sql(`update t set v = v + 1 where id in (${hot}); select pg_sleep(0.02)`);
  })();
  try {
    for (const args of commands) await db.exits(0, args);
  } finally {
    isRunning = false;
    await writing;
  }
  expect(await db.target.count(`t where id in (${hot})`)).toBe(20);
});
