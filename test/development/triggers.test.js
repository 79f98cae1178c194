// The target's triggers must not leave a row different from the source's while sslr exits 0.
import { expect, test } from 'vitest';
import { fixture } from '../support/index.js';

const OWN = { manageSchema: false };
const stamping = (table) => `
  create function stamp() returns trigger language plpgsql as $$ begin new.v = 'stamped'; return new; end $$;
  create trigger stamp before insert or update on ${table} for each row execute function stamp()`;

test('rows that are set aside in a table outside the run come back as they were, or the pass fails', async () => {
  const schema = `create table parent (id int primary key, flag bool not null unique);
    create table child (id int primary key, parent int references parent, v text);`;
  const db = await fixture({
    source: `${schema} insert into parent values (1, true), (2, false); insert into child values (1, 1, 'a'), (2, 2, 'b')`,
    target: schema,
    config: OWN,
  });
  await db.sync();
  await db.target.sql(stamping('child'));
  await db.source.sql(`alter table parent drop constraint parent_flag_key; update parent set flag = not flag`);
  expect((await db.failures('parent'))['public.parent']).toMatch(/child.*a trigger changed them.*disableUserTriggers/);

  db.configure({ disableUserTriggers: true });
  await db.sync('parent');
  await db.expectAllEqual(['parent', 'child']);
  expect(await db.target.value(`select tgenabled from pg_trigger where tgname = 'stamp'`)).toBe('O');
});

test.each([
  ['a new mask replaces a table without a key', '', (db) => db.configure({ dataRules: { id: 'null' } })],
  [
    'a key gets a type that it cannot be converted to',
    'primary key',
    (db) => db.source.sql('alter table t alter id type uuid using md5(id::text)::uuid'),
  ],
])('disabled triggers do not fire when %s', async (_, key, change) => {
  const db = await fixture({
    source: `create table t (id int ${key}); insert into t values (1), (2)`,
    config: { disableUserTriggers: true, resyncOnSchemaChange: true },
  });
  await db.sync();
  await db.target.sql(`create table fired ();
    create function note() returns trigger language plpgsql as $$ begin insert into fired select; return null; end $$;
    create trigger note after insert or delete on t for each row execute function note()`);
  await change(db);
  expect((await db.sync()).inserted).toBe(2);
  expect(await db.target.count('fired')).toBe(0);
});

test('verify --repair does not call a table repaired whose trigger changes the row again', async () => {
  const db = await fixture({ source: `create table t (id int primary key, v text); insert into t values (1, 'a')` });
  await db.sync();
  await db.target.sql(`update t set v = 'b'; ${stamping('t')}`);
  for (const flags of [[], ['--sync']]) {
    const { json, stderr } = await db.exits(4, ['verify', '--repair', '--json', ...flags]);
    expect(json).toMatchObject({ equal: false, tables: [{ different: 1, repaired: false }] });
    expect(stderr).toContain('still differs after the repair');
  }
  db.configure({ disableUserTriggers: true });
  expect((await db.exits(0, ['verify', '--repair', '--json'])).json.tables[0].repaired).toBe(true);
  await db.expectEqual('t');
});

test('a trigger that removes another row fails the pass', async () => {
  const db = await fixture({ source: 'create table t (id int primary key); insert into t values (1)' });
  await db.sync();
  await db.target.sql(`create function evict() returns trigger language plpgsql as
      $$ begin delete from t where id <> new.id; return null; end $$;
    create trigger evict after insert on t for each row execute function evict()`);
  await db.source.sql('insert into t values (2)');
  expect((await db.failures())['public.t']).toContain('Look for a trigger');
});

test("a trigger finds its tables by the target's search path, and not by the source's", async () => {
  const db = await fixture({
    source: 'create schema app; create table t (id int primary key); insert into t values (1)',
    target: `create table t (id int primary key); create table audit (); create schema app; create table app.audit ();
      create function note() returns trigger language plpgsql as $$ begin insert into audit select; return null; end $$;
      create trigger note after insert on t for each row execute function note()`,
  });
  await db.source.sql(`alter role ${db.reader.user} set search_path = app, public`);
  await db.sync();
  expect(await db.target.count('public.audit')).toBe(1);
});
