import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { until, urlOf } from '../support/index.js';
import { movable, shop, TABLES, WRITE } from './move.js';

const move = movable();

test('a signal unfreezes; after a kill, --abort does, and a second run finishes', async (context) => {
  const db = await shop(move, context);
  await db.source.sql(`alter database ${db.reader.database} set default_transaction_read_only = off`);
  const setting = `select setconfig from pg_db_role_setting join pg_database d on d.oid = setdatabase where datname = current_database()`;
  const stopFrozen = async (signal) => {
    // The trigger of the switch waits for this lock, so the cutover stays in its pause.
    const run = db.spawn(['cutover', '--yes', ...db.byUrl, ...commands]);
    await until(() => db.has('frozen'));
    const blocker = db.target.session();
    await blocker.sql('begin; lock orders in share mode');
    fs.rmSync(path.join(db.dir, 'frozen'));
    await until(() => db.target.count(`pg_locks where not granted and relation = 'orders'::regclass`));
    expect(await db.isFrozen()).toBe(true);
    await run.stop(signal);
    await blocker.sql('rollback');
    return run;
  };
  const commands = [
    '--freeze-command',
    'touch frozen; while [ -e frozen ]; do sleep 0.05; done',
    '--unfreeze-command',
    'echo x >> undone',
  ];

  expect(await stopFrozen('SIGHUP')).toMatchObject({
    code: 3,
    stderr: expect.stringMatching(/Interrupted.*was unfrozen/),
  });
  expect(await db.isFrozen()).toBe(false);

  await stopFrozen('SIGKILL');
  expect((await db.exits(3, ['cutover', '--abort'])).stderr).toMatch(
    /still be frozen.*--freeze-url.*--unfreeze-command/,
  );
  await db.exits(3, ['cutover', '--abort', '--freeze-url', urlOf(db.server)]);
  expect(await db.isFrozen()).toBe(true);
  await db.exits(0, ['cutover', '--abort', ...db.byUrl, ...commands]);
  expect((await db.application(setting)).stdout).toBe('{default_transaction_read_only=off}\n');
  expect(db.read('undone')).toBe('x\nx\n');
  await db.expectAsBefore();

  await stopFrozen('SIGKILL');
  await db.target.sql('update customers set visits = 8 where id = 3');
  const { stderr } = await db.cutover(3, ...db.byUrl, '--after-command', 'false');
  expect(stderr).toMatch(/Repaired: .*1 different.*is complete and the source stays frozen/s);
  expect(await db.isFrozen()).toBe(true);
  for (let n = 0; n < 2; n++) await db.cutover(0, ...db.byUrl, '--after-command', 'echo x >> switched');
  expect(db.read('switched')).toBe('x\n');
  db.source = db.source.session();
  await db.expectAllEqual(TABLES);
});

test('without the locks, a writer that goes on is noticed, before the completion or after', async (context) => {
  const db = await shop(move, context);
  db.configure({ largeObjects: true });
  const open = db.source.session();
  await open.sql(`begin; ${WRITE}`);
  const { stderr } = await db.cutover(3, '--freeze-command', 'true', '--unfreeze-command', 'true', '--max-pause', '3s');
  expect(stderr).toMatch(/--max-pause.*session \d+ of postgres/);

  const run = db.spawn([
    'cutover',
    '--yes',
    '--after-command',
    `${db.psql} -c 'update customers set visits = 1 where id = 1; select lo_create(0)'`,
  ]);
  await until(() => run.stderr.includes('stop its writers') || run.code !== undefined);
  await open.sql('commit');
  expect(await run.exited).toMatchObject({
    code: 3,
    stderr: expect.stringMatching(/taken writes since.*public\.customers; pg_catalog\.pg_largeobject\./),
  });
  await db.expectAllEqual(['orders', 'audit']);
});
