import { expect, test } from 'vitest';
import { contentsOf, fixture, NOTHING, numbered, proxyFor, quietCluster, until, versionsOf } from '../support/index.js';

const sourceServer = await quietCluster();
const CLEAN = { missing: 0, extra: 0, different: 0, pending: 0 };

async function verify(db, code, ...args) {
  const { equal, tables } = (await db.exits(code, ['verify', '--json', ...args])).json;
  return { equal, ...Object.fromEntries(tables.map((table) => [table.table.replace('public.', ''), table])) };
}

test('verify counts what differs and writes nothing; --repair rewrites only that', async () => {
  const db = await fixture({
    sourceServer,
    source: numbered('t', 3000) + numbered('sound'),
    config: { deleteChunkSize: 1000, minDeleteChunkSize: 20 },
  });
  await db.sync();
  expect(await verify(db, 0)).toMatchObject({ equal: true, t: { ...CLEAN, sample: [] }, sound: CLEAN });

  await db.target.sql(`
    delete from t where id = 1234; insert into t values (-77), (7777); update t set v = null where id in (1, 1500, 3000)`);
  const before = await contentsOf(db.target);
  const report = await verify(db, 4);
  expect(report).toMatchObject({ equal: false, t: { missing: 1, extra: 2, different: 3 }, sound: CLEAN });
  expect(JSON.stringify(report.t.sample)).toMatch(/1234|-77|7777|1500|3000/);
  expect((await db.exits(4, ['verify', 't'])).stdout).toContain('public.t');
  expect(await contentsOf(db.target)).toEqual(before);

  const sound = 't where id not in (1234, -77, 7777, 1, 1500, 3000)';
  const untouched = await versionsOf(db.target, sound);
  await verify(db, 0, '--repair');
  await db.expectEqual('t');
  expect(await versionsOf(db.target, sound)).toEqual(untouched);
});

test('rows changed since the last pass are pending, deleted ones are extra, and --sync settles both', async () => {
  const db = await fixture({ sourceServer, source: numbered('t') });
  await db.sync();
  await db.source.sql(`insert into t values (11); update t set v = 'x' where id <= 2`);
  expect((await verify(db, 0)).t).toMatchObject({ ...CLEAN, pending: 3 });

  await db.source.sql('delete from t where id = 5');
  expect((await verify(db, 4)).t).toMatchObject({ ...CLEAN, pending: 3, extra: 1 });
  expect((await db.exits(4, ['verify'])).stdout).toMatch(/deleted/);

  expect(await verify(db, 0, '--sync')).toMatchObject({ equal: true, t: CLEAN });
  await db.expectEqual('t');
});

test('a transaction that stays open does not make damage pass for pending', async () => {
  const db = await fixture({ sourceServer });
  const slow = db.source.session();
  await slow.sql('begin; select txid_current()');
  await db.source.sql(`${numbered('t')} create table bag as select * from t`);
  await db.sync();
  await db.target.sql(`update t set v = 'damaged' where id = 1; delete from bag where id = 1`);
  expect(await verify(db, 4)).toMatchObject({ t: { ...CLEAN, different: 1 }, bag: { ...CLEAN, missing: 1 } });
});

test('--sync is exact on a source that never rests, and still finds damage', async () => {
  const db = await fixture({ sourceServer, source: numbered('t', 2000) });
  await db.sync();
  await db.target.sql(`update t set v = 'damaged' where id = 1`);
  const sslr = db.spawn(['verify', '--sync', '--json']);
  const churn = `
    update t set v = md5(v) where id = (select 2 + floor(random() * 999)::int);
    update t set id = id + 1000 where id = (select min(id) from t where id > 1000)`;
  await until(async () => (await db.source.sql(churn)) && sslr.code !== undefined, { interval: 2 });
  expect(sslr).toMatchObject({ code: 4 });
  expect(sslr.json.tables).toMatchObject([{ ...CLEAN, different: 1 }]);
});

test('verify tells apart rows whose texts run together, NULL from empty, and duplicates', async () => {
  const db = await fixture({
    sourceServer,
    source: `
      create table t (id int primary key, a text, b text);
      insert into t values (1, '1', '23'), (2, 'x', null), (3, '', ''), (4, 'a,b', 'c'), (5, 'p', 'p'), (6, 'q', 'q');
      create table pairs (a int, b int, primary key (a, b));
      insert into pairs values (1, 23);
      create table bag as values ('a'), ('a'), ('c')`,
  });
  await db.sync();
  await db.target.sql(`
    truncate t, pairs, bag;
    insert into t values (1, '12', '3'), (2, null, 'x'), (3, '', null), (4, 'a', 'b,c'), (5, 'q', 'q'), (6, 'p', 'p');
    insert into pairs values (12, 3);
    insert into bag values ('b'), ('b'), ('c')`);
  expect(await verify(db, 4)).toMatchObject({
    t: { ...CLEAN, different: 6 },
    pairs: { ...CLEAN, missing: 1, extra: 1 },
    bag: { ...CLEAN, missing: 2, extra: 2 },
  });
  await verify(db, 0, '--repair');
  await db.expectAllEqual(['t', 'pairs', 'bag']);
});

test('a table that was never synced does not pass, and nothing is created for it', async () => {
  const db = await fixture({ sourceServer, source: numbered('t') });
  const before = await contentsOf(db.target);
  expect(await verify(db, 4)).toMatchObject({ equal: false, t: { missing: 10 } });
  expect(await contentsOf(db.target)).toEqual(before);
});

test('a few altered rows of a large table are repaired without reading the table', async () => {
  const db = await fixture({ sourceServer, source: numbered('t', 100_000) });
  const proxy = await proxyFor(db, 'source');
  await db.sync();
  await db.target.sql(`update t set v = 'altered' where id % 10000 = 17`);
  proxy.resetCounts();
  await verify(db, 0, '--repair');
  expect(proxy.bytes.toClient).toBeLessThan(200_000);
  await db.expectEqual('t');
  expect(await db.sync()).toEqual(NOTHING);
});

test.each([['--repair'], ['--sync', '--repair']])(
  'in a delete-only job, verify %s reports what it may not put right',
  async (...flags) => {
    const db = await fixture({ sourceServer, source: numbered('t') + numbered('emptied') });
    await db.sync();
    await db.target.sql(`update t set v = 'wrong' where id = 1; insert into t values (77); delete from emptied`);
    db.configure({ syncUpdates: false });
    expect(await verify(db, 4, ...flags)).toMatchObject({
      t: { different: 1, repaired: false },
      emptied: { missing: 10 },
    });
    expect(await db.target.column('select id from t where id = 77')).toEqual([]);
  },
);
