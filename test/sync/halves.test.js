// Update-only jobs, delete-only jobs and tables without a key keep their promises where counts could mislead them.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { hold, WAITS } from '../faults/scene.js';
import { fixture, NOTHING, numbered, proxyFor, quietCluster, until } from '../support/index.js';

const sourceServer = await quietCluster();

const TABLES = {
  keyed: numbered('t', 100),
  keyless: `create table t as select n as id, md5(n::text) as v from generate_series(1, 100) n`,
};

test.each(Object.keys(TABLES))('an update-only job brings back rows that a %s target lost', async (kind) => {
  const db = await fixture({ sourceServer, source: TABLES[kind], config: { syncDeletes: false } });
  await db.sync();
  await db.source.sql('delete from t where id <= 10');
  await db.target.sql('delete from t where id > 95');
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 5 });

  // A delete-only job in between sees the loss, but cannot mend it.
  await db.target.sql('delete from t where id > 90');
  expect(await db.sync('--deletes-only')).toEqual({ ...NOTHING, deleted: 10 });
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 10 });
  await db.expectEqual('t');
});

test.each(['add extra int default 7', 'alter id type bigint using id * 2'])(
  'without a key, an update-only job leaves "%s" to a full sync, and says so',
  async (change) => {
    const db = await fixture({ sourceServer, source: TABLES.keyless, config: { resyncOnSchemaChange: true } });
    await db.sync();
    const contents = `select string_agg(t::text, ' ' order by id) from t`;
    const before = await db.target.value(contents);
    await db.source.sql(`alter table t ${change}`);
    expect((await db.failures('--updates-only'))['public.t']).toContain('one sync with both updates and deletes');
    expect(await db.target.value(contents)).toBe(before);
    await db.sync();
    await db.expectEqual('t');
  },
);

test('without a key, equal counts hide neither kept rows nor rows that were swapped on the target', async () => {
  const db = await fixture({ sourceServer, source: TABLES.keyless });
  await db.sync();
  await db.source.sql('delete from t where id <= 10');
  await db.sync('--updates-only');
  await db.target.sql('delete from t where id > 90');
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 10, deleted: 10 });

  await db.target.sql(`delete from t where id = 50; insert into t values (0, 'a stranger')`);
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 1, deleted: 1 });
  await db.expectEqual('t');
});

test('without a key, appended rows arrive though a rewrite moves them behind the scan', async (context) => {
  const db = await fixture({
    sourceServer,
    source: `create table t (n int) with (fillfactor = 10); insert into t select generate_series(1, 60000)`,
    config: { syncDeletes: false, throttlePercentage: 50 },
  });
  if ((await db.source.version()) < 14) context.skip('Before 14, such a table is read in one statement');
  await db.sync();
  await db.source.sql('insert into t select generate_series(60001, 60010); delete from t where n between 11 and 60000');
  const proxy = await proxyFor(db, 'source');
  const rewrites = [];
  proxy.onData = (direction, chunk) => {
    if (rewrites.length > 0 || !chunk.includes('r.tid <')) return;
    // The answer to the first slice is held back until the rewrite has been waiting for long enough to be noticed.
    proxy.stall('toClient');
    rewrites.push(db.source.session().sql('vacuum full t'));
    void until(() => db.source.count('pg_locks where not granted')).then(() => setTimeout(() => proxy.resume(), 500));
  };
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 10 });
  expect(await Promise.all(rewrites)).toHaveLength(1);
});

test('without a key, an append is not compared when an older transaction ends', async () => {
  const db = await fixture({ sourceServer, source: `${TABLES.keyless}; create table other (n int)` });
  const proxy = await proxyFor(db, 'source', { record: true });
  const hashesRows = async () => {
    proxy.resetCounts();
    await db.sync('t');
    await db.expectEqual('t');
    return proxy.recorded('toServer').includes('hashtextextended(row(');
  };
  const older = db.source.session();
  for (let round = 0; round < 2; round++) {
    await older.sql('begin; insert into other values (1)');
    await db.source.sql(`insert into t values (101, 'seen')`);
    expect(await hashesRows()).toBe(false);
    await older.sql('commit');
    await db.source.sql(`insert into t values (102, 'new')`);
    expect(await hashesRows()).toBe(false);
  }

  // A savepoint's id looks as if it had been seen, and its update leaves the count as it was.
  await older.sql(`begin; savepoint s; update t set v = 'late' where id = 1`);
  await db.source.sql(`insert into t values (103, 'seen')`);
  expect(await hashesRows()).toBe(false);
  await older.sql('commit');
  expect(await hashesRows()).toBe(true);
});

