// What is hidden of one table stays hidden when it arrives by a partition, a view or a foreign key.
import { expect, test } from 'vitest';
import { fixture } from '../support/index.js';
import { expectNothingRaw } from './support.js';

const partitioned = (name) => `create table ${name} (id int primary key, email text) partition by range (id);`;
const EVENTS = `${partitioned('events')} create table events_old partition of events for values from (0) to (10);
  create table events_new partition of events for values from (10) to (20); insert into events values (1, 'RAW');`;
const USERS = `create table users (id int primary key, email text unique, ssn text); insert into users values (1, 'RAW', 'RAW');`;
const MOVE = `alter table events detach partition events_old;
  alter table archive attach partition events_old for values from (0) to (10)`;
const NONE = { where: 'id < 0' };

test.each([
  { dataRules: { 'events.email': 'null' } },
  { tableOptions: { events: { omitColumns: ['email'] } } },
  { exclude: ['events'] },
  { filteredTables: { events: NONE } },
])('a partition that moves to another table stops it, under %j', async (config) => {
  const db = await fixture({ source: EVENTS + partitioned('archive'), config });
  await db.sync();
  await db.source.sql(MOVE);
  expect(Object.keys(await db.failures())).toEqual(['public.archive']);
  await expectNothingRaw(db);
});

test('a renamed table that was filtered stops those that follow it, until it is released with its partitions', async () => {
  const db = await fixture({
    source: `${EVENTS} create table notes (id int primary key, event int references events, v text); insert into notes values (1, 1, 'RAW')`,
    config: { filteredTables: { events: NONE }, followForeignKeys: true, resyncOnSchemaChange: true },
  });
  await db.sync();
  await db.source.sql('alter table events rename to happenings');
  expect(await db.failures()).toHaveProperty(['public.notes']);
  await expectNothingRaw(db);
  db.configure({ filteredTables: undefined, tables: ['happenings', 'notes'] });
  expect((await db.sync()).inserted).toBe(2);
  await db.sync();
});

const VIEW = `${USERS} create view contacts as select id, email from users;`;
const ORDERS = `${USERS} create table orders (id int primary key, who int references users, v text); insert into orders values (1, 1, 'RAW');`;

test.each(
  [
    ["a slip in a partition's rule", EVENTS, { dataRules: { 'events_old.emial': 'null' } }],
    [
      "a slip in the rule of a partition's table",
      EVENTS,
      { tables: ['events_old'], dataRules: { 'events.emial': 'null' } },
    ],
    ['a slip in the rule of what a view reads', VIEW, { tables: ['contacts'], dataRules: { 'user.email': 'null' } }],
    [
      'a slip in a filter that is followed',
      ORDERS,
      { filteredTables: { user: NONE }, followForeignKeys: true },
      'orders',
    ],
    ['two columns in one rule', USERS, { dataRules: { 'email,ssn': 'null' } }],
    ['two tables in one exclude', USERS, { exclude: ['users, hr.pay'] }],
    ['a column in exclude', USERS, { exclude: ['users.ssn'] }],
    [
      'a schema in exclude',
      `create schema hr; create table hr.pay as select 'RAW' as v`,
      { tables: ['*.*'], exclude: ['hr'] },
    ],
    [
      "another partition's `untouched`",
      EVENTS,
      { strictRules: true, dataRules: { id: 'untouched', 'events_new.email': 'untouched' } },
    ],
    [
      'a view of a partition beside a masked one',
      `${EVENTS} create view v as table events_old`,
      { dataRules: { 'events_new.email': 'null' } },
    ],
    [
      'a view of a function',
      `${USERS} create function f() returns table (v text) language sql as 'select ssn from public.users'; create view v as select * from f()`,
      { exclude: ['users'], strictRules: true, dataRules: { '*': 'untouched' } },
    ],
  ].map(([name, source, config, ...args]) => ({ name, source, config, args })),
)('nothing gets out by $name', async ({ source, config, args }) => {
  const db = await fixture({ source, config });
  await db.exits(3, ['sync', ...args]);
  await expectNothingRaw(db);
});

