import { expect, test } from 'vitest';
import { fixture, privateCluster, proxyFor, until } from '../support/index.js';
import { atByte, hold, locked, migrate, table, WAITS } from './scene.js';

test('DDL gets its lock while a statement of sslr is running', async () => {
  const db = await fixture({ source: table('t', 100), config: { filteredTables: { t: { where: WAITS } } } });
  const brake = await hold(db.source);
  const pass = db.sync();
  await brake.reached();
  await migrate(db);
  await brake.release();
  await pass;
  await db.expectEqual('t');
});

test('an index is built concurrently while sslr sleeps off its throttle', async () => {
  const db = await fixture({ source: table('t', 100_000), config: { throttlePercentage: 5 } });
  db.spawn([]);
  await locked(db);
  await db.source.sql(`set lock_timeout = '2s'`);
  await db.source.sql('create index concurrently on t (v)');
  expect(await db.source.count(`pg_index where indrelid = 't'::regclass and indisvalid`)).toBe(2);
});

test('DDL gets its lock while the target is stalled', async () => {
  const db = await fixture({ source: table('t', 100_000) });
  const proxy = await proxyFor(db, 'target');
  const pass = db.sync();
  await atByte(proxy, 'toServer', 100_000, () => proxy.stall());
  await locked(db);
  await migrate(db);
  proxy.resume();
  await pass;
  await db.expectEqual('t');
});

test('a stalled target does not keep a source transaction open past maxSnapshotAge', async () => {
  const db = await fixture({ source: table('t', 100_000), config: { maxSnapshotAge: '1s' } });
  const proxy = await proxyFor(db, 'target');
  const pass = db.sync();
  await atByte(proxy, 'toServer', 100_000, () => proxy.stall());
  const open = `pg_stat_activity where usename = '${db.reader.user}' and xact_start is not null`;
  await until(async () => (await db.source.count(open)) === 0, { timeout: 8000 });
  proxy.resume();
  await pass;
  await db.expectEqual('t');
});

test.for([
  ['SIGTERM', ['-c'], 0],
  ['SIGINT', ['sync'], 3],
])('%s cancels the running statements on both servers', async ([signal, args, code]) => {
  const db = await fixture({
    source: table('a', 10) + table('b', 10),
    config: { filteredTables: { a: { where: WAITS } } },
  });
  await db.sync();
  await db.source.sql('update a set v = 1; update b set v = 1');
  await db.target.sql(`alter table b add check (${WAITS})`);
  const brakes = [await hold(db.source), await hold(db.target)];
  const run = db.spawn(args);
  for (const brake of brakes) await brake.reached();
  expect((await run.stop(signal)).code, run.stderr).toBe(code);
  for (const brake of brakes) await until(async () => (await brake.waiting()) === 0, { timeout: 10_000 });
});

test("the role's own timeouts of a second do not end a slower pass", async () => {
  const slow = 'id <> 1 or pg_sleep(1.2) is not null';
  const db = await fixture({ source: table('t', 5000), config: { filteredTables: { t: { where: slow } } } });
  await db.source.sql(`
    alter role ${db.reader.user} set statement_timeout = '1s';
    alter role ${db.reader.user} set idle_in_transaction_session_timeout = '1s'`);
  const proxy = await proxyFor(db, 'target');
  void atByte(proxy, 'toServer', 100_000, () => {
    proxy.stall();
    setTimeout(() => proxy.resume(), 1500);
  });
  expect((await db.exits(0, ['sync'])).stderr).not.toMatch(/timeout/);
  await db.expectEqual('t');
});

test("under -c with disableUserTriggers, the target's autovacuum of a busy table finishes", async () => {
  const targetServer = await privateCluster({ settings: { autovacuum_naptime: '1s', deadlock_timeout: '200ms' } });
  const db = await fixture({
    targetServer,
    source: table('t', 10_000),
    config: { disableUserTriggers: true, waitBetweenJobs: '20ms' },
  });
  await db.sync();
  // A pause after every page makes the vacuum outlast many passes.
  await db.target.sql(`
    create function nothing() returns trigger language plpgsql as $$ begin return null; end $$;
    create trigger nothing after update on t for each row execute function nothing();
    alter table t set (autovacuum_vacuum_threshold = 1, autovacuum_vacuum_scale_factor = 0,
      autovacuum_vacuum_cost_limit = 1, autovacuum_vacuum_cost_delay = 5, autovacuum_analyze_threshold = 1000000)`);
  await db.source.sql('update t set v = 1');
  const daemon = db.spawn(['-c']);
  await until(async () => {
    await db.source.sql('update t set v = v + 1 where id = 1');
    return daemon.stderr.includes('while the target vacuums');
  });
  const vacuums = () => db.target.value(`select pg_stat_get_autovacuum_count('t'::regclass)::int`);
  const before = await vacuums();
  await db.source.sql('update t set v = v + 1 where id = 1');
  await until(async () => (await vacuums()) > before);
  expect(targetServer.log()).not.toContain('canceling autovacuum');
  await db.target.sql(
    'alter table t reset (autovacuum_vacuum_threshold, autovacuum_vacuum_scale_factor, autovacuum_vacuum_cost_limit)',
  );
  await db.untilEqual('t');
});
