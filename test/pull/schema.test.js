import { expect, test } from 'vitest';
import { movable } from '../cutover/move.js';
import { tablesOf } from '../support/index.js';

const move = movable();

test('--schema-first and --schema-only make the chosen tables anew, or change nothing', async (context) => {
  const db = await move(context, {
    source: `
      create schema app; create type app.mood as enum ('ok'); create sequence tickets;
      create function app.seven() returns int language sql as 'select 7';
      create table owners (id serial primary key); insert into owners default values;
      create table "Pe*ts" (id int generated always as identity primary key, owner int references owners, mood app.mood,
        legs int default app.seven(), ticket int default nextval('tickets'));
      insert into "Pe*ts" (owner, mood) values (1, 'ok');
      create table app.log (at int) partition by list (at); create table app.log1 partition of app.log default;
      insert into app.log values (1);`,
    target: `create table "Pe*ts" (stale text); insert into "Pe*ts" values ('own'); create view report as table "Pe*ts"`,
  });
  expect((await db.exits(3, ['pull', '--schema-first'])).stderr).toContain('report');
  expect(await db.target.column('table report')).toEqual(['own']);

  await db.target.sql('drop view report');
  expect((await db.exits(0, ['pull', '"Pe*ts"', '--schema-only'])).stderr).toContain('Left out the fk constraint');
  expect(await tablesOf(db.target)).toEqual(['"Pe*ts"']);
  expect(await db.target.count('"Pe*ts"')).toBe(0);

  await db.exits(0, ['pull', '--schema-first']);
  await db.expectAllEqual(['owners', '"Pe*ts"', 'app.log']);
  await expect(db.target.sql('delete from owners')).rejects.toThrow('foreign key');
  expect(await db.target.sql('insert into "Pe*ts" default values returning id, legs, ticket')).toEqual([
    { id: 2, legs: 7, ticket: 2 },
  ]);

  await db.exits(3, ['pull', '"Pe*ts"', 'where idd = 1', '--schema-first']);
  expect(await db.target.count('"Pe*ts"')).toBe(2);
  await db.target.sql('insert into owners values (9)');
  await db.exits(0, ['pull', '"Pe*ts",app.log', 'limit 1', '--schema-first', '--with-parents']);
  expect(await db.target.column('select id from owners order by id')).toEqual([1, 9]);
});

test('a table without a key that --schema-first makes in a publishing target can be pulled again', async (context) => {
  const db = await move(context, { source: 'create table t as select 1 as n' });
  await db.targetAdmin.sql('create publication everything for all tables');
  await db.exits(0, ['pull', 't', '--schema-first']);
  await db.source.sql('update t set n = 2');
  await db.exits(0, ['pull', 't']);
  await db.expectEqual('t');
});
