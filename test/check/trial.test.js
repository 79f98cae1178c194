// Where a sync would fail, check must not say that it is ready; and its remedies run as printed.
import { expect, test } from 'vitest';
import { contentsOf, fixture, numbered } from '../support/index.js';

const errorsOf = async (db) =>
  (await db.exits(4, ['check', '--json'])).json.findings.filter(({ level }) => level === 'error');

const TRIGGER = `create function nothing() returns trigger language plpgsql as $$ begin return null; end $$;
  create trigger nothing after insert on t for each row execute function nothing();`;

const CURABLE = {
  "a column of the target's that nothing fills": {
    admin: 'create table t (id int primary key, v text, mine int not null); alter table t owner to ROLE',
  },
  "a sequence that fills a column of the target's": {
    admin:
      "create sequence s; create table t (id int primary key, v text, mine int default nextval('s')); alter table t owner to ROLE",
  },
  'triggers that the role may not switch off': {
    admin: `create table t (id int primary key, v text); ${TRIGGER} grant all on t to ROLE`,
    config: { disableUserTriggers: true, manageSchema: false },
  },
  "another role's state table of the Go tool": {
    admin: `create table __sslr_state (table_name varchar(512) primary key, last_seen_xmin bigint, where_clause varchar);
      grant all on __sslr_state to ROLE`,
  },
  'an extension in a schema that the target lacks, which needs another': {
    source: `create schema geo; create extension earthdistance schema geo cascade; alter table t add place geo.earth`,
  },
  "another role's published table that needs a replica identity": {
    source: 'alter table t drop constraint t_pkey',
    admin: 'create table t (id int not null, v text); grant all on t to ROLE; create publication p for table t',
  },
  'a materialized view that reads another, when neither is populated': {
    source: `create materialized view z as table t with no data; create view between_them as table z;
      create materialized view a as table between_them with no data`,
    config: { tables: ['t', 'a'] },
  },
  'a large object that the role may not read': {
    source: `select lo_from_bytea(0, 'x')`,
    config: { largeObjects: true },
  },
};

test.each(Object.keys(CURABLE))('%s is found, and the remedy runs', async (name) => {
  const { source = '', admin = 'select', config } = CURABLE[name];
  const db = await fixture({ source: numbered('t') + source, config });
  await db.targetAdmin.sql(admin.replaceAll('ROLE', db.target.login.user));
  const before = await contentsOf(db.target);
  const errors = await errorsOf(db);
  expect(await contentsOf(db.target)).toEqual(before);
  for (const { remedy } of errors) {
    const [, side, sql] = /run on the (source|target)[^:]*: (.*)/i.exec(remedy);
    await (side === 'source' ? db.source : db.targetAdmin).sql(sql);
  }
  await db.exits(0, ['check']);
  await db.sync();
  await db.expectEqual('t', { columns: ['id', 'v'] });
});

const STOPPED = {
  'a view that fails on its rows': {
    source: 'alter table t rename to base; create view t as select id / 0 as id from base',
    config: { tables: ['t'] },
    named: 'division by zero',
  },
  'a declared key that repeats': {
    config: { tableOptions: { t: { key: ['v'] } } },
    source: `update t set v = ''`,
    named: 'not unique',
  },
  "a column of the target's that is too narrow": {
    admin: 'create table t (id int primary key, v varchar(5)); alter table t owner to ROLE',
    config: { manageSchema: false },
    named: 'too long',
  },
  'a filter that fails on the rows': { config: { filteredTables: { t: { where: 'v::int > 0' } } }, named: 'integer' },
  'a target that forbids new tables': {
    admin: `create function forbid() returns event_trigger language plpgsql as $$ begin raise 'no DDL here'; end $$;
      create event trigger forbid on ddl_command_start execute function forbid()`,
    named: 'no DDL here',
  },
  "a published table of the user's that has no replica identity": {
    admin: 'create table t (id int, v text); alter table t owner to ROLE; create publication p for table t',
    config: { manageSchema: false },
    named: 'replica identity',
  },
};

