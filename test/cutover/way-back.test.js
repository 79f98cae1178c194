// After a cutover the old database follows the new one, and the application can go back to it.
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { mustRun, needTool, privateCluster, start, until, urlOf, versionsOf } from '../support/index.js';
import { hosted, MIGRATION, movable, shop, SHOP, TABLES, WRITE } from './move.js';

const move = movable();

const PGBENCH = ['accounts', 'branches', 'tellers', 'history'].map((name) => `pgbench_${name}`);
const CLIENTS = 2;

/** Runs pgbench as the application until a freeze cuts it off. Resolves to how many commits were answered. */
async function load(db, pgbench, side) {
  const session = db.as(side, db.names.shop);
  const before = await session.count('pgbench_history');
  const flags = ['--no-vacuum', '--log', `--log-prefix=${side}`, `--client=${CLIENTS}`, '--rate=50', '--time=170'];
  const run = start(pgbench, [...flags, session.url], { cwd: db.dir });
  await until(async () => (await session.count('pgbench_history')) > before);
  return async () => {
    await run.exited;
    const lines = fs.readFileSync(path.join(db.dir, `${side}.${run.child.pid}`), 'utf8').split('\n');
    return lines.filter((line) => /^\d+ \d+ \d+ /.test(line)).length;
  };
}

test('under pgbench and with no superuser, a database moves to the newest version and comes back', async (context) => {
  const pgbench = needTool(context, 'pgbench');
  const db = await hosted(move, context, { targetServer: await privateCluster({ bin: undefined }) });
  const app = (side) => db.as(side, db.names.shop);
  await mustRun(pgbench, ['--initialize', '--quiet', '--foreign-keys', app('source').url]);
  await db.onSource(`create extension pg_visibility; grant pg_stat_scan_tables to ${db.reader.user}`);
  await db.exits(0, ['schema', '--roles', '--full', '--apply']);
  await db.setPasswords(db.names.shop);
  let acknowledged = 0;
  async function expectArrived(side, answered) {
    const before = acknowledged + (await answered());
    acknowledged = await app(side).count('pgbench_history');
    // A commit can land just as its session is ended, and go unanswered.
    expect(acknowledged - before).toBeGreaterThanOrEqual(0);
    expect(acknowledged - before).toBeLessThanOrEqual(CLIENTS);
    [db.source, db.target] = [app('source'), app('target')];
    await db.expectAllEqual(PGBENCH);
    await app(side).sql(
      `${MIGRATION}; alter table pgbench_accounts add note text; alter table pgbench_accounts drop note`,
    );
  }

  const onOld = await load(db, pgbench, 'source');
  await db.cutover(0, ...db.byUrl);
  await expectArrived('target', onOld);

  const untouched = 'pgbench_accounts where abalance = 0 order by aid limit 1';
  const [{ aid, xmin }] = await db.source.sql(`select aid, xmin::text from ${untouched}`);
  const onNew = await load(db, pgbench, 'target');
  const reverse = ['--reverse', ...db.byUrl];
  const follower = db.spawn(['sync', '-c', ...reverse]);
  await until(async () => (await db.source.count('pgbench_history')) > acknowledged || follower.code !== undefined);
  await expect(app('source').sql('delete from pgbench_history')).rejects.toThrow('read-only');
  expect(await follower.stop()).toMatchObject({ code: 0 });
  await db.exits(0, ['verify', '--sync', ...reverse]);
  await db.exits(0, ['status', '--max-lag', '1h', ...reverse]);
  await db.exits(0, ['cutover', '--dry-run', ...reverse]);
  await db.cutover(0, ...reverse);
  await expectArrived('source', onNew);
  // There was no second first copy.
  expect(await db.source.count(`pgbench_accounts where aid = ${aid} and (xmin = '${xmin}' or abalance <> 0)`)).toBe(1);
  await expect(app('target').sql('delete from pgbench_history')).rejects.toThrow('read-only');
});

async function moved(context, ...flags) {
  const db = await shop(move, context);
  await db.targetAdmin.sql(`grant pg_signal_backend to ${db.target.login.user}`);
  await db.targetAdmin.close();
  await db.source.sql('create rule kept as on update to audit do instead nothing');
  await db.cutover(0, ...(flags.length > 0 ? flags : db.byUrl));
  db.source = db.source.session();
  return Object.assign(db, { reverse: ['--reverse', ...db.byUrl] });
}