test('a view of an excluded table stops when that table is renamed', async () => {
  const db = await fixture({
    source: `${VIEW} create table other ()`,
    config: { tables: ['other'], exclude: ['users'] },
  });
  await db.sync();
  await db.source.sql('alter table users rename to people');
  expect((await db.failures('contacts'))['public.contacts']).toContain('what was public.users');
});

test.each([
  { tableOptions: { '*': { omitColumns: ['ssn', 'absent'] }, users: { omitColumns: ['email'] } } },
  { tableOptions: { 'public.users': { omitColumns: ['ssn'] }, users: { omitColumns: ['email'] } } },
  { groups: { pii: ['users'] }, tableOptions: { pii: { omitColumns: ['ssn'] }, users: { omitColumns: ['email'] } } },
])('a second omitColumns adds to the first: %j', async (config) => {
  const db = await fixture({ source: USERS, config });
  await db.sync();
  expect(await db.target.columnNames('users')).toEqual(['id']);
});

test('followForeignKeys follows a foreign key to a partition, and one that only a partition has', async () => {
  const db = await fixture({
    source: `${USERS} ${EVENTS} insert into users values (2, 'b'); insert into events values (2, 'b'), (11, 'c');
      alter table events_old add foreign key (id) references users;
      create table notes (id int primary key references events_old); insert into notes values (1), (2)`,
    config: { filteredTables: { users: { where: 'id = 2' } }, followForeignKeys: true },
  });
  await db.sync();
  expect(await db.target.column('select id from events order by id')).toEqual([2, 11]);
  expect(await db.target.column('select id from notes')).toEqual([2]);
});

test('followForeignKeys and --with-parents follow a period to all the parents that it overlaps', async (context) => {
  const db = await fixture({ config: { tableOptions: { room: { key: ['n'] } } } });
  if ((await db.source.version()) < 18) context.skip('Periods came with PostgreSQL 18');
  await db.source.sql(`
    create table room (n int, id int4range, valid int4range, primary key (id, valid without overlaps));
    create table stay (n int primary key, room int4range, valid int4range, foreign key (room, period valid) references room (id, period valid));
    insert into room values (1, '[1,2)', '[0,5)'), (2, '[1,2)', '[5,9)'), (3, '[1,2)', '[9,20)');
    insert into stay values (1, '[1,2)', '[2,4)'), (2, '[1,2)', '[4,6)')`);
  const numbers = (table) => db.target.column(`select n from ${table} order by n`);
  db.configure({ filteredTables: { room: { where: 'n = 1' } }, followForeignKeys: true });
  await db.sync();
  expect(await numbers('stay')).toEqual([1]);

  db.configure({ filteredTables: undefined });
  await db.exits(0, ['pull', 'stay', 'where n = 2', '--with-parents']);
  expect(await numbers('room')).toEqual([1, 2]);
});

test("a foreign key to an inheritance parent is not refused for what only the parent's child refers to", async () => {
  const db = await fixture({
    source: `${USERS} create table parent (code text primary key); insert into parent values ('plain');
      create table heir (foreign key (code) references users (email)) inherits (parent); insert into heir values ('RAW');
      create table child (code text references parent); insert into child values ('plain')`,
    config: { tables: ['parent', 'child'], dataRules: { 'users.email': 'null' } },
  });
  await db.sync();
  await db.expectEqual('child');
  await expectNothingRaw(db);
});

test('a masked value does not arrive by a circle of foreign keys', async () => {
  const db = await fixture({
    source: `${USERS} create table a (email text primary key); create table b (email text primary key references a);
      insert into a values ('RAW'); insert into b values ('RAW');
      alter table a add constraint first foreign key (email) references b;
      alter table a add constraint second foreign key (email) references users (email)`,
    config: { tables: ['a', 'b'], dataRules: { 'users.email': 'null' } },
  });
  expect(Object.keys(await db.failures())).toEqual(['public.a', 'public.b']);
  await expectNothingRaw(db);
});
