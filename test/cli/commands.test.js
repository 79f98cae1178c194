import fs from 'node:fs';
import path from 'node:path';
import { parse } from 'jsonc-parser';
import { expect, test } from 'vitest';
import { loadConfig, status, sync } from '../../dist/index.js';
import { fixture, needTool, proxyFor, start, until, urlOf } from '../support/index.js';
import { BRISK, logged, pathWithSslr, SHOP } from './support.js';

test('a new user gets from init through check and sync to status', async () => {
  const db = await fixture({
    source: `${SHOP}
      create schema "Sales"; create table "Sales"."a*.b" (id int primary key);
      create table events (id int primary key) partition by range (id);
      create table events_1 partition of events default;
      create view big_orders as select * from orders;
      create table "pay\n*/roll" (id int); revoke all on "pay\n*/roll" from public;
      create table schema_migrations (version text); create table ar_internal_metadata (key text);
      create table django_migrations (id int); create table _prisma_migrations (id text);
      create table migrations (id int, migration text, batch int);
      create table "Sales".migrations (id int primary key, bird text);`,
  });
  await db.source.sql(`revoke all on "pay\n*/roll" from ${db.reader.user}`);
  const file = path.join(db.dir, 'sslr.json');
  const before = fs.readFileSync(file, 'utf8');
  expect((await db.exits(1, ['init'])).stderr).toContain('exists already');
  expect(fs.readFileSync(file, 'utf8')).toBe(before);
  fs.rmSync(file);

  const init = await db.exits(0, ['init', '--source', db.sourceUrl, '--target', db.targetUrl]);
  const written = fs.readFileSync(file, 'utf8');
  const env = { SOURCE_PASSWORD: db.reader.password, TARGET_PASSWORD: db.target.login.password };
  for (const [name, secret] of Object.entries(env)) {
    expect(written + init.stdout + init.stderr).not.toContain(secret);
    expect(init.stdout).toContain(name);
  }
  expect(parse(written).tables).toEqual(['"Sales"."a*.b"', '"Sales".migrations', 'customers', 'events', 'orders']);
  expect(written).toMatch(/big_orders/);

  await db.exits(0, ['check'], { env });
  const targetOnly = { env: { TARGET_PASSWORD: env.TARGET_PASSWORD } };
  expect((await db.exits(4, ['status', '--max-lag', '1h'], targetOnly)).stdout).toMatch(/^STALE/);
  expect(await db.target.count(`pg_class where relnamespace = 'public'::regnamespace`)).toBe(0);

  const synced = await db.exits(0, [], { env });
  expect(synced).toMatchObject({ stdout: '', stderr: expect.stringMatching(/Synced 5 tables in .*: 70 inserted/) });
  await db.expectEqual('orders');

  const fresh = await db.exits(0, ['status', '--max-lag', '1h'], targetOnly);
  expect(fresh.stdout).toMatch(/^OK: 5 tables within 1h.*\npublic.orders +replicating +50 /s);
  const stale = await db.exits(4, ['status', '--json', '--max-lag', '1ms', 'orders'], targetOnly);
  expect(stale.json).toMatchObject({
    cutoverCompletedAt: null,
    tables: [{ table: 'public.orders', phase: 'replicating', rows: 50, lagSeconds: expect.any(Number), error: null }],
  });
});

test('dry run, verify and reset tell what they found, with no config file', async () => {
  const db = await fixture({ source: SHOP });
  fs.rmSync(path.join(db.dir, 'sslr.json'));
  const env = { SOURCE_DB_URL: db.sourceUrl, TARGET_DB_URL: db.targetUrl };
  const plan = await db.exits(0, ['sync', '--dry-run', 'orders'], { env });
  expect(plan.stdout).toMatch(/public.orders: 50 to insert\n {2}create table/i);
  await db.exits(0, ['sync', 'orders'], { env });

  await db.target.sql('update orders set total = 0 where id = 7');
  expect((await db.exits(4, ['verify', 'orders'], { env })).stdout).toMatch(/public.orders +differs +0 +0 +1 +0\n.*7/s);
  expect((await db.exits(0, ['verify', '--repair', 'orders'], { env })).stdout).toContain('1 repaired');

  expect((await db.exits(2, ['reset', '--drop', 'orders'], { env })).stderr).toContain('--yes');
  expect(await db.target.exists('orders')).toBe(true);
  expect((await db.exits(0, ['reset', '--drop', '--yes', 'orders'], { env })).stdout).toBe('public.orders: dropped\n');
  expect(await db.target.exists('orders')).toBe(false);
});

