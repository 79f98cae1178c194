import { expect, test } from 'vitest';
import { fixture, NOTHING, until } from '../support/index.js';
import { arrives, counted, follow, LARGE, probing, ROWS, stateOf, statusOf, turns } from './support.js';

test('recent rows arrive by a probe, which moves neither the cursor nor syncedAt, and a one-shot run is exact', async () => {
  const { db, daemon } = await probing();
  const [before, { snapshot }] = [await statusOf(db), await stateOf(db)];
  await db.source.sql(`update t set v = 'old' where id = 5; delete from t where id = 6;
    insert into t values (${ROWS + 1}, 'new'); update t set v = 'recent' where id = ${ROWS - 1000}`);
  await arrives(db, `v = 'new'`);
  await turns(db);
  expect(await db.target.column(`select v from t where v <> 'v' order by id`)).toEqual(['recent', 'new']);
  const after = await statusOf(db);
  expect(after).toMatchObject({ phase: 'replicating', rows: ROWS + 1, syncedAt: before.syncedAt });
  expect(after.probedAt > before.probedAt).toBe(true);
  expect((await stateOf(db)).snapshot).toBe(snapshot);
  expect((await db.exits(0, ['status'])).stdout).toContain('PROBED AT');

  expect((await daemon.stop()).code).toBe(0);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1, deleted: 1 });
  await db.expectEqual('t');
});

test('a row that commits after later ones arrives by a probe', async () => {
  const { db } = await probing();
  const late = db.source.session();
  await late.sql('set track_counts = off');
  await late.sql(`begin; insert into t values (${ROWS + 1}, 'late')`);
  await db.source.sql(`insert into t select n, 'early' from generate_series(${ROWS + 2}, ${ROWS + 3000}) n`);
  await arrives(db, `v = 'early'`);
  await turns(db);
  await late.sql('commit');
  await db.untilEqual('t');
});

test('no scan begins while the probes explain the counters, and one does when they do not', async () => {
  const { db } = await probing();
  const { snapshot } = await stateOf(db);
  for (let n = 1; n <= 3; n++) {
    await counted(db, `insert into t values (${ROWS + n}, 'new'); update t set v = 'recent' where id = ${ROWS - n}`);
    await db.untilEqual('t');
  }
  await turns(db);
  expect(await stateOf(db)).toMatchObject({
    snapshot,
    detail: expect.not.objectContaining({ scan: expect.anything() }),
  });

  for (const change of [
    `update t set v = 'old' where id = 1`,
    'delete from t where id = 2',
    `insert into t values (0, 'low')`,
    'truncate t',
  ]) {
    await counted(db, change);
    await db.untilEqual('t');
  }
});

test('a change that no counter shows, and a row that the target lost, arrive with the rescan', async () => {
  const { db } = await probing({ config: { rescanInterval: '1500ms' } });
  await db.target.sql('delete from t where id = 7');
  await db.source.sql(`update t set v = 'unseen' where id = 1`);
  await db.untilEqual('t');
});

test('scanInterval holds back the scan, and not the probes', async () => {
  const db = await fixture({
    source: LARGE,
    config: { probe: true, waitBetweenJobs: '30ms', tableOptions: { t: { scanInterval: '1h' } } },
  });
  await db.sync();
  await counted(db, `update t set v = 'old' where id = 1; insert into t values (${ROWS + 1}, 'new')`);
  follow(db);
  await arrives(db, `v = 'new'`);
  await turns(db);
  expect(await db.target.count(`t where v = 'old'`)).toBe(0);
});

const RANDOM = (
  columns,
  more = '',
) => `create table t (id uuid primary key default md5(random()::text)::uuid, v text default 'v', ${columns});
  insert into t (n) select generate_series(1, ${ROWS}); ${more}; analyze t`;
const TIMES = `n int, created_at timestamptz default clock_timestamp(), updated_at timestamptz default clock_timestamp()`;

