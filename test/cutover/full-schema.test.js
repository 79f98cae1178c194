// `schema --full --apply` takes what pg_dump and psql take, and can be run again as the source changes.
import { expect, test } from 'vitest';
import { outlineOf } from '../support/dumps.js';
import { fixture, privateCluster } from '../support/index.js';
import { movable } from './move.js';

const move = movable();

async function apply(db) {
  const run = await db.exits(0, ['schema', '--full', '--apply']);
  expect(run.stderr).not.toContain('still differ');
  return run;
}

async function expectMoved(db, tables) {
  const run = await db.cutover(0, ...db.byUrl);
  db.source = db.source.session();
  await db.expectAllEqual(tables);
  return run;
}

test('a partition that comes later is warned of, and then made with its rows from the default one', async (context) => {
  const db = await move(context, {
    source: `
      create table events (id int, day int, twice int generated always as (id * 2) stored, primary key (id, day)) partition by range (day);
      create table events_1 partition of events for values from (1) to (2);
      create table events_rest partition of events default;
      create table notes (id int, day int, foreign key (id, day) references events on delete cascade);
      insert into events values (1, 1), (9, 9)`,
  });
  await apply(db);
  await db.target.sql('alter table notes add foreign key (id, day) references events on delete cascade');
  await db.source.sql(`
    create table events_2 partition of events for values from (2) to (3) partition by hash (id);
    create table events_2a partition of events_2 for values with (modulus 2, remainder 0);
    create table events_2b partition of events_2 for values with (modulus 2, remainder 1);
    alter index events_2a_pkey rename to odd_name;
    insert into events select n, 2 from generate_series(1, 10) n; insert into notes values (3, 2)`);
  expect((await db.exits(0, ['sync'])).stderr).toContain('The target lacks the partition public.events_2a and 1 more');
  expect(await db.target.count('events_rest')).toBe(11);

  await apply(db);
  await db.expectAllEqual(['events_2a', 'events_2b', 'events_rest', 'notes']);
  expect((await db.exits(0, ['sync'])).stderr).not.toContain('lacks');
  await expectMoved(db, ['events', 'notes']);
});

test('migrations on the source are followed by running it again', async (context) => {
  const db = await move(context, {
    source: `
      create type mood as enum ('sad');
      create table t (id serial primary key, gone int, old_name text, n int check (n > 0), m mood, d int default 1, k int not null);
      create view v as select id, gone, n from t; create view w as select n from v;
      create function f(a int) returns int language sql as 'select a';
      create table p (id int) partition by range (id); create table p1 partition of p for values from (0) to (10);
      insert into t (gone, old_name, n, k) values (1, 'a', 1, 1); insert into p values (1), (7)`,
  });
  await apply(db);
  await db.sync();
  await db.source.sql(`alter type mood add value 'ok'`);
  await db.source.sql(`
    drop view w, v; drop function f; create function f(a int) returns text language sql as 'select a::text';
    alter table t rename old_name to name;
    alter table t drop constraint t_n_check, alter n type bigint, add check (n > -5), alter d set default 2, alter k drop not null,
      alter m set default 'ok', add z text not null default 'z', add a int generated always as identity, add y int;
    update t set y = 1, n = -1; alter table t alter y set not null;
    create view v as select n, z from t; create view w as select z from v; alter sequence t_id_seq increment 5;
    alter table t enable row level security; create policy all_rows on t using (z <> ''); alter role ${db.reader.user} bypassrls;
    drop table p1; create table p2 partition of p for values from (0) to (5); insert into p values (2)`);
  await apply(db);
  await db.sync();
  await db.source.sql('alter table t drop gone');
  await apply(db);
  await expectMoved(db, ['t', 'p']);
  expect(await outlineOf(db.target)).toEqual(await outlineOf(db.source));
});

