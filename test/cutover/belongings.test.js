// After exit 0 the application works on the target as it did on the source.
import path from 'node:path';
import { expect, test } from 'vitest';
import { privateCluster, needTool } from '../support/index.js';
import { hosted, MIGRATION, movable } from './move.js';

const move = movable();

const APPLICATION = `
  create schema sales;
  create type sales.state as enum ('open');
  create table sales.orders (id serial primary key, state sales.state, secret text);
  create table items (id int generated always as identity primary key);
  create function sales.total() returns bigint language sql security definer as 'select count(*) from sales.orders';
  create view sales.open_orders as select id from sales.orders;
  insert into sales.orders (state) values ('open');`;

const FACTS = `
  select (select datdba::regrole::text from pg_database where datname = current_database()) as owner,
         current_setting('search_path') as path, current_setting('work_mem') as memory, current_setting('statement_timeout') as timeout,
         (select count(*)::int from orders) as orders`;

/** A target of the source's version, which is older than 16, or of the newest. */
function targetOf(context, age) {
  return privateCluster({ bin: age === 'older' ? path.dirname(needTool(context, 'initdb')) : undefined });
}

test.for(['older', 'newest'])('an owner can do all that it could, on the %s version', async (age, context) => {
  const db = await hosted(move, context, { source: APPLICATION, targetServer: await targetOf(context, age) });
  const { shop, clerk, database } = db.names;
  await db.onSource(`
    create role ${clerk} login password 'secret'; create role ${clerk}_group role ${clerk};
    grant usage on schema sales to ${clerk}_group; grant select (id) on sales.orders to ${clerk}_group;
    revoke execute on function sales.total from public; revoke connect on database ${database} from public;
    grant connect on database ${database} to ${clerk}, ${db.reader.user};
    alter default privileges for role ${shop} grant select on tables to ${clerk};
    alter role ${shop} in database ${database} set search_path = sales, "My Own", public;
    alter database ${database} set work_mem = '9MB'; comment on database ${database} is 'It''s the shop'`);
  await db.onSource(`create role ${clerk}_audit in role pg_read_all_data`);
  const applied = await db.exits(0, ['schema', '--roles', '--full', '--apply']);
  expect(applied.stderr).not.toContain('The target lacks');
  // What changes after that is carried by the cutover.
  await db.onSource(`alter role ${shop} set statement_timeout = '7s'; grant select on sales.open_orders to ${clerk}`);
  const before = await db.as('source', shop).sql(FACTS);

  const { stderr } = await db.cutover(0, ...db.byUrl);
  const passwords = `These roles were made without a password.*${shop}`;
  expect(stderr).toMatch(new RegExp(`${passwords}.*Freezing the source.*ready for writes.*${passwords}`, 's'));
  expect(stderr).toMatch(new RegExp(`DROP TABLE public.__sslr_state; REVOKE ${shop} FROM`));
  // The sentence may name the roles of the file's other tests first, as they share the source's server.
  expect(new RegExp(`lacks .*GRANT pg_read_all_data TO ${clerk}_audit`).test(stderr)).toBe(age === 'newest');
  const lines = stderr
    .split('\n')
    .filter(Boolean)
    .map((line) => line.replace(/^\S+ /, ''));
  expect(lines).toEqual([...new Set(lines)]);

  await db.setPasswords(shop, clerk);
  const [owner, reader] = [db.as('target', shop), db.as('target', clerk)];
  // From 16 on, handing over a database takes CREATEDB, which this role cannot give itself.
  const keptOwner = age === 'newest' && { owner: db.target.login.user };
  expect(await owner.sql(FACTS)).toEqual([{ ...before[0], ...keptOwner }]);
  expect(/Have a role with CREATEDB run: alter database/.test(stderr)).toBe(age === 'newest');
  await owner.sql(`${MIGRATION}; alter type state add value 'paid'; alter function total stable;
    insert into orders default values; insert into items default values; create table later (id int)`);
  expect(
    await reader.column(
      'select id from sales.orders union all select id from sales.open_orders union all table sales.later',
    ),
  ).toHaveLength(4);
  for (const sql of ['select secret from sales.orders', 'select sales.total()'])
    await expect(reader.sql(sql)).rejects.toThrow('permission denied');
  const ofDatabase = `select has_database_privilege('public', oid, 'connect') as open, shobj_description(oid, 'pg_database') as comment,
    (select rolcreatedb from pg_roles where rolname = current_user) from pg_database where datname = current_database()`;
  expect(await db.target.sql(ofDatabase)).toEqual([{ open: false, comment: "It's the shop", rolcreatedb: false }]);

  await db.target.sql(/DROP TABLE .*/.exec(stderr)[0]);
  await owner.sql(MIGRATION);
});