test.each(['create index', 'create index concurrently'])('%s on the source does not void a pass', async (build) => {
  const db = await fixture({
    sourceServer,
    source: `${numbered('t', 3000)}
      create function waits() returns bool language sql set lock_timeout = 0 as 'select ${WAITS}'`,
    config: { filteredTables: { t: { where: 'waits()' } } },
  });
  await db.sync();
  await db.source.sql(`update t set v = 'new' where id % 100 = 0`);
  const brake = await hold(db.source);
  const pass = db.exits(0, [], { env: { LOG_LEVEL: 'debug' } });
  await brake.reached();
  const built = db.source.session().sql(`${build} on t (v)`);
  // A concurrent build waits for the pass's snapshot, which the guard notices within two of its looks.
  await (build === 'create index' ? built : sleep(2000));
  await brake.release();
  expect((await pass).stderr).not.toMatch(/Run again|Trying again/);
  await built;
  await db.expectEqual('t');
});

test('an update-only job fails a declared key that repeats, although a kept row makes up the count', async () => {
  const db = await fixture({
    source: `create table t (k int, v text); insert into t values (1, 'old'), (2, 'x')`,
    config: { tableOptions: { t: { key: ['k'] } } },
  });
  await db.sync();
  await db.source.sql(`delete from t where k = 2; insert into t values (1, 'repeat')`);
  expect((await db.failures('--updates-only'))['public.t']).toContain('is not unique');
  expect(await db.target.column('select v from t order by k')).toEqual(['old', 'x']);
});

test('an update-only job fails where the target ends up with fewer rows than the source', async () => {
  const db = await fixture({
    source: `create table t (k text primary key); insert into t values ('1.0')`,
    target: `create table t (k text primary key); create function one() returns trigger language plpgsql as
      $$ begin return case when exists (select from t where k::numeric = new.k::numeric) then null else new end; end $$;
      create trigger one before insert on t for each row execute function one()`,
    config: { manageSchema: false },
  });
  await db.sync();
  await db.source.sql(`insert into t values ('1.00')`);
  expect((await db.failures('--updates-only'))['public.t']).toContain("do not match the source's 2");
});

test.each([
  ['a new column in your own table', '--deletes-only', 'alter table t add b int default 1', false],
  ['a new column in your own table', '--updates-only', 'alter table t add b int default 1', false],
  ['a renamed label', '--deletes-only', `alter type state rename value 'a' to 'b'`, true],
  ['a new attribute', '--deletes-only', 'alter type pair add attribute y int', true],
])('without a key, %s stops a job with %s', async (_, flag, change, manageSchema) => {
  const schema = `create type state as enum ('a'); create type pair as (x int); create table t (s state, p pair);`;
  const db = await fixture({
    source: `${schema} insert into t values ('a', row(1))`,
    target: schema,
    config: { manageSchema, resyncOnSchemaChange: true },
  });
  await db.sync();
  await db.source.sql(change);
  if (!manageSchema) await db.target.sql('alter table t add b int');
  expect((await db.failures(flag))['public.t']).toContain('Run one sync with both');
  expect(await db.target.count('t')).toBe(1);
  await db.sync();
  await db.expectEqual('t');
});

test('the rows that an update-only job keeps lose no value to a new enum or a new type', async () => {
  const db = await fixture({
    source: `create type state as enum ('open', 'gone'); create table t (id int primary key, s state, v text);
      insert into t values (1, 'open', '1'), (2, 'gone', 'n/a')`,
    config: { resyncOnSchemaChange: true },
  });
  await db.sync();
  await db.source.sql(`delete from t where id = 2; create type fresh as enum ('open', 'paid');
    alter table t alter s type fresh using s::text::fresh; drop type state`);
  await db.source.sql('alter type fresh rename to state');
  await db.sync('--updates-only');
  await db.source.sql('alter table t alter v type int using v::int');
  expect((await db.failures('--updates-only'))['public.t']).toContain('would lose');
  expect(await db.target.sql('select s, v from t where id = 2')).toEqual([{ s: 'gone', v: 'n/a' }]);
});

test('without a key, an update-only job follows a dropped column', async () => {
  const db = await fixture({
    source: 'create table t as select 1 as a, 2 as b',
    config: { resyncOnSchemaChange: true },
  });
  await db.sync();
  await db.source.sql('alter table t drop b; insert into t values (3)');
  expect((await db.sync('--updates-only')).inserted).toBe(1);
  await db.expectEqual('t');
});