test('aggregates, overloads, identities and privileges are followed too', async (context) => {
  const db = await move(context, {
    source: `
      create table t (id serial primary key, a int constraint one_a unique); insert into t (a) values (1);
      create text search configuration words (copy = english);
      create aggregate total(int) (sfunc = int4pl, stype = int, initcond = 0);
      create function f(int) returns int language sql as 'select 1';
      create function put(x int) returns void begin atomic insert into t (a) values (x) on conflict on constraint one_a do nothing; end;
      grant select on t to pg_monitor`,
  });
  await apply(db);
  await db.sync();
  await db.source.sql(`
    create or replace aggregate total(int) (sfunc = int4pl, stype = int, initcond = 100);
    drop function f; create function f(int, int default 1) returns int language sql as 'select 2';
    alter table t alter id drop default; drop sequence t_id_seq cascade; alter table t alter id add generated always as identity (start 5 cache 3);
    revoke select on t from pg_monitor`);
  await apply(db);
  await expectMoved(db, ['t']);
  const facts = `select total(a), f(1), nextval('t_id_seq')::int, has_table_privilege('pg_monitor', 't', 'select') as reads from t`;
  expect(await db.target.sql(facts)).toEqual([{ total: 101, f: 2, nextval: 5, reads: false }]);
});

test("a partition's copy of a trigger keeps its own state", async (context) => {
  const db = await move(context, {
    source: `
      create table p (id int) partition by list (id);
      create table p1 partition of p for values in (1); create table p2 partition of p for values in (2); create table p3 partition of p default;
      create trigger g before update on p for each row execute function suppress_redundant_updates_trigger();
      alter table p1 disable trigger g; alter table p2 enable always trigger g`,
  });
  await apply(db);
  await expectMoved(db, ['p']);
  expect(await db.target.column(`select tgenabled::text from pg_trigger order by tgrelid::regclass::text`)).toEqual([
    ...'ODAO',
  ]);
});

test("a column of the user's own is not dropped", async (context) => {
  const db = await move(context, { source: 'create table t (id int primary key); insert into t values (1)' });
  await apply(db);
  await db.sync();
  await db.target.sql(`alter table t add mine text default 'kept'`);
  expect((await db.exits(0, ['schema', '--full', '--apply'])).stderr).toContain(
    'only the target has the column public.t.mine',
  );
  expect(await db.target.value('select mine from t')).toBe('kept');
});

test('a schema that is excluded and unreadable is left out', async (context) => {
  const db = await move(context, {
    source: `
      create table t (id int primary key); create table hidden (id serial); create table skipped (id int);
      create schema _provider; create table _provider.jobs (id serial);
      create function _provider.noted() returns event_trigger language plpgsql as 'begin end';
      create event trigger noted on sql_drop execute function _provider.noted()`,
    config: { exclude: ['_provider.*', 'hidden', 'skipped'] },
  });
  await db.source.sql(
    `revoke all on schema _provider from ${db.reader.user}; revoke all on hidden from ${db.reader.user}`,
  );
  await apply(db);
  expect(await db.target.count(`pg_namespace where nspname = '_provider'`)).toBe(0);
  expect([await db.target.exists('hidden'), await db.target.exists('skipped')]).toEqual([false, true]);
  await db.source.sql('drop table hidden, skipped');
  await expectMoved(db, ['t']);
});

const IN_EXT = `
  create schema ext; create extension citext schema ext; create extension pg_trgm schema ext; create extension unaccent schema ext;
  create table t (id int primary key, name ext.citext default 'ext.citext' check (name operator(ext.<>) ''), note text, tags ext.citext[]);
  create index by_note on t using gin (note ext.gin_trgm_ops); create unique index on t (name);
  create view plain as select ext.unaccent('ext.unaccent'::regdictionary, note) from t;
  create function greet(who ext.citext) returns text language sql as 'select who::text';
  insert into t values (1, 'Ann', 'é', '{a}')`;
const IN_PUBLIC = 'create extension citext; create extension pg_trgm; create extension unaccent';

test.for([[['schema', '--full', '--apply']], [['pull', '--schema-first']], [['sync', 't']]])(
  'an extension that the target has in another schema serves for %j',
  async ([command], context) => {
    const db = await move(context, { source: IN_EXT, target: IN_PUBLIC, config: { exclude: ['plain'] } });
    const { stderr } = await db.exits(0, command);
    expect(stderr).not.toMatch(/still differ|index by_note was left out/);
    if (command[0] === 'schema') await expectMoved(db, ['t', 'plain']);
    expect(await db.target.value(`select pg_get_indexdef('by_note'::regclass)`)).toContain('(note gin_trgm_ops)');
    expect(await db.target.count(`t where name = 'ANN'`)).toBe(1);
  },
);

