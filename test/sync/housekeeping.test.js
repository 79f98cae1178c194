import { expect, test } from 'vitest';
import { seenUntil } from '../faults/scene.js';
import { fixture, numbered, until } from '../support/index.js';

const GO_STATE = `create table __sslr_state (table_name varchar(512) primary key, last_seen_xmin bigint, where_clause varchar);`;

/** A table as the Go tool would have made and filled it from `numbered`. */
const byGo = (name) => `
  create table ${name} (id int not null, v text); create unique index ${name}_pkey on ${name} (id);
  insert into ${name} select n, md5(n::text) from generate_series(1, 10) n;
  insert into __sslr_state values ('${name}', 1, '');`;

const indexesOf = (db) => db.target.column(`select indexdef from pg_indexes where tablename = 't' order by indexname`);

test('a reader holds up no pass, and what it was in the way of is done later', async () => {
  const db = await fixture({ source: `${numbered('t')} create index old on t (v)`, target: GO_STATE + byGo('t') });
  const reader = db.target.session();
  const hasPrimaryKey = () => db.target.count(`pg_index where indrelid = 't'::regclass and indisprimary`);
  await reader.sql('begin; table t');
  expect((await db.exits(0, [])).stderr).toContain('primary key later');
  await db.source.sql(`drop index old; update t set v = 'new'`);
  const [pass, newReader] = [db.exits(0, []), db.target.session()];
  await newReader.sql(`set lock_timeout = '5s'`);
  expect(await seenUntil(pass, () => newReader.count('t'))).toEqual([10]);
  expect((await pass).stderr).toContain('drop the index public.old later');
  await db.expectEqual('t');
  expect([await db.target.exists('old'), await hasPrimaryKey()]).toEqual([true, 0]);

  await reader.sql('commit');
  await db.sync();
  expect([await db.target.exists('old'), await hasPrimaryKey()]).toEqual([false, 1]);
});

test("the Go tool's tables are taken over side by side without a deadlock", async () => {
  const db = await fixture({ source: numbered('a') + numbered('b'), target: GO_STATE + byGo('a') + byGo('b') });
  // Both jobs have read the state table by the time that they get their tables.
  const brake = db.target.session();
  await brake.sql('begin; lock a, b');
  const pass = db.exits(0, []);
  await until(
    async () =>
      (await db.target.count(`pg_locks where relation in ('a'::regclass, 'b'::regclass) and not granted`)) === 2,
  );
  await brake.sql('commit');
  expect((await pass).stderr).not.toMatch(/deadlock|warn/);
});

test("the Go tool's b-tree for a GIN index is replaced, and any other that is too small is named", async () => {
  const long = `(select jsonb_agg(md5(n::text)) from generate_series(1, 600) n)`;
  const db = await fixture({
    source: `create table t (id int primary key, doc jsonb); create index docs on t using gin (doc); insert into t values (1, ${long})`,
    target: `${GO_STATE} insert into __sslr_state values ('t', 1, '');
      create table t (id int not null, doc jsonb); insert into t values (1, '{}');
      create unique index t_pkey on t (id); create index docs on t (doc)`,
  });
  await db.sync();
  expect((await indexesOf(db))[0]).toBe('CREATE INDEX docs ON public.t USING gin (doc)');

  await db.source.sql(`update t set doc = '{}'`);
  await db.sync();
  // The row's long version is indexed too, for as long as a transaction of another test keeps it from being dead.
  await until(() => db.target.sql('create index mine on t (doc)'));
  await db.source.sql(`update t set doc = ${long}`);
  await db.target.sql(/DROP INDEX .*;/.exec((await db.failures())['public.t'])[0]);
  await db.sync();
  await db.expectEqual('t');
});

test('the tables work in a target that publishes them, and no scratch table is published', async () => {
  const db = await fixture({
    source: `create table early as select 1 as n union select 2; ${numbered('large', 30_000)}`,
    config: { resyncOnSchemaChange: true },
  });
  await db.sync('early');
  await db.targetAdmin.sql('create publication onward for all tables');
  await db.source.sql('create table late as table early');
  expect((await db.exits(0, [], { env: { LOG_LEVEL: 'debug' } })).stderr).not.toMatch(/create table \S*__sslr_copy/);
  await db.source.sql('delete from early where n = 1; delete from late where n = 1; alter table large drop id');
  await db.sync();
  await db.source.sql(`delete from large where v < '1'`);
  await db.sync();
  await db.expectAllEqual(['early', 'late', 'large']);
});

test('published partitions and a deferrable key get a replica identity, and one that will not serve a warning', async () => {
  const schema = `create table parted (n int) partition by list (n); create table part partition of parted default;
    create table late (n int primary key deferrable); create table docs (n int, doc json);`;
  const tables = ['parted', 'late', 'docs'];
  const db = await fixture({
    source: schema + tables.map((table) => `insert into ${table} values (1), (2);`).join(''),
    target: schema,
  });
  await db.targetAdmin.sql('create publication onward for all tables');
  expect((await db.exits(0, [])).stderr).toMatch(/warn +public.docs: .*Subscribers/);
  await db.source.sql(tables.map((table) => `delete from ${table} where n = 1`).join(';'));
  await db.sync();
  await db.expectAllEqual(tables);
});

test('a published table whose replica identity is NOTHING gets one, unless only its inserts are published', async () => {
  const schema = 'create table keyed (n int primary key); create table keyless (n int); create table log (n int);';
  const tables = ['keyed', 'keyless', 'log'];
  const each = (statement) => tables.map((table) => statement.replace('TABLE', table)).join(';');
  const db = await fixture({
    source: schema + each('insert into TABLE values (1), (2)'),
    target: `${schema} ${each('alter table TABLE replica identity nothing')};
      create publication changes for table keyed, keyless; create publication inserts for table log with (publish = 'insert')`,
  });
  await db.sync();
  await db.source.sql(each('delete from TABLE where n = 1'));
  await db.sync();
  await db.expectAllEqual(tables);
  const identities = `select relreplident::text from pg_class where relname = any ('{${tables.join()}}') order by relname`;
  expect(await db.target.column(identities)).toEqual(['d', 'f', 'n']);
});