test('on a terminal, reset --drop asks and status --watch redraws', async (context) => {
  const script = needTool(context, 'script');
  const db = await fixture({ source: SHOP });
  await db.sync();
  const env = { PATH: pathWithSslr(db.dir), TERM: 'xterm', NO_COLOR: '1' };
  const onTerminal = (line, input) => start(script, ['-qec', line, '/dev/null'], { cwd: db.dir, env, input });

  expect(await onTerminal('sslr reset --drop orders', 'n\n').exited).toMatchObject({ code: 3 });
  expect(await db.target.exists('orders')).toBe(true);
  expect(await onTerminal('sslr reset --drop orders', 'y\n').exited).toMatchObject({ code: 0 });
  expect(await db.target.exists('orders')).toBe(false);

  const watch = onTerminal('echo $$; exec sslr status --watch');
  await until(() => /\[\dA.*public.customers +replicating +20 .*[▁-█]{2}/s.test(watch.stdout));
  process.kill(parseInt(watch.stdout), 'SIGINT');
  expect((await watch.exited).code).toBe(0);
  expect(watch.stdout).not.toMatch(/\[\d+m/);
});

test('one signal interrupts a pass with exit 3, and a second ends a slow stop', async () => {
  const db = await fixture({
    source: SHOP,
    config: { filteredTables: { orders: { where: 'pg_sleep(3) is not null' } } },
  });
  const sleepers = () =>
    db.source.count(`pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'`);
  const proxy = await proxyFor(db, 'source');
  const waiting = async () => {
    const run = db.spawn(['sync', 'orders']);
    await until(sleepers);
    return run;
  };
  const first = await (await waiting()).stop('SIGINT');
  expect(first).toMatchObject({ code: 3, stderr: expect.stringContaining('Interrupted by SIGINT') });
  await until(async () => (await sleepers()) === 0);

  const second = await waiting();
  proxy.stall();
  await until(() => !second.child.kill('SIGTERM'));
  expect(await second.exited).toMatchObject({ code: 3, stderr: expect.stringContaining('stopped at once') });
});

test('SIGHUP takes a good config, and keeps the old one over a wrong or refused one', async () => {
  const db = await fixture({ source: SHOP, config: { ...BRISK, tables: ['customers'] } });
  const run = db.spawn(['-c', '--json']);
  await logged(run, /customers: 20 inserted/);

  db.configure({ tabels: ['orders'] });
  run.child.kill('SIGHUP');
  await logged(run, /Did you mean "tables".*going on with the old one/s);
  db.configure({ tabels: undefined, source: urlOf(db.reader, { password: 'wrong' }) });
  run.child.kill('SIGHUP');
  await logged(run, /password.*going on with the old one/s);
  await db.source.sql('delete from customers where id = 1');
  await db.untilEqual('customers');

  db.configure({ source: db.sourceUrl, sourcePasswordCommand: 'exit 1' });
  run.child.kill('SIGHUP');
  await logged(run, /password command.*going on with the old one/s);

  db.configure({ sourcePasswordCommand: undefined, tables: ['*'] });
  run.child.kill('SIGHUP');
  await logged(run, /orders: 50 inserted/);
  expect((await run.stop()).code).toBe(0);
  expect(run.json.tables).toMatchObject([
    { table: 'public.customers', inserted: 20, deleted: 1 },
    { table: 'public.orders', inserted: 50 },
  ]);
});

test('workers share the tables, repeat no pass, and take over from one that dies', async () => {
  const db = await fixture({ source: SHOP, config: { waitBetweenJobs: '1h' } });
  await db.sync();
  const config = await loadConfig(db.configure({ waitBetweenJobs: '1s', rescanInterval: '0' }));
  const stop = new AbortController();
  const passes = [];
  let cycles = 0;
  const began = performance.now();
  const onEvent = (event) => {
    if (event.type === 'table' && event.result.table === 'public.orders') passes.push(event);
    if (event.type === 'cycle') cycles++;
  };
  const workers = [1, 2, 3].map(() => sync(config, { continuous: true, signal: stop.signal, onEvent }));
  await until(() => passes.length >= 4 && cycles >= 9);
  stop.abort();
  await Promise.all(workers);
  // Three workers that ignored each other would make three passes a second. A slow machine only makes fewer.
  expect(passes.length).toBeLessThanOrEqual(((performance.now() - began) / 1000) * 1.5 + 1);

  db.configure(BRISK);
  await db.source.sql('update orders set total = -total');
  const holder = db.target.session();
  await holder.sql('begin; select from orders for update');
  const doomed = db.spawn(['-c']);
  await until(() =>
    db.targetAdmin.count(`pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`),
  );
  const heir = db.spawn(['-c']);
  await db.source.sql('delete from customers where id < 5');
  await db.untilEqual('customers');
  await doomed.stop('SIGKILL');
  await holder.sql('rollback');
  await db.untilEqual('orders');
  expect((await heir.stop()).code).toBe(0);
  expect((await status(config)).tables.map(({ error }) => error)).toEqual([null, null]);
});
