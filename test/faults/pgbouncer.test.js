import { expect, onTestFinished, test } from 'vitest';
import { fixture, freePort, needTool, scratchDirectory, start, unprivileged, until, urlOf } from '../support/index.js';
import { hold, migrate, table, WAITS } from './scene.js';

async function startPgBouncer(program, login, poolSize) {
  const scratch = scratchDirectory();
  const port = await freePort();
  const ini = `[databases]
* = host=${login.host} port=${login.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
pidfile = ${scratch.dir}/pgbouncer.pid
auth_type = scram-sha-256
auth_file = ${scratch.write('users', `"${login.user}" "${login.password}"\n`)}
pool_mode = transaction
default_pool_size = ${poolSize}
server_round_robin = 1
`;
  const run = start(program, [scratch.write('pgbouncer.ini', ini)], { ...unprivileged, cwd: scratch.dir });
  onTestFinished(() => run.stop('SIGQUIT').then(() => scratch.remove()));
  await until(() => run.stderr.includes('process up'));
  return { ...login, host: '127.0.0.1', port };
}

const SESSION_STATE = `
  select name || '=' || setting from pg_settings where source = 'session' and name not in ('application_name', 'client_encoding')
  union all select 'prepared ' || name from pg_prepared_statements
  union all select locktype from pg_locks where pid = pg_backend_pid() and locktype = 'advisory'`;

test.for([1, 3])(
  'a source behind PgBouncer with %i backends is copied, and they inherit nothing',
  async (size, context) => {
    const program = needTool(context, 'pgbouncer');
    const db = await fixture({ source: table('a', 3000) + table('b', 3000) });
    const pooled = await startPgBouncer(program, db.reader, size);
    db.configure({ source: `${urlOf(pooled)}?pgbouncer=true` });
    await db.sync();
    await db.source.sql('update a set v = 1 where id % 7 = 0; delete from b where id % 11 = 0');
    await db.sync();
    for (const name of ['a', 'b']) await db.expectEqual(name);
    await db.exits(0, ['verify']);
    await db.source.sql('update a set v = 2 where id % 5 = 0');
    await db.exits(0, ['pull', 'a']);
    await db.expectEqual('a');

    // Open transactions pin one backend each, so every backend of the pool is asked.
    const applications = Array.from({ length: size }, () => db.source.session(pooled));
    for (const application of applications) expect(await application.column(`begin; ${SESSION_STATE}`)).toEqual([]);
  },
);

test('through PgBouncer, DDL gets its lock and a stop cancels the running statement', async (context) => {
  const program = needTool(context, 'pgbouncer');
  const db = await fixture({ source: table('t', 10), config: { filteredTables: { t: { where: WAITS } } } });
  db.configure({ source: urlOf(await startPgBouncer(program, db.reader, 5)) });
  const brake = await hold(db.source);
  const daemon = db.spawn(['-c']);
  await brake.reached();
  await migrate(db);
  await brake.reached();
  expect((await daemon.stop()).code).toBe(0);
  await until(async () => (await brake.waiting()) === 0, { timeout: 10_000 });
});
