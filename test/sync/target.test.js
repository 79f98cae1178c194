import { expect, test } from 'vitest';
import { contentsOf, fixture, NOTHING, numbered, proxyFor, tablesOf, until, versionsOf } from '../support/index.js';

test('a table that sslr makes has the NOT NULLs, key and indexes, but no uniqueness, trigger or foreign key', async () => {
  const db = await fixture({
    source: `
      create schema shop;
      create table shop.parents (id int primary key);
      create table shop.t (a int references shop.parents, b int, email varchar(40) not null unique, primary key (b, a));
      create index on shop.t (lower(email)) where a > 0;
      create trigger quiet before update on shop.t for each row execute function suppress_redundant_updates_trigger();
      insert into shop.parents values (1);
      insert into shop.t values (1, 1, 'a@example.org'), (1, 2, 'b@example.org')`,
    config: { tables: ['shop.t'] },
  });
  await db.sync();
  const columns = `select attname, format_type(atttypid, atttypmod), attnotnull from pg_attribute
    where attrelid = 'shop.t'::regclass and attnum > 0 order by attnum`;
  expect(await db.target.sql(columns)).toEqual(await db.source.sql(columns));
  expect(
    await db.target.column(`select pg_get_constraintdef(oid) from pg_constraint
      where conrelid = 'shop.t'::regclass and contype <> 'n'`),
  ).toEqual(['PRIMARY KEY (b, a)']);
  const indexes = `select regexp_replace(indexdef, ' INDEX .* USING', '') from pg_indexes where tablename = 't'`;
  expect((await db.target.column(indexes)).sort()).toEqual([
    'CREATE UNIQUE btree (b, a)',
    'CREATE btree (email)',
    'CREATE btree (lower((email)::text)) WHERE (a > 0)',
  ]);
  expect(await db.target.count(`pg_trigger where tgrelid = 'shop.t'::regclass`)).toBe(0);
});

test("tables that were truncated, dropped, thinned out or replaced behind sslr's back are filled again", async () => {
  const tables = ['truncated', 'dropped', 'thinned', 'padded', 'replaced'];
  const db = await fixture({ source: tables.map((table) => numbered(table, 100)).join('') });
  await db.sync();
  await db.target.sql(`
    truncate truncated; drop table dropped; delete from thinned where id % 10 = 0; insert into padded values (0);
    drop table replaced; ${numbered('replaced', 100)} update replaced set v = 'stale'`);
  await db.sync();
  await db.expectAllEqual(tables);
});

test('rows that sslr did not write are overwritten only with --adopt; an empty table needs no leave', async () => {
  const db = await fixture({
    source: numbered('theirs') + numbered('prepared'),
    target: `${numbered('theirs', 12)} update theirs set v = 'mine' where id = 1; delete from theirs where id = 2;
      ${numbered('prepared', 0)}`,
  });
  const before = await versionsOf(db.target, 'theirs');
  expect(await db.failures()).toEqual({ 'public.theirs': expect.stringContaining('adopt') });
  expect(await db.failures()).toEqual({ 'public.theirs': expect.stringContaining('adopt') });
  expect(await versionsOf(db.target, 'theirs')).toEqual(before);
  await db.expectEqual('prepared');

  expect(await db.sync('--adopt')).toEqual({ inserted: 1, updated: 1, deleted: 2 });
  await db.expectEqual('theirs');
  expect(await db.sync()).toEqual(NOTHING);
});

test("a changed row is updated in place, so that the target's cascades do not fire", async () => {
  const db = await fixture({ source: numbered('t') });
  await db.sync();
  await db.target.sql('create table notes (id int references t on delete cascade); insert into notes values (1)');
  await db.source.sql(`update t set v = 'changed'`);
  await db.sync();
  await db.expectEqual('t');
  expect(await db.target.count('notes')).toBe(1);
});

test('readers see a table whole while every row of it is replaced', async () => {
  const db = await fixture({ source: numbered('t', 5000), config: { updateChunkSize: 200 } });
  await db.sync();
  await db.source.sql('truncate t; insert into t select n from generate_series(10001, 30000) n');
  const sslr = db.spawn();
  const seen = new Set();
  await until(async () => seen.add(await db.target.count('t')) && sslr.code !== undefined, { interval: 5 });
  expect(sslr).toMatchObject({ code: 0 });
  expect([...seen].filter((rows) => rows !== 5000 && rows !== 20_000)).toEqual([]);
  await db.expectEqual('t');
});

test('swapped URLs are refused, even with --adopt', async () => {
  const db = await fixture({ source: numbered('t') });
  await db.sync();
  await db.source.sql(`insert into t values (11, 'not yet copied')`);
  const before = await contentsOf(db.source);
  db.configure({ source: db.targetUrl, target: db.source.url });
  await db.exits(3, ['sync']);
  await db.exits(3, ['sync', '--adopt']);
  expect(await contentsOf(db.source)).toEqual(before);
});

test('one database under two spellings is refused; two databases of one cluster are not', async () => {
  const db = await fixture({ source: numbered('t'), config: { adopt: true } });
  await proxyFor(db, 'source');
  db.configure({ target: db.source.url });
  const before = await contentsOf(db.source);
  expect((await db.exits(3, ['sync'])).stderr).toMatch(/same database|one database/);
  expect(await contentsOf(db.source)).toEqual(before);

  const neighbour = await fixture();
  db.configure({ target: neighbour.source.url });
  await db.sync();
  expect(await tablesOf(neighbour.source)).toEqual(['t']);
});

test('adopted rows with a NULL or a repeated key count as extra, and go', async () => {
  const rows = (name, values) => `create table ${name} (id int, v text); insert into ${name} values ${values};`;
  const db = await fixture({
    source: ['nulls', 'repeats']
      .map((name) => `${rows(name, `(1, 'a')`)} alter table ${name} alter id set not null, add unique (id);`)
      .join(''),
    target: rows('nulls', `(1, 'a'), (null, 'x')`) + rows('repeats', `(1, 'x'), (1, 'a')`),
    config: { adopt: true },
  });
  expect((await db.exits(4, ['verify', '--json'])).json.tables.map(({ extra }) => extra)).toEqual([1, 1]);
  expect(await db.failures('repeats', '--deletes-only')).toEqual({
    'public.repeats': expect.stringContaining('delete-only'),
  });
  db.configure({ manageSchema: false });
  await db.sync();
  await db.expectAllEqual(['nulls', 'repeats']);

  db.configure({ manageSchema: true, resyncOnSchemaChange: true });
  await db.source.sql('alter table nulls add code serial unique, drop constraint nulls_id_key');
  await db.sync('nulls');
  await db.expectEqual('nulls');
});