test.each(Object.keys(STOPPED))('%s is found by trying', async (name) => {
  const { source = '', admin = 'select', config, named } = STOPPED[name];
  const db = await fixture({ source: numbered('t') + source, config });
  await db.targetAdmin.sql(admin.replaceAll('ROLE', db.target.login.user));
  expect(await errorsOf(db)).toMatchObject([{ table: 'public.t', message: expect.stringContaining(named) }]);
});

const own = (columns, more = '') => `create table t (id int primary key, ${columns}); ${more}`;
const BEFORE_UPDATE = TRIGGER.replace('after insert', 'before update');

test.each([
  ['a NOT NULL', own('v text not null'), { dataRules: { v: { statement: 'null' } } }, 'not-null'],
  ['a check', own('v text check (length(v) < 5)'), {}, 'check constraint'],
  ['a unique index', own('v text unique'), { dataRules: { v: { value: 'x' } } }, 'duplicate key'],
  ['a column that no trigger fills', own('v text, mine int not null', BEFORE_UPDATE), {}, 'has no default'],
  [
    'a missing partition',
    'create table t (id int primary key, v text) partition by range (id); create table p partition of t for values from (0) to (5)',
    {},
    'has no partition',
  ],
  [
    'a parent that is not synced',
    `create table p (id int primary key); ${own('v text, foreign key (id) references p')}`,
    {},
    'public.p lacks',
  ],
  ['a rule', own('v text', 'create rule r as on update to t do also select'), {}, 'cannot write through a rule'],
  ["a type with the table's name", `create type t as enum ()`, { manageSchema: true }, 'is not a table'],
])("check finds that the source's first rows would fail on %s", async (_, target, config, text) => {
  const db = await fixture({ source: numbered('t'), target, config: { manageSchema: false, ...config } });
  expect(JSON.stringify(await errorsOf(db))).toContain(text);
});

test('check tries a table that is to be changed', async () => {
  const db = await fixture({ source: numbered('t'), config: { resyncOnSchemaChange: true } });
  await db.sync();
  await db.source.sql('alter table t add w int');
  await db.exits(0, ['check']);
  db.configure({ dataRules: { w: { statement: 'v::int' } } });
  expect(JSON.stringify(await errorsOf(db))).toContain('22P02');

  db.configure({ dataRules: undefined });
  await db.target.sql('create view mine as select v from t');
  await db.source.sql('alter table t drop v');
  expect(JSON.stringify(await errorsOf(db))).toContain('public.mine on the target depends on it');
});

test('check has no objection to partitions and parents that take the rows', async () => {
  const db = await fixture({
    source: numbered('t') + numbered('synced'),
    target: `${numbered('filled')} create table synced (id int primary key, v text);
      create table t (id int primary key references filled references synced, v text check (v <> '')) partition by hash (id);
      create table t0 partition of t for values with (modulus 2, remainder 0);
      create table t1 partition of t for values with (modulus 2, remainder 1)`,
    config: { manageSchema: false },
  });
  await db.exits(0, ['check']);
  await db.sync();
});

test("check does not advise dropping the NOT NULL of a key's column", async () => {
  const db = await fixture({
    source: numbered('t'),
    target: 'create table t (id int, v text, mine int primary key)',
    config: { manageSchema: false },
  });
  expect(await errorsOf(db)).toMatchObject([{ remedy: 'Give it a default.' }]);
});

test("check finds that a publication's list of columns does not fit a table without a key", async (context) => {
  const db = await fixture({ source: 'create table t (id int, v text)', target: 'create table t (id int, v text)' });
  if ((await db.target.version()) < 15) context.skip('Lists of columns came with PostgreSQL 15');
  await db.target.sql('create publication p for table t (id)');
  expect(await errorsOf(db)).toMatchObject([{ message: expect.stringContaining('Column list') }]);
  expect(await db.target.value(`select relreplident::text from pg_class where relname = 't'`)).toBe('d');
  await db.target.sql('alter publication p set table t');
  await db.exits(0, ['check']);
});
