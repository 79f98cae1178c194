import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, until } from '../support/index.js';

test('a filter with "or" gives exactly its rows as they enter and leave', async () => {
  const where = 'a = 1 or b = 2';
  const db = await fixture({
    source: `create table t (id int primary key, a int, b int);
      insert into t select n, n % 3, n % 5 from generate_series(1, 300) n`,
    config: { tables: undefined, filteredTables: { t: { where } } },
  });
  await db.sync();
  await db.expectEqual('t', { where });

  await db.source.sql(`
    update t set a = 0, b = null where id = 1;
    update t set b = 2 where id = 3;
    update t set b = 4 where id = 6;
    delete from t where id = 2`);
  expect(await db.sync()).toEqual({ inserted: 1, updated: 0, deleted: 2 });
  await db.expectEqual('t', { where });
  expect(await db.sync()).toEqual(NOTHING);
});

test('rows enter and leave because another table changed, which syncs first', async () => {
  const wheres = ['customer in (select id from z_customers', 'where active)'];
  const db = await fixture({
    source: `
      create table z_customers (id int primary key, active bool);
      create table a_orders (id int primary key, customer int);
      insert into z_customers values (1, true), (2, false), (3, true);
      insert into a_orders select n, 1 + n % 3 from generate_series(1, 30) n`,
    config: {
      tables: [],
      filteredTables: { a_orders: { wheres, uses: ['z_customers'] }, z_customers: { where: 'active' } },
    },
  });
  await db.sync();
  await db.source.sql('update z_customers set active = not active where id < 3');
  expect(await db.sync()).toEqual({ inserted: 11, updated: 0, deleted: 11 });
  await db.expectEqual('a_orders', { where: wheres.join(' ') });
  await db.expectEqual('z_customers', { where: 'active' });
  expect(await db.target.value('select (select min(age(xmin)) from z_customers) > min(age(xmin)) from a_orders')).toBe(
    true,
  );
});

test("a filter runs on the source alone, with the source's functions, search path and time zone", async () => {
  const db = await fixture({
    source: `
      create schema private;
      create table private.allowed as select generate_series(1, 20) as id;
      create function private.is_even(int) returns bool language sql as 'select $1 % 2 = 0';
      create table t (id int primary key, at timestamptz, note text);
      insert into t select n, '2024-01-01Z'::timestamptz + n * interval '1 hour', 'a;b' from generate_series(1, 30) n`,
    config: {
      filteredTables: {
        t: {
          where: `is_even(t.id) and id in (select id from allowed) and at::date = '2024-01-01' and note = 'a;b' -- why`,
        },
      },
    },
  });
  await db.source.sql(`
    alter role ${db.reader.user} set search_path = public, private;
    alter role ${db.reader.user} set timezone = 'Asia/Tokyo'`);
  await db.sync();
  await db.expectEqual('t', { where: 'id % 2 = 0 and id < 15' });
  await db.source.sql('delete from private.allowed where id = 2');
  expect(await db.sync()).toEqual({ ...NOTHING, deleted: 1 });
  await db.exits(0, ['verify']);
});

test('a changed filter is refused, or followed with resyncOnSchemaChange', async () => {
  const db = await fixture({ source: numbered('t', 20), config: { filteredTables: { t: { where: 'id <= 10' } } } });
  await db.sync();
  db.configure({ filteredTables: { t: { where: 'id > 5' } } });
  expect((await db.failures())['public.t']).toMatch(/filter.*resyncOnSchemaChange/s);
  await db.expectEqual('t', { where: 'id <= 10' });

  db.configure({ resyncOnSchemaChange: true });
  expect(await db.sync()).toEqual({ inserted: 10, updated: 0, deleted: 5 });
  await db.expectEqual('t', { where: 'id > 5' });

  db.configure({ filteredTables: undefined });
  await db.sync();
  await db.expectEqual('t');
});

test('a filter that is wrong, or would break out of its parentheses, fails its table only', async () => {
  const filteredTables = {
    typo: { where: 'nmae = 1' },
    unbalanced: { where: 'id = 1) or (id = 2' },
    stacked: { where: 'true); select (1' },
    writing: { where: `nextval('s') > 0` },
  };
  const db = await fixture({
    source: `${['fine', ...Object.keys(filteredTables)].map((table) => numbered(table)).join('')} create sequence s`,
    config: { filteredTables },
  });
  await db.source.sql('grant usage on sequence s to public');
  const errors = await db.failures();
  expect(Object.keys(errors).sort()).toEqual(['public.stacked', 'public.typo', 'public.unbalanced', 'public.writing']);
  expect(errors['public.typo']).toContain('nmae');
  expect(await db.source.value('select is_called from s')).toBe(false);
  await db.expectEqual('fine');
});

test('under a declared key, one row takes the place of another in the filter, and neither is written', async () => {
  const where = 'version in (table live)';
  const db = await fixture({
    source: `create table live as select 1 as version;
      create table prices as select 'tea' as item, n as version from generate_series(1, 2) n`,
    config: { tables: undefined, filteredTables: { prices: { where } }, tableOptions: { prices: { key: ['item'] } } },
  });
  await db.sync();
  await db.source.sql('update live set version = 2');
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.expectEqual('prices', { where });
});

test('a changed row that is outside a varying filter for just the first snapshot of a pass is not left stale', async () => {
  const where = 'id > 1 or (select open from gate)';
  const db = await fixture({
    source: `${numbered('t', 40)} create table gate as select true as open`,
    config: { tables: [], filteredTables: { t: { where } }, maxSnapshotAge: '2s', updateChunkSize: 2 },
  });
  await db.sync();
  await db.source.sql(`update t set v = 'new'; update gate set open = false`);
  const holder = db.target.session();
  await holder.sql('begin; select from t where id = 2 for update');
  const pass = db.exits(0, []);
  const mine = 'pg_stat_activity where datname = current_database() and';
  await until(() => db.targetAdmin.count(`${mine} wait_event_type = 'Lock'`));
  await until(
    async () => (await db.source.count(`${mine} usename = '${db.reader.user}' and xact_start is not null`)) === 0,
  );
  await db.source.sql('update gate set open = true');
  await holder.sql('commit');
  await pass;
  await db.sync();
  await db.expectEqual('t');
});

test('a "fullCopyThreshold" above 1 copies no table that lacks nothing', async () => {
  const filteredTables = { t: { where: `now() > '2000-01-01'` } };
  const db = await fixture({ source: numbered('t'), config: { filteredTables, fullCopyThreshold: 2 } });
  await db.sync();
  expect((await db.exits(0, [])).stderr).not.toContain('copying all');
});
