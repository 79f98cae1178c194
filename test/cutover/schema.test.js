import fs from 'node:fs';
import { expect, test } from 'vitest';
import { dumpOf, outlineOf } from '../support/dumps.js';
import { administer, fixture, NOTHING, urlOf } from '../support/index.js';
import { movable, SHOP } from './move.js';

const move = movable();

const EVERYTHING = `${SHOP}
  create extension citext; create extension btree_gist;
  create schema "Odd; Name";
  create type mood as enum ('sad', 'ok');
  create domain positive as int not null default 1 check (value > 0);
  create table "Odd; Name"."a ""b""" (
    code varchar(5) not null unique check (code in ('a', 'b')), name citext, mood mood default 'ok', n positive,
    twice int generated always as (n * 2) stored);
  create unique index partial on "Odd; Name"."a ""b""" (lower(name)) where code in ('a', 'b');
  insert into "Odd; Name"."a ""b""" values ('a', 'Ann', 'sad', 2);
  create table events (id int, day date, kind text, customer int references customers, primary key (id, day)) partition by range (day);
  create table events_old partition of events for values from (minvalue) to ('2020-01-01');
  create table events_new partition of events default;
  create index events_kind on events (kind); alter index events_old_kind_idx rename to renamed;
  alter table events add unique (kind, day);
  create trigger logged after insert on events for each row execute function log();
  insert into events values (1, '2019-01-01', 'x', 1), (2, '2024-01-01', 'y', 2);
  create table rooms (id int primary key deferrable, during int4range, exclude using gist (id with =, during with &&));
  insert into rooms values (-1, '[1,2)');
  create table suites (stars int) inherits (rooms);
  alter table rooms add constraint sane check (id > 0) not valid;
  create index by_customer on orders (customer); alter table orders cluster on by_customer;
  alter table customers replica identity using index customers_email_key;
  create view spending as select c.id, c.email, count(*) from customers c join orders o on o.customer = c.id group by c.id;
  create view emails as select email from customers where visits between 0 and 9;
  create materialized view totals as select count(*) as n from emails;
  create materialized view doubled as select n * 2 as n from totals;
  create materialized view unfilled as select 1 as n with no data;
  create function sign_of(n int) returns text begin atomic select 1; select case when n > 0 then 'plus' else 'other' end from customers where id = n; end;
  create function tricky() returns text language sql as $$ select '
\\restrict x
-- Name: t; Type: TRIGGER; Schema: public; Owner: x
;'::text $$;
  create rule kept as on delete to audit do instead nothing;
  create trigger idle after delete on orders for each row execute function log(); alter table orders disable trigger idle;
  create table secrets (id int primary key); insert into secrets values (1);
  alter table secrets enable row level security, force row level security;
  create policy open on secrets using (id > 0);
  comment on table orders is 'It''s; here'; comment on index by_customer is 'i'; comment on trigger logged on orders is 't';
  comment on constraint orders_customer_fkey on orders is 'k';
  grant select on customers to public;
  create sequence tickets; select setval('tickets', 40, false);
  create sequence down increment -1; select nextval('down'), nextval('down');`;
const TABLES = ['customers', 'orders', 'audit', '"Odd; Name"."a ""b"""', 'events', 'rooms', 'secrets'];

/** A server that has parsed its own print of a list of varchars prints it in another way. */
const withoutLists = (text) => text.replace(/ANY \(+ARRAY.*/g, '');

async function moveEverything(db) {
  await db.source.sql(`alter role ${db.reader.user} bypassrls`);
  const applied = await db.exits(0, ['schema', '--full', '--apply']);
  const again = await db.exits(0, ['schema', '--full', '--apply']);
  expect(applied.stderr + again.stderr).not.toContain('still differ');
  expect(await db.target.count(`pg_constraint where contype = 'f'`)).toBe(0);
  expect(await db.target.count('pg_trigger where not tgisinternal')).toBe(0);
  await db.sync();
  await db.source.sql(`insert into orders (customer) values (1); insert into customers (email) values ('new')`);
  await db.cutover(0, ...db.byUrl);
}

test('after schema --full, sync and cutover, the two dumps are the same', async (context) => {
  const db = await move(context, { source: EVERYTHING });
  await administer(db.server, 'create database twin');
  const twin = urlOf(db.server, { database: 'twin' });
  db.target = db.target.session({ ...db.server, database: 'twin' });
  db.configure({ target: twin });
  await moveEverything(db);
  expect(withoutLists(await dumpOf(db.server.bin, twin))).toBe(
    withoutLists(await dumpOf(db.server.bin, db.source.url)),
  );
});

test('the same schema moves to the newest version, for a target role that is no superuser', async (context) => {
  const db = await move(context, { source: EVERYTHING });
  await moveEverything(db);
  db.source = db.source.session();
  const plain = async (session) => (await outlineOf(session)).map(withoutLists);
  expect(await plain(db.target)).toEqual(await plain(db.source));
  await db.expectAllEqual(TABLES.slice(0, -1));
  expect(await db.target.value('select n::int from doubled')).toBe(42);
  expect(await db.target.value(`select relispopulated from pg_class where relname = 'unfilled'`)).toBe(false);
  expect(await db.target.value('select tricky()')).toContain('\\restrict x');
  expect(await db.target.count(`pg_stats where tablename = 'customers'`)).toBe(3);
  const next = `select array[nextval('tickets'), nextval('down'), nextval('customers_id_seq'), nextval('orders_id_seq')]::int[]::text`;
  expect(await db.target.value(next)).toBe('{40,-3,22,22}');
  const logged = await db.target.count('audit');
  await db.target.sql('insert into orders (customer) values (1)');
  expect(await db.target.count('audit')).toBe(logged + 1);
});

test('schema prints what sync would run, and --apply makes tables that are sslr’s own', async () => {
  const source = `create type mood as enum ('ok'); create table a (id int primary key, m mood); create index by_mood on a (m);
    create table b (m mood); insert into a values (1, 'ok');`;
  const [db, byHand, bySync] = [await fixture({ source }), await fixture({ source }), await fixture({ source })];
  const { stdout } = await db.exits(0, ['schema']);
  expect(await db.target.exists('a')).toBe(false);
  await byHand.target.sql(stdout);
  await db.exits(0, ['schema', '--apply']);
  await bySync.sync();
  expect(await outlineOf(byHand.target)).toEqual(await outlineOf(bySync.target));
  expect(await outlineOf(db.target)).toEqual(await outlineOf(bySync.target));
  expect((await db.exits(0, ['schema'])).stdout).toBe('');
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 1 });
  await db.exits(0, ['reset', '--drop', '--yes']);
  expect(await db.target.exists('a')).toBe(false);
});