test('a check that is NOT VALID on a partitioned table, with a partition made later, is no drift', async (context) => {
  const db = await move(context, {
    source: `
      create table p (id int) partition by list (id); create table p1 partition of p for values in (-1);
      insert into p values (-1); alter table p add constraint positive check (id > 0) not valid;
      create table p2 partition of p for values in (2); insert into p values (2)`,
  });
  await apply(db);
  await expectMoved(db, ['p']);
  await expect(db.target.sql('insert into p values (-1)')).rejects.toThrow('positive');
});

test('a NOT NULL that is NOT VALID is no drift, and is made at the switch', async () => {
  const server = { bin: undefined };
  const db = await fixture({
    sourceServer: await privateCluster(server),
    targetServer: await privateCluster(server),
    source: `create table t (id int primary key, n int); insert into t values (1, null);
      alter table t add constraint filled not null n not valid`,
    target: 'create table t (id int primary key, n int)',
  });
  await db.exits(0, ['cutover', '--yes', '--freeze-url', db.source.url]);
  expect(await db.target.count('t where n is null')).toBe(1);
  await expect(db.target.sql('insert into t values (2, null)')).rejects.toThrow('not-null');
});

test('300 schemas are made and moved on a target with few lock slots', async (context) => {
  const settings = { max_connections: 10, max_locks_per_transaction: 10, max_prepared_transactions: 0 };
  const tenants = Array.from(
    { length: 300 },
    (_, n) => `create schema s${n}; create table s${n}.t (id serial primary key, note text);`,
  );
  const db = await move(context, { targetServer: await privateCluster({ settings }), source: tenants.join('') });
  await db.target.sql('create schema s299; create type s299.t as (clash int)');
  await db.exits(3, ['schema', '--full', '--apply']);
  expect(await db.target.count(`pg_tables where tablename = 't'`)).toBe(299);
  await db.target.sql('drop type s299.t');
  await apply(db);
  expect(await db.target.count(`pg_indexes where tablename = 't'`)).toBe(300);

  // Nor does the cutover take all tables into one transaction, although all have changed and some have a foreign key.
  await db.sync();
  const inserts = tenants.map((_, n) => `insert into s${n}.t default values;`);
  await db.source.sql(`alter table s1.t add foreign key (id) references s0.t; ${inserts.join('')}`);
  await db.cutover(0, ...db.byUrl);
  expect(await db.target.count('s299.t')).toBe(1);
});

const UNQUALIFIED = `
  create extension unaccent;
  create function plain(t text) returns text language sql immutable as 'select unaccent(t)';
  create table words (id int primary key, word text, plain text generated always as (plain(word)) stored);
  insert into words values (1, 'é');`;

test('a generated column may call an unqualified function, and a check may read another table', async (context) => {
  const db = await move(context, {
    source: `${UNQUALIFIED}
      create table zones (id int primary key);
      create function is_zone(n int) returns bool language sql stable as 'select exists (select from public.zones where id = n)';
      create table addresses (zone int constraint known check (is_zone(zone)), former int constraint was_known check (is_zone(former)));
      insert into zones values (1), (2); insert into addresses values (1, 2); delete from zones where id = 2`,
    config: { jobs: 1 },
  });
  await apply(db);
  await db.sync();
  const { stderr } = await expectMoved(db, ['words', 'zones', 'addresses']);
  expect(stderr).toMatch(/was_known of public.addresses holds for new rows, and stays NOT VALID/);
  expect(
    await db.target.column(`select conname from pg_constraint where conrelid = 'addresses'::regclass and convalidated`),
  ).toEqual(['known']);
  await expect(db.target.sql('insert into addresses values (5, 1)')).rejects.toThrow('known');
});

test('where the target does not search the path for an index, the dry run names the function', async (context) => {
  const targetServer = await privateCluster({ bin: undefined });
  const db = await move(context, { targetServer, source: `${UNQUALIFIED} create index on words (plain(word))` });
  await apply(db);
  const { stderr } = await db.exits(3, ['cutover', '--dry-run', ...db.byUrl]);
  expect(stderr).toMatch(/The function "plain" looks for that on the search path.*ALTER FUNCTION/);
});
