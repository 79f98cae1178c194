import { expect, onTestFinished, test } from 'vitest';
import { SHOP } from '../cli/support.js';
import { fixture, freePort, needTool, scratchDirectory, start, unprivileged, until, urlOf } from '../support/index.js';
import { contentsOf } from '../support/tables.js';

/** The findings as lines of `level table: message. remedy`. */
async function findings(db, code) {
  const { json } = await db.exits(code, ['check', '--json']);
  expect(json.ok).toBe(code === 0);
  return json.findings
    .map(({ level, table, message, remedy }) => `${level} ${table}: ${message}. ${remedy}`)
    .join('\n');
}

test('every finding is listed in one run, and nothing is written', async () => {
  const db = await fixture({
    source: `${SHOP}
      create extension citext; create extension earthdistance cascade;
      create type mood as enum ('ok');
      create table typed (id int primary key, a mood, b citext);
      create table places (id int primary key, a earth);
      create table keyless (id int);
      create table guarded (id int primary key); alter table guarded enable row level security;
      create table hidden (id int primary key);
      create table taken (id int primary key);`,
    targetOptions: `encoding 'LATIN1'`,
    config: { tables: ['customers'] },
  });
  await db.sync();
  await db.source.sql(`alter table customers add tier int; revoke select on hidden from ${db.reader.user}`);
  await db.target.sql('create table taken (id int primary key); insert into taken values (1)');
  db.configure({ tables: ['*', 'nope'], filteredTables: { orders: { where: 'total >' } }, throttlePercentage: 101 });
  const before = await contentsOf(db.target);

  const found = await findings(db, 4);
  const systemId = await db.source.value('select system_identifier::text from pg_control_system()');
  for (const expected of [
    `^info null: The source is .*PostgreSQL ${await db.source.version()}.*no TLS.*${systemId}`,
    '^info null: sslr will create enum type public.mood',
    '^info null: sslr will create extension citext',
    '^info null: To be copied: 3 of 9 tables, \\d+ (bytes|kB)',
    '^warning null: .*UTF8.*LATIN1',
    '^warning null: .*throttlePercentage',
    '^warning public.keyless: .*no primary key',
    '^error public.customers: .*tier.*resyncOnSchemaChange',
    '^error public.guarded: Row-level security.*BYPASSRLS',
    `^error public.hidden: .*GRANT SELECT ON public.hidden TO ${db.reader.user};`,
    '^error public.nope: The source has no table',
    '^error public.orders: .*syntax error.*filteredTables',
    '^error public.places: .*extension earthdistance',
    '^error public.taken: .*--adopt',
  ]) {
    expect(found).toMatch(new RegExp(expected, 'm'));
  }
  expect(await contentsOf(db.target)).toEqual(before);
});

test('the GRANTs that it prints are all that a sync needs', async () => {
  const db = await fixture({
    source: `${SHOP} create schema "Sa les"; create table "Sa les".t (id int primary key)`,
    config: { tables: ['*.*'] },
  });
  const { user, database } = db.target.login;
  await db.source.sql(
    `revoke all on schema "Sa les" from ${db.reader.user}; revoke all on orders from ${db.reader.user}`,
  );
  await db.targetAdmin.sql(`
    alter database ${database} owner to current_user; revoke temporary on database ${database} from public;
    revoke all on schema public from public;
    create table customers (id int primary key, name text); grant select on customers to ${user}`);

  for (const [, side, sql] of (await findings(db, 4)).matchAll(/Run on the (source|target): (.*)/g)) {
    await (side === 'source' ? db.source : db.targetAdmin).sql(sql);
  }
  expect(await findings(db, 0)).not.toContain('GRANT');
  await db.sync();
  await db.source.sql('update customers set name = null');
  await db.sync();
  for (const table of ['customers', 'orders', '"Sa les".t']) await db.expectEqual(table);
});

test('both sides are reported when neither can be reached', async () => {
  const db = await fixture();
  const port = await freePort();
  db.configure({ source: urlOf(db.reader, { port }), target: urlOf(db.target.login, { password: 'wrong' }) });
  expect((await findings(db, 4)).match(/^error.*/gm).sort()).toEqual([
    expect.stringContaining('source'),
    expect.stringContaining('target'),
  ]);
});

test('a pooler in front of the target is noticed', async (context) => {
  const pgbouncer = needTool(context, 'pgbouncer');
  const db = await fixture({ source: SHOP });
  const { host, port, user, password, database } = db.target.login;
  const [scratch, poolPort] = [scratchDirectory(), await freePort()];
  onTestFinished(() => scratch.remove());
  const ini = scratch.write(
    'pgbouncer.ini',
    `[databases]\n${database} = host=${host} port=${port} user=${user} password=${password}
[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${poolPort}\nunix_socket_dir =\nauth_type = any
pool_mode = transaction\n`,
  );
  const pool = start(pgbouncer, [ini], { ...unprivileged, cwd: scratch.dir });
  onTestFinished(() => pool.stop('SIGKILL'));
  await until(() => pool.stderr.includes('process up'));
  expect(await findings(db, 0)).not.toContain('pooler');
  db.configure({ target: urlOf(db.target.login, { host: '127.0.0.1', port: poolPort }) });
  expect(await findings(db, 0)).toMatch(/^warning null: A pooler/m);
});