test('a target that sync made is refused with its drift, which schema --full then mends', async (context) => {
  const db = await move(context, {
    source: 'create table t (id serial primary key, n int unique check (n > 0)); insert into t (n) values (1)',
  });
  await db.sync();
  const { stderr } = await db.cutover(3, ...db.byUrl);
  expect(stderr).toMatch(/lacks the default of public\.t\.id.*t_n_check.*schema --full --apply/);
  await db.exits(0, ['schema', '--full', '--apply']);
  await db.cutover(0, ...db.byUrl);
  expect(await outlineOf(db.target)).toEqual(await outlineOf(db.source.session()));
});

test('roles arrive without passwords or powers, and take over what they own', async (context) => {
  const db = await move(context);
  const [app, team] = [`${db.reader.user} "App"`, `${db.reader.user}_team`];
  const quoted = `"${app.replaceAll('"', '""')}"`;
  await db.source.sql(`
    create role ${team}; create role ${quoted} login superuser replication bypassrls password 'hunter2' connection limit 7 in role ${team};
    alter role ${quoted} set work_mem = '9MB'; grant create on schema public to ${quoted};
    create table t (id int primary key); alter table t owner to ${quoted};`);
  const printed = await db.exits(0, ['schema', '--roles']);
  expect(printed.stdout).toContain(`CREATE ROLE ${quoted};`);
  expect(printed.stdout).not.toMatch(/PASSWORD|SUPERUSER|REPLICATION|BYPASSRLS|restrict/);

  await db.targetAdmin.sql(`alter role ${db.target.login.user} createrole`);
  await db.exits(0, ['schema', '--roles', '--full', '--apply']);
  const role = `select rolcanlogin, rolsuper, rolconnlimit, rolconfig::text, pg_has_role(oid, $2, 'member') as member from pg_roles where rolname = $1`;
  expect(await db.target.sql(role, [app, team])).toEqual([
    { rolcanlogin: true, rolsuper: false, rolconnlimit: 7, rolconfig: '{work_mem=9MB}', member: true },
  ]);
  expect(await db.target.value(`select tableowner from pg_tables where tablename = 't'`)).toBe(app);
  await db.sync();
});

test('pg_dump gets the connection through its environment, and a missing or old one is named', async (context) => {
  const db = await move(context);
  db.configure({ source: `${db.sourceUrl}?sslmode=disable&work_mem=5MB&keepalives_idle=33` });
  const withTool = (script) => {
    fs.chmodSync(db.write('pg_dump', `#!/bin/sh\n${script}`), 0o755);
    return db.run(['schema', '--full'], { env: { PATH: db.dir } });
  };
  const version = await db.source.version();
  const missing = await db.exits(3, ['schema', '--full'], { env: { PATH: db.dir } });
  expect(missing.stderr).toContain(`needs pg_dump ${version} or later, and there is none`);
  expect((await withTool(`echo 'pg_dump (PostgreSQL) 11.2'`)).stderr).toMatch(/or later, and .* is version 11/);

  const seen =
    await withTool(`[ "$1" = --version ] || echo "$* | $PGSSLMODE $PGOPTIONS $(/bin/cat "$PGSERVICEFILE")" > seen
    exec ${db.server.bin}/pg_dump "$@"`);
  expect(seen.code).toBe(0);
  const text = fs.readFileSync(`${db.dir}/seen`, 'utf8');
  expect(text).toMatch(/\| disable -c work_mem=5MB .*keepalives_idle=33/s);
  expect(text).not.toContain(db.reader.password);
});