test.each([
  [
    'an indexed updated_at',
    RANDOM(TIMES, 'create index on t (created_at); create index on t (updated_at desc)'),
    {},
    'index on updated_at',
    `updated_at = now() where n = 1`,
  ],
  [
    'an indexed created_at',
    RANDOM(TIMES, 'create index on t (created_at)'),
    {},
    'index on created_at',
    `n = 0 where n = ${ROWS}`,
  ],
  [
    'the column that the config names',
    RANDOM(TIMES, 'create index on t (updated_at); create index on t (n)'),
    { tableOptions: { t: { probe: 'n' } } },
    'index on n',
    `n = ${ROWS + 9} where n = 1`,
  ],
  ['the last pages', RANDOM('n int'), {}, 'its last pages', `n = 0 where n = ${ROWS}`],
])('a table with a random key is probed by %s', async (_, source, config, said, assignment) => {
  const { db } = await probing({ source, config });
  expect((await db.exits(0, ['check'])).stdout).toContain(said);
  const { snapshot } = await stateOf(db);
  await db.source.sql(`insert into t (n, v) values (${ROWS + 1}, 'new'); update t set v = 'changed', ${assignment}`);
  await db.untilEqual('t');
  expect((await stateOf(db)).snapshot).toBe(snapshot);
});

test('check says what a scan costs and which index would help, and that statement runs', async () => {
  const db = await fixture({ source: RANDOM(TIMES), config: { probe: true } });
  const { stdout } = await db.exits(0, ['check']);
  expect(stdout).toMatch(/A scan reads [\d.]+ MB, in about [\d.]+ s/);
  await db.source.sql(/CREATE INDEX .*/.exec(stdout)[0]);
  expect((await db.exits(0, ['check'])).stdout).toMatch(/index on updated_at\n(?! +They)/);
});

test('a probe keeps to the filter and the masks, and goes by no masked column', async () => {
  const { db, daemon } = await probing({
    source: `create table t (id int primary key, v text, updated_at timestamptz default '2001-02-03Z');
      insert into t select n, 'v' from generate_series(1, 200) n; create index on t (updated_at)`,
    config: {
      tableOptions: { t: { probe: 'updated_at' } },
      filteredTables: { t: { where: 'id % 2 = 0' } },
      dataRules: { v: { value: 'masked' }, updated_at: 'null' },
    },
  });
  await db.source.sql(`insert into t values (201, 'RAW'), (202, 'RAW')`);
  await arrives(db, 'id = 202');
  expect(await db.target.sql('select * from t where id > 200')).toEqual([{ id: 202, v: 'masked', updated_at: null }]);
  expect(daemon.stderr).toMatch(/warn .*"probe" names updated_at/);
  expect(daemon.stderr).not.toContain('2001-02');
});

test('a probe that names no column of the table fails it', async () => {
  const db = await fixture({ source: LARGE, config: { tableOptions: { t: { probe: 'changed' } } } });
  expect((await db.failures())['public.t']).toContain('"probe" names the column changed');
});

test.each([
  ['"consistent" is set', { config: { consistent: true } }],
  ["the target's constraints", { target: 'create table t (id int primary key, v text, mine int unique)' }],
])('a table is not probed where %s', async (reason, { config, target }) => {
  const db = await fixture({ source: LARGE, target, config: { probe: true, waitBetweenJobs: '30ms', ...config } });
  await db.sync();
  const daemon = follow(db);
  await counted(db, `update t set v = 'old' where id = 1`);
  await arrives(db, `v = 'old'`);
  expect(daemon.stderr).toContain(`It is not probed, as ${reason}`);
  expect((await statusOf(db)).probedAt).toBe(null);
});

test('a new column or index on the source is followed, and the probes go on', async () => {
  const { db } = await probing({ config: { resyncOnSchemaChange: true } });
  await db.source.sql('alter table t add w int default 7; create index by_v on t (v)');
  await until(() => db.target.exists('by_v'));
  await db.untilEqual('t');
  const { probedAt } = await statusOf(db);
  await until(async () => (await statusOf(db)).probedAt > probedAt);
});

test('without probe, -c suggests it once for a table whose scan is slow', async () => {
  const config = { waitBetweenJobs: '30ms', filteredTables: { t: { where: `id <> 9 or pg_sleep(0.6)::text = ''` } } };
  const db = await fixture({ source: LARGE, config });
  await db.sync();
  const daemon = follow(db);
  await turns(db, 3);
  expect((await daemon.stop()).stderr.match(/With "probe": true/g)).toHaveLength(1);
});
