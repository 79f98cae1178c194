import { expect, test } from 'vitest';
import { assertEqual } from '../support/equality.js';
import { fixture, NOTHING, numbered } from '../support/index.js';

const TYPES = `
  create schema kinds;
  create type kinds.mood as enum ('sad', 'so, so', 'glad');
  create domain kinds.price as numeric(8, 2) not null check (value >= 0);
  create domain kinds.moods as kinds.mood[];
  create type kinds.line as (price kinds.price, moods kinds.moods, "Note" varchar(9));
  create type kinds.span as range (subtype = float8, subtype_diff = float8mi);
  create collation kinds.plain from "C";`;

test('the types that tables need are made on the target, once', async () => {
  const table = (name) => `
    create table ${name} (
      mood kinds.mood, id kinds.price, moods kinds.mood[], lines kinds.line[], span kinds.span,
      word text collate kinds.plain, primary key (mood, id));
    insert into ${name}
    select mood, n, array[mood, null], array[(n, array[mood], 'a "b"')::kinds.line], kinds.span(0.1, n), 'w'
    from unnest(enum_range(null::kinds.mood)) mood, generate_series(1, 20) n;`;
  const tables = ['a', 'b', 'c'];
  const db = await fixture({
    source: `${TYPES} create type unused as enum (); ${tables.map(table).join('')}`,
    config: { jobs: 3, deleteChunkSize: 20, minDeleteChunkSize: 2 },
  });
  await db.sync();
  await db.expectAllEqual(tables);
  const columns = `select format_type(atttypid, atttypmod), collname from pg_attribute
    left join pg_collation c on c.oid = attcollation where attrelid = 'a'::regclass and attnum > 0 order by attnum`;
  expect(await db.target.sql(columns)).toEqual(await db.source.sql(columns));
  expect(await db.target.value(`select to_regtype('unused')`)).toBeNull();

  await db.source.sql(`delete from a where id = 7; update b set lines = null, span = 'empty' where id = 3`);
  expect(await db.sync()).toEqual({ inserted: 0, updated: 3, deleted: 3 });
  await db.expectAllEqual(tables);
  await db.exits(0, ['verify']);
});

test('extensions are installed, and their types serve as keys from any schema', async () => {
  const db = await fixture({
    source: `
      create schema ext; create extension citext schema ext; create extension hstore; create extension pg_trgm;
      create table t (email ext.citext primary key, tags hstore, note text);
      create index on t using gin (note gin_trgm_ops);
      create table keyed (k hstore primary key); insert into keyed values ('a => 1'), ('a => 2');
      insert into t select chr(65 + n % 2 * 32) || n || '@example.org', 'a => NULL, "b c" => 1', 'x' from generate_series(1, 99) n`,
    config: { deleteChunkSize: 20, minDeleteChunkSize: 2 },
  });
  // Before PostgreSQL 13, only a superuser can install any extension.
  if ((await db.target.version()) < 13) db.configure({ target: db.targetAdmin.url });
  await db.sync();
  await db.source.sql(`
    update t set email = upper(email::text) where email::text = 'a1@example.org';
    delete from t where email::text like '_5%'; delete from keyed where k = 'a => 1'`);
  await db.sync();
  await assertEqual(db.source, db.targetAdmin, 'keyed');
  await assertEqual(db.source, db.targetAdmin, 't');
  expect(await db.target.count(`pg_indexes where tablename = 't' and indexdef like '%gin_trgm_ops%'`)).toBe(1);
  await db.exits(0, ['verify']);
});

test('an extension that the target cannot have is named', async () => {
  const db = await fixture({
    source: `create extension dblink; create table t (id int primary key, v dblink_pkey_results); ${numbered('other')}`,
  });
  expect(await db.failures()).toEqual({ 'public.t': expect.stringMatching(/extension.*dblink/is) });
  await db.expectEqual('other');
});

test('new enum labels follow unasked, in their places', async () => {
  const db = await fixture({
    source: `${TYPES} create table t (id int primary key, v kinds.moods); insert into t values (1, '{sad}')`,
  });
  await db.sync();
  await db.source.sql(
    `alter type kinds.mood add value 'grim' before 'sad'; alter type kinds.mood add value 'fine' before 'glad'`,
  );
  await db.source.sql(`insert into t values (2, '{grim,fine}')`);
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 1 });
  await db.expectEqual('t');
  expect(await db.target.value('select enum_range(null::kinds.mood)::text')).toBe('{grim,sad,"so, so",fine,glad}');
});

test('a key loses an enum label, as its type is made anew in another order', async () => {
  const db = await fixture({
    source: `create type kind as enum ('a', 'b', 'c'); create table t (k kind, n int, primary key (k, n));
      insert into t select k, n from unnest(enum_range(null::kind)) k, generate_series(1, 30) n`,
    config: { deleteChunkSize: 20, minDeleteChunkSize: 2 },
  });
  await db.sync();
  await db.source.sql(`
    delete from t where k = 'b' or n = 7; alter type kind rename to old; create type kind as enum ('c', 'a');
    alter table t alter k type kind using k::text::kind; drop type old`);
  expect(await db.sync()).toEqual({ ...NOTHING, deleted: 32 });
  await db.expectEqual('t');
});

test("rows arrive though they break a domain's unvalidated check, or the check or an index calls the source's function", async () => {
  const db = await fixture({
    source: `
      create function is_fine(int) returns bool immutable language sql as 'select true';
      create domain amount as int check (is_fine(value));
      create table t (id int primary key default length(is_fine(1)::text), v amount);
      create index on t (is_fine(id));
      insert into t values (1, -5);
      alter domain amount add check (value > 0) not valid`,
  });
  await db.sync();
  await db.expectEqual('t');
});

test("a column may have another table's row type", async () => {
  const db = await fixture({
    source: `${numbered('things')} create table audit as select id, things as was from things; alter table audit add primary key (id)`,
  });
  await db.sync();
  await db.expectAllEqual(['things', 'audit']);
});

test('a domain that comes back over another type is refused, or followed along with what is built on it', async () => {
  const types = (base) => `create domain code as ${base}; create domain codes as code[];`;
  const db = await fixture({
    source: `${types('int')} create table t (id int primary key, a code, b codes); insert into t values (1, 1, '{1}')`,
  });
  await db.sync();
  await db.source.sql(`alter table t alter a type text, alter b type text; drop domain codes, code; ${types('text')}
    alter table t alter a type code, alter b type codes using '{y}'; update t set a = 'x'`);
  expect((await db.exits(3, [])).stderr).toContain('public.code');
  db.configure({ resyncOnSchemaChange: true });
  await db.sync();
  await db.expectEqual('t');
});

test('the target keeps its extensions, and what its triggers use, in schemas of its own', async () => {
  const db = await fixture({
    source: `create extension citext; create table t (email citext primary key); insert into t values ('A'), ('B')`,
    target: 'create schema ext; create schema mine; create table mine.fired (email text)',
  });
  await db.targetAdmin.sql('create extension citext schema ext');
  await db.sync();
  await db.target.sql(`alter role current_user set search_path = public, mine;
    create function fire() returns trigger language plpgsql as $$ begin insert into fired values (new.email); return new; end $$;
    create trigger fire after update on t for each row execute function fire()`);
  await db.source.sql(`update t set email = 'a' where email = 'a'`);
  expect(await db.sync()).toEqual({ inserted: 0, updated: 1, deleted: 0 });
  expect(await db.target.column('table mine.fired')).toEqual(['a']);
});