test('once it is home, nothing overwrites either database until a reset, and it can move again', async (context) => {
  const db = await moved(context);
  const before = await versionsOf(db.source, 'customers');
  await db.target.sql(
    `${WRITE}; delete from orders where id = 2; alter table customers add tier int default 1; create index on orders (customer)`,
  );
  await db.exits(3, ['sync']);
  await db.exits(2, ['sync', '--reverse']);
  await db.exits(2, ['sync', ...db.byUrl]);
  await db.exits(3, ['sync', '--dry-run', ...db.reverse]);
  expect(await db.source.exists('__sslr_state')).toBe(false);
  expect(await db.failures(...db.reverse)).toHaveProperty(['public.customers']);
  expect(await versionsOf(db.source, 'customers')).toEqual(before);
  await db.exits(0, ['schema', '--full', '--apply', ...db.reverse]);
  await db.sync(...db.reverse);
  await db.expectAllEqual(TABLES);
  await db.exits(0, ['verify', '--reverse']);

  await db.cutover(0, ...db.reverse);
  expect(await db.application(`${WRITE} returning id`)).toMatchObject({ code: 0, stdout: '22\n' });
  for (const args of [
    ['sync'],
    ['cutover', '--yes', ...db.byUrl],
    ['sync', ...db.reverse],
    ['sync', '--adopt', ...db.reverse],
  ])
    expect((await db.exits(3, args)).stderr).toMatch(/The application (went|came) back/);
  expect((await db.exits(0, ['status', '--json'])).json).toHaveProperty('cutoverReversedAt');

  await db.exits(0, ['reset', '--yes']);
  await db.cutover(0, ...db.byUrl);
  [db.source, db.target] = [db.source.session(), db.target.session()];
  await db.target.sql(WRITE);
  expect(await db.sync(...db.reverse)).toEqual({ inserted: 2, updated: 0, deleted: 0 });
  await db.expectAllEqual(TABLES);
});

test('the way back overwrites nothing that only the old database has', async (context) => {
  const db = await moved(context, '--freeze-command', 'true');
  const refusal = async (...flags) => (await db.exits(3, ['sync', '--reverse', ...flags])).stderr;
  expect(await refusal('--freeze-url', urlOf(db.server))).toContain(
    'did not move these tables from the database postgres',
  );
  db.configure({ filteredTables: { orders: { where: 'id < 5' } } });
  expect(await refusal(...db.byUrl)).toContain('"filteredTables"');
  db.configure({ filteredTables: undefined });

  await db.application('update customers set visits = 3 where id = 1');
  expect(await refusal(...db.byUrl)).toMatch(/has taken writes since the cutover.*public\.customers/);
  expect(await db.sync('--adopt', ...db.reverse)).toEqual({ inserted: 0, updated: 1, deleted: 0 });
  expect(await db.isFrozen()).toBe(true);

  await db.application(
    `begin read write; alter database ${db.reader.database} reset default_transaction_read_only; commit`,
  );
  expect(await refusal(...db.byUrl)).toContain('The old database takes writes again');
});

test('there is no way back before a cutover, and none for a table that was masked', async (context) => {
  const db = await shop(move, context);
  const reverse = ['sync', '--reverse', ...db.byUrl];
  expect((await db.exits(3, reverse)).stderr).toContain('No cutover to the target has been completed');
  db.configure({ dataRules: { email: 'unique_email' } });
  await db.cutover(0, ...db.byUrl, '--allow-partial');
  db.configure({ dataRules: undefined });
  expect((await db.exits(3, reverse)).stderr).toMatch(/cannot be copied back: public\.customers/);
});

/** What the debug log shows as each step of a cutover is under way. */
const STEPS = [
  /sslr_rehearsal/,
  /Syncing, and comparing every value/,
  /Building indexes/,
  /Catching up[^]*pg_export_snapshot\(\) as id/,
  /Freezing the source/,
  /in share mode/,
  /in share mode[^]*pg_export_snapshot\(\) as id/,
  /select setval\([^]*"completedAt"/,
  /--after-command: switching/,
  /ready for writes/,
];

test('a kill at each step, in either direction, is recovered by the same command', async (context) => {
  const db = await hosted(move, context, { source: SHOP, targetServer: await privateCluster({ bin: undefined }) });
  await db.exits(0, ['schema', '--roles', '--full', '--apply']);
  await db.setPasswords(db.names.shop);
  const written = [];
  const tryToWrite = (side) =>
    db
      .as(side, db.names.shop)
      .value(`${WRITE} returning id::int`)
      .then(
        (id) => written.push(id),
        () => false,
      );

  for (const [from, to, direction] of [
    ['source', 'target', []],
    ['target', 'source', ['--reverse']],
  ]) {
    const flags = [...direction, ...db.byUrl];
    const command = ['cutover', '--yes', ...flags, '--after-command', 'echo switching; sleep 0.3'];
    for (const [n, step] of STEPS.entries()) {
      const run = db.spawn(command, { env: { LOG_LEVEL: 'debug' } });
      // A step that an earlier run got past before its kill is not taken again.
      run.child.stderr.on(
        'data',
        () => (step.test(run.stderr) || /ready for writes/.test(run.stderr)) && run.child.kill('SIGKILL'),
      );
      await run.exited;
      expect(run.signal ?? run.stderr).toBe('SIGKILL');
      const { cutoverCompletedAt } = (await db.exits(0, ['status', '--json', ...(direction.length > 0 ? flags : [])]))
        .json;
      if (cutoverCompletedAt === null && n % 2 === 0) {
        await db.exits(0, ['cutover', '--abort', ...flags]);
        expect(await tryToWrite(from)).toBeTruthy();
      } else if (cutoverCompletedAt === null) await tryToWrite(from);
      else expect([await tryToWrite(from), await tryToWrite(to)]).toEqual([false, expect.any(Number)]);
    }
    await db.exits(0, command);
    const app = db.as(to, db.names.shop);
    expect(await app.column('select id::int from orders where id > 20 order by 1')).toEqual(written);
    expect(await app.count('audit')).toBe(written.length);
    await app.sql(MIGRATION);
  }
});