test('what cannot be carried over is refused by name, by the dry run too', async (context) => {
  const db = await hosted(move, context, {
    source: APPLICATION,
    targetServer: await privateCluster({ bin: undefined }),
  });
  const { shop, clerk, database } = db.names;
  // This role is not the target role's to administer.
  await db.onTarget(`create role ${shop} login`);
  await db.onSource(`create role ${clerk}_other; alter role ${clerk}_other set app.key = 'hunter2'`);
  const applied = await db.exits(0, ['schema', '--roles', '--full', '--apply']);
  expect(applied.stderr).toContain('app.key');
  expect(applied.stderr).not.toContain('hunter2');
  await db.onSource(`
    create role ${clerk} login; grant select on items to ${clerk};
    alter database ${database} set app.token = 'hunter2'; alter database ${database} set log_statement = 'ddl'`);
  for (const flags of [['--dry-run'], ['--yes']]) {
    const { stderr } = await db.exits(3, ['cutover', ...flags, ...db.byUrl]);
    const [refusal] = /Not ready for the cutover, and nothing was frozen.*/.exec(stderr);
    for (const named of [`${shop} as the owner of`, 'sales.orders', `the role ${clerk}`, 'the setting app.token'])
      expect(refusal).toContain(named);
    expect(refusal).not.toContain('log_statement');
    expect(stderr).not.toContain('hunter2');
  }
  await db.onTarget(`
    grant ${shop} to ${db.target.login.user}; create role ${clerk} login;
    alter database ${db.target.login.database} set app.token = 'hunter2'`);
  await db.cutover(0, ...db.byUrl);
  expect(await db.target.value(`select has_table_privilege('${clerk}', 'items', 'select')`)).toBe(true);
});

/** Makes citext an extension with two tables of settings, as pg_partman is, and one of stock rows, as PostGIS is. */
const CONFIGURED = `
  create extension citext;
  create table part_config (name text primary key, keep interval, tags text[]);
  create table part_config_sub (name text primary key references part_config on delete cascade);
  create table srids (srid int primary key, text text); insert into srids values (4326, version());
  alter extension citext add table part_config; alter extension citext add table part_config_sub; alter extension citext add table srids;
  update pg_extension set extconfig = array['part_config_sub'::regclass, 'part_config'::regclass, 'srids'::regclass]::oid[],
    extcondition = array['', '', 'WHERE srid > 900000'] where extname = 'citext';`;

test('the rows that an extension keeps for the user arrive, and where there are none nothing is said', async (context) => {
  const db = await move(context, { source: `${CONFIGURED} create table t (id int primary key)` });
  await db.targetAdmin.sql(CONFIGURED);
  await db.exits(0, ['schema', '--full', '--apply']);
  const quiet = await db.exits(0, ['cutover', '--dry-run', ...db.byUrl]);
  expect(quiet.stderr).not.toMatch(/warn.*(part_config|srids)/);

  await db.source.sql(`
    insert into part_config values ('a', '1 month', '{"x,y",NULL}'), ('it''s \\ "b"', null, null);
    insert into part_config_sub values ('a'); insert into srids values (900913, 'custom')`);
  const refused = await db.exits(3, ['cutover', '--dry-run', ...db.byUrl]);
  expect(refused.stderr).toMatch(/Could not carry the rows of extensions over.*permission denied for table/);

  await db.targetAdmin.sql(`
    grant all on part_config, part_config_sub, srids to ${db.target.login.user};
    insert into part_config values ('a', '1 day'); insert into part_config_sub values ('a')`);
  const late = `${db.psql} -c "insert into srids values (900914, 'late')"`;
  await db.cutover(0, ...db.byUrl, '--freeze-command', late, '--unfreeze-command', 'true');
  db.source = db.source.session();
  await db.expectAllEqual(['part_config', 'part_config_sub']);
  expect(await db.target.column('select srid from srids order by 1')).toEqual([4326, 900913, 900914]);
});
