import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, tablesOf } from '../support/index.js';

const SCHEMAS = `create schema sales;
  ${['users', 'user_logs', 'userxlogs', 'sales.orders', 'sales.order_logs'].map((table) => numbered(table)).join('')}`;

async function chosen(db, config, ...args) {
  db.configure(config);
  return (await db.exits(0, ['sync', '--json', ...args])).json.tables.map(({ table }) => table).sort();
}

test('globs, exclude and names on the command line choose the tables', async () => {
  const db = await fixture({ source: SCHEMAS });
  expect(await chosen(db, { tables: ['sales.*', 'user_*', 'sales.orders'], exclude: ['sales.*_logs'] })).toEqual([
    'public.user_logs',
    'sales.orders',
  ]);
  expect(await tablesOf(db.target)).toEqual(['sales.orders', 'user_logs']);
  expect(await chosen(db, { tables: ['*'], exclude: ['userxlogs'] })).toEqual(['public.user_logs', 'public.users']);
  expect(await chosen(db, { tables: ['*.*'], exclude: [] })).toEqual(
    (await tablesOf(db.source)).map((table) => (table.includes('.') ? table : `public.${table}`)).sort(),
  );
  expect(await chosen(db, {}, 'users', 'sales.*s')).toEqual(['public.users', 'sales.order_logs', 'sales.orders']);
});

test('a glob that matches nothing and a missing table are errors; the rest is synced', async () => {
  const db = await fixture({ source: SCHEMAS, config: { tables: ['users', 'audit_*', 'sales.ordres'] } });
  const { stderr } = await db.exits(3, ['sync']);
  expect(stderr).toContain('audit_*');
  expect(stderr).toContain('ordres');
  await db.expectEqual('users');
});

test("a glob skips an extension's own table and a state table, with a note", async () => {
  const upstream = await fixture({ source: numbered('t') });
  const db = await fixture({ config: { source: upstream.targetUrl } });
  await upstream.sync();
  await upstream.target.sql(numbered('spatial_refs'));
  await upstream.targetAdmin.sql('create extension citext; alter extension citext add table spatial_refs');

  const { json, stderr } = await db.exits(0, ['sync', '--json']);
  expect(json.tables).toMatchObject([{ table: 'public.t', inserted: 10 }]);
  expect(stderr).toContain('spatial_refs');
  expect(stderr).toContain('__sslr_state');
});

test('tableOptions give another target, chosen or omitted columns, and a key', async () => {
  const people = (table) => `create table ${table} (id int primary key, name text, secret text not null);
    create index on ${table} (secret);
    insert into ${table} select n, 'name', 'secret' from generate_series(1, 5) n;`;
  const db = await fixture({
    source: `${people('moved')} ${people('chosen')} ${people('omitted')} create table keyed as select * from moved`,
    config: {
      tableOptions: {
        moved: { target: 'archive."Old People"' },
        chosen: { columns: ['id', 'name'] },
        omitted: { omitColumns: ['secret'] },
        keyed: { key: ['id'] },
      },
    },
  });
  await db.sync();
  for (const table of ['moved', 'chosen', 'omitted', 'keyed']) {
    await db.source.sql(`update ${table} set name = 'x' where id = 1; delete from ${table} where id = 2`);
  }
  await db.source.sql(`alter table chosen add ignored int; update omitted set secret = 'changed'`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 4, deleted: 4 });

  expect(await tablesOf(db.target)).toEqual(['archive."Old People"', 'chosen', 'keyed', 'omitted']);
  await db.expectEqual('moved', { target: 'archive."Old People"' });
  await db.expectEqual('keyed');
  for (const table of ['chosen', 'omitted']) {
    expect(await db.target.columnNames(table)).toEqual(['id', 'name']);
    await db.expectEqual(table, { columns: ['id', 'name'] });
  }
  await db.exits(0, ['verify']);
});

test('tableOptions that do not fit their table fail it, with the name at fault', async () => {
  const db = await fixture({
    source: `${['a', 'b', 'c'].map((table) => numbered(table)).join('')}
      create table repeated as select 1 as code, n from generate_series(1, 2) n;
      create table nulls as select null::int as code`,
    config: {
      tableOptions: {
        a: { columns: ['id', 'nmae'] },
        b: { omitColumns: ['pasword'] },
        c: { key: ['uid'] },
        repeated: { key: ['code'] },
        nulls: { key: ['code'] },
      },
    },
  });
  expect(await db.failures()).toEqual({
    'public.a': expect.stringContaining('nmae'),
    'public.b': expect.stringContaining('pasword'),
    'public.c': expect.stringContaining('uid'),
    'public.repeated': expect.stringContaining('code'),
    'public.nulls': expect.stringContaining('code'),
  });
});

test('a declared key that stops being unique fails the table', async () => {
  const db = await fixture({
    source: 'create table t as select n as code, 0 as v from generate_series(1, 5) n',
    config: { tableOptions: { t: { key: ['code'] } } },
  });
  await db.sync();
  await db.source.sql('insert into t values (3, 1); delete from t where code = 1');
  expect(await db.failures()).toEqual({ 'public.t': expect.stringMatching(/key/) });
});

test('two tables cannot share one target', async () => {
  const db = await fixture({
    source: numbered('a', 5) + numbered('b', 8),
    config: { tableOptions: { a: { target: 'merged' }, b: { target: 'public.merged' } }, adopt: true },
  });
  const { code, stderr } = await db.run(['sync']);
  expect([1, 3]).toContain(code);
  expect(stderr).toContain('merged');
});
