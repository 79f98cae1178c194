import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { fixture, until } from '../support/index.js';
import { movable, SHOP, shop, TABLES, WRITE } from './move.js';

const move = movable();

/** Writes in one new session after another, as an application that reconnects, and notes what was acknowledged. */
function keepWriting(db, login, prelude = '') {
  const writer = { acknowledged: [], stopped: false };
  writer.done = (async () => {
    for (let session = db.source.session(login); !writer.stopped;) {
      const sql = `${prelude} ${WRITE} returning id::int`;
      await session.value(sql).then(
        (id) => writer.acknowledged.push(id),
        () => session.close().then(() => (session = db.source.session(login))),
      );
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  })();
  writer.stop = () => Object.assign(writer, { stopped: true }).done;
  return writer;
}

test('no acknowledged write is lost to a second role, an open session, or one that switches read-only off', async (context) => {
  const db = await shop(move, context);
  const app = { user: `${db.reader.user}_app`, password: 'app' };
  await db.source.sql(`create role ${app.user} login password 'app' in role pg_write_all_data, pg_read_all_data`);
  const open = db.source.session();
  await open.sql('begin; update customers set visits = 99 where id = 7');
  const lookalike = db.source.session(db.reader);
  const pid = await lookalike.value(`select pg_backend_pid() from set_config('application_name', 'sslr', false)`);
  const polite = keepWriting(db, app);
  const stubborn = keepWriting(db, {}, 'set transaction read write;');

  const after = 'env | grep ^SSLR_ > facts; echo switched; until [ -e go ]; do sleep 0.05; done';
  const run = db.spawn(['cutover', '--yes', '--json', ...db.byUrl, '--after-command', after]);
  await until(() => run.stderr.includes('--after-command: switched') || run.code !== undefined);
  // It waits for the locks by now, and has to be ended before they go.
  const stopped = stubborn.stop();
  db.write('go', '');
  expect(await run.exited).toMatchObject({ code: 0 });
  await Promise.all([stopped, polite.stop()]);

  expect(run.json).toEqual({ pauseSeconds: expect.any(Number), verified: true, completedAt: await db.completedAt() });
  const ids = await db.target.column('select id::int from orders');
  for (const { acknowledged } of [polite, stubborn]) {
    expect(acknowledged.length).toBeGreaterThan(0);
    expect(ids).toEqual(expect.arrayContaining(acknowledged));
  }
  db.source = db.source.session();
  await db.expectAllEqual(TABLES);
  expect(await db.source.count(`pg_stat_activity where pid = ${pid}`)).toBe(0);
  expect((await db.application(WRITE)).stderr).toContain('read-only');
  expect(db.read('facts')).toContain(`SSLR_TARGET_DATABASE=${db.target.login.database}\n`);
  expect(db.read('facts')).not.toContain(db.target.login.password);

  for (const args of [['sync'], ['sync', '-c'], ['verify', '--repair'], ['cutover', '--abort', ...db.byUrl]])
    expect((await db.exits(3, args)).stderr).toContain('sslr reset --yes');
  await db.exits(2, ['reset']);
  await db.target.sql('update customers set visits = 5');
  await db.exits(0, ['reset', '--yes']);
  expect(await db.completedAt()).toBeNull();
  await db.sync();
  await db.expectEqual('customers');
});

test('the checks name all that is in the way, and --dry-run writes nothing', async (context) => {
  const db = await shop(move, context);
  const planned = await db.exits(0, ['cutover', '--dry-run', ...db.byUrl]);
  expect(planned.stdout).toMatch(/foreign key orders_customer_fkey.*trigger logged.*Expect a pause of about \d/s);
  expect(await db.target.exists('__sslr_state')).toBe(false);
  await db.exits(2, ['cutover', ...db.byUrl]);

  const worker = db.spawn(['-c']);
  await db.untilEqual('orders');
  await db.source.sql(`
    alter table customers add tier int; create table extra (id int); select lo_create(0);
    create or replace function log() returns trigger language plpgsql as 'begin return null; end';
    revoke select on customers_id_seq from ${db.reader.user};`);
  await db.source.session().sql(`begin; ${WRITE}; prepare transaction 'stuck'`);
  db.configure({
    exclude: ['extra'],
    filteredTables: { audit: { where: 'true' } },
    dataRules: { email: 'unique_email' },
  });
  const { stderr } = await db.cutover(3, '--freeze-url', db.sourceUrl, '--freeze-command', 'touch frozen');
  for (const named of [
    'lacks the column public.customers.tier',
    'the function public.log() differs',
    'public.extra is left out',
    'large objects are left out',
    'public.audit has a filter',
    'public.customers is masked',
    'Another sslr worker',
    "prepared transaction 'stuck'",
    'GRANT SELECT ON SEQUENCE public.customers_id_seq',
    'does not own the database',
  ])
    expect(stderr).toContain(named);
  expect([db.has('frozen'), await db.isFrozen()]).toEqual([false, false]);
  await Promise.all([worker.stop(), db.source.sql(`rollback prepared 'stuck'`)]);
});

test('a failure in any step leaves the source writable and a target that syncs', async (context) => {
  const db = await shop(move, context);
  const commands = (freeze) => ['--freeze-command', freeze, '--unfreeze-command', 'echo $SSLR_STEP >> undone'];
  const fails = async (pattern, ...flags) => {
    expect((await db.cutover(3, ...db.byUrl, ...flags)).stderr).toMatch(pattern);
    expect(await db.isFrozen()).toBe(false);
  };

  await db.target.sql('create sequence customers_email_key');
  await fails(/would still differ.*customers_email_key/);
  await db.target.sql('drop sequence customers_email_key');

  await fails(/--freeze-command exited with 7.*unfrozen/, ...commands('exit 7'));
  await db.expectAsBefore();
  const prepare = `${db.psql} -c "begin; ${WRITE}; prepare transaction 'late'"`;
  await fails(/--max-pause.*unfrozen/, ...commands(prepare), '--max-pause', '3s');
  expect(await db.application(`commit prepared 'late'`)).toMatchObject({ code: 0 });
  await fails(/schema changed.*index public.late/, ...commands(`${db.psql} -c 'create index late on audit (what)'`));

  const shrink = `${db.server.bin}/psql -Xq ${db.targetUrl} -c 'alter sequence customers_id_seq maxvalue 5'`;
  await db.target.sql(`select setval('customers_id_seq', 1)`);
  await fails(/out of bounds.*unfrozen/, ...commands(shrink));
  expect(db.read('undone')).toBe('unfreeze\n'.repeat(4));
  expect(await db.completedAt()).toBeNull();
  await db.expectAsBefore();
});

test('a target that migrations made needs no pg_dump, fires no trigger, and is announced to the webhook', async () => {
  const posts = [];
  const hook = createServer(
    (request, response) => void json(request).then((body) => response.end(String(posts.push(body)))),
  );
  await once(hook.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void hook.close());
  const db = await fixture({
    source: `${SHOP} create trigger seen after update on customers for each row execute function log()`,
    target: `${SHOP} create trigger seen after update on customers for each row execute function log();
      alter table customers disable trigger seen; truncate customers, orders;`,
    config: { notify: { url: `http://127.0.0.1:${hook.address().port}` } },
  });
  // As users freeze by hand: it changes grants, and ends every session, sslr's too.
  const run = db.spawn(
    ['cutover', '--yes', '--json', '--freeze-command', 'echo waiting; until [ -e go ]; do /bin/sleep 0.05; done'],
    { env: { PATH: db.dir } },
  );
  await until(() => run.stderr.includes('--freeze-command: waiting') || run.code !== undefined);
  await db.source.sql(`${WRITE}; grant select on orders to public`);
  await db.source.sql(`select pg_terminate_backend(pid) from pg_stat_activity where usename = '${db.reader.user}'`);
  db.write('go', '');
  expect(await run.exited).toMatchObject({ code: 0 });
  await db.expectAllEqual(TABLES);
  expect(posts.at(-1).cutoverCompletedAt).toBe(run.json.completedAt);
  expect(await db.target.column('select tgenabled::text from pg_trigger where not tgisinternal')).toEqual(['O', 'O']);
});
