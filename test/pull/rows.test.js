import { expect, test } from 'vitest';
import { fixture, numbered, tablesOf, until } from '../support/index.js';

const table = (name) => `create table ${name} (id int primary key, v text);`;
const rows = (session, name = 't') => session.column(`select concat_ws(':', id, v) from ${name} order by id`);

const SHOP = `
  create table stores (id serial primary key, name text unique);
  create table staff (id int primary key, boss int references staff, store int references stores on delete cascade);
  create table orders (id int primary key, seller int not null references staff, email text);`;
const SHOP_ROWS = `
  insert into stores (name) select 's' || n from generate_series(1, 5) n;
  insert into staff select n, nullif(n / 2, 0), 1 + n % 5 from generate_series(1, 200) n;
  insert into orders select n, n, 'real' || n from generate_series(1, 200) n;`;

test('rows are replaced, upserted, preserved or truncated, and no state is kept', async () => {
  const db = await fixture({
    source: `${table('t')} insert into t values (1, 'a'), (2, 'b'), (3, 'c')`,
    target: table('t'),
  });
  const after = async (...args) => {
    await db.target.sql(`delete from t; insert into t values (1, 'old'), (4, 'own')`);
    await db.exits(0, ['pull', 't', ...args]);
    return (await rows(db.target)).join(' ');
  };
  expect(await after()).toBe('1:a 2:b 3:c');
  expect(await after('where id < 3 -- the first two')).toBe('1:a 2:b 4:own');
  expect(await after('right join (values (2), (9)) x(id) using (id)')).toBe('1:old 2:b 4:own');
  expect(await after('--overwrite')).toBe('1:a 2:b 3:c 4:own');
  expect(await after('--preserve')).toBe('1:old 2:b 3:c 4:own');
  expect(await after('ORDER BY id DESC LIMIT 2;', '--truncate')).toBe('2:b 3:c');
  expect(await tablesOf(db.target)).toEqual(['t']);
  expect(await db.target.exists('__sslr_state')).toBe(false);
});

test('tables without a key, partitions, views and masked keys', async () => {
  const parted = `create table kinds (v text primary key);
    create table p (id int primary key, v text references kinds on delete cascade) partition by range (id);
    create table p1 partition of p for values from (0) to (3); create table p2 partition of p for values from (3) to (9);`;
  const db = await fixture({
    source: `create table bag (id int, v text); insert into bag values (1, 'a'), (1, 'a');
      ${parted} insert into kinds values ('v'); insert into p select n, 'v' from generate_series(1, 4) n;
      create view seen as select * from p;
      create table people (email text primary key, token text); insert into people values ('a@real'), ('b@real');`,
    target: `create table bag (id int, v text); insert into bag values (9, 'z'); ${parted} ${table('seen')}
      create table people (email text primary key, token text); insert into people values ('old')`,
    config: {
      dataRules: { email: 'hash', token: 'unique_secret' },
      maskSecret: 's',
      tableOptions: { seen: { key: ['id'] } },
    },
  });
  // The foreign key is declared on the partitions' table.
  await db.exits(0, ['pull', 'p1', '--with-parents']);
  await db.exits(0, ['pull', 'p,seen', 'order by id limit 3']);
  await db.exits(0, ['pull', 'seen', 'order by id desc limit 1']);
  expect(await rows(db.target, 'p')).toEqual(['1:v', '2:v', '3:v']);
  expect(await rows(db.target, 'seen')).toEqual(['1:v', '2:v', '3:v', '4:v']);
  expect((await db.exits(3, ['pull', 'bag', 'where id = 1'])).stderr).toContain('--truncate');
  await db.exits(0, ['pull']);
  await db.expectAllEqual(['bag', 'p']);
  expect(await db.target.count(`people where email !~ 'real|old' and token = 'secret' || email`)).toBe(2);
  expect(await db.target.count('people')).toBe(2);
  const notes = 'create table notes (p int references p on delete cascade); insert into notes values (1)';
  await Promise.all([db.source.sql(notes), db.target.sql(notes)]);
  expect((await db.exits(3, ['pull', 'p1', 'where id = 2', '--truncate'])).stderr).toContain('cascade');
  db.configure({ dataRules: { email: 'unique_email' } });
  expect((await db.exits(3, ['pull', 'people'])).stderr).toContain("would show the key's column email");
});

test('--with-parents brings just the ancestors of rows that were chosen by chance', async () => {
  const db = await fixture({
    source: SHOP + SHOP_ROWS,
    target: SHOP,
    config: { dataRules: { email: 'unique_email' } },
  });
  expect((await db.exits(3, ['pull', 'orders', 'where idd = 1'])).stderr).toContain('"idd"');
  expect((await db.exits(3, ['pull', 'orders', 'where email::int = 1'])).stderr).toMatch(/^(?!.*real).*22P02/s);
  expect((await db.exits(3, ['pull', 'orders', 'limit 3'])).stderr).toContain('--with-parents');
  const unchecked = ['--disable-integrity', '--to', db.targetAdmin.url, '--no-sequences', '--debug'];
  expect((await db.exits(0, ['pull', 'orders,stores', 'limit 1', ...unchecked])).stderr).toMatch(/copy \(select/);
  expect([await db.target.count('orders'), await db.target.value('select is_called from stores_id_seq')]).toEqual([
    1,
    false,
  ]);
  await db.target.sql('truncate stores, staff, orders');
  await db.exits(0, ['pull', 'orders', 'order by random() limit 3', '--with-parents']);
  const sellers = await db.target.column(`select seller from orders where email = 'email' || id || '@example.org'`);
  expect(sellers).toHaveLength(3);
  const ancestors = (id) => (id === 0 ? [] : [id, ...ancestors(id >> 1)]);
  expect(new Set(await db.target.column('select id from staff'))).toEqual(new Set(sellers.flatMap(ancestors)));
  expect(await db.target.count('stores where id not in (select store from staff)')).toBe(0);
  expect(await db.target.value(`select nextval('stores_id_seq')::int`)).toBe(6);

  const staff = await db.target.count('staff');
  expect((await db.exits(3, ['pull', 'stores', 'where false', '--truncate'])).stderr).toContain('cascade');
  expect(await db.target.count('staff')).toBe(staff);
  await db.exits(0, ['pull', '--no-rules', '--defer-constraints']);
  await db.expectAllEqual(['stores', 'staff', 'orders']);
});

test('a failed or killed pull leaves the table as it was, and --fail-fast starts no other', async () => {
  const db = await fixture({
    source: numbered('a') + numbered('b'),
    target: `create table a (id int primary key check (id <> 10), v text); ${table('b')} insert into a values (77, 'own');`,
  });
  await db.exits(3, ['pull', '--fail-fast', '-j1']);
  expect(await db.target.count('b')).toBe(0);
  await db.exits(3, ['pull']);
  await db.expectEqual('b');
  expect(await rows(db.target, 'a')).toEqual(['77:own']);

  await db.target.sql(`alter table a drop constraint a_id_check;
    create function hold() returns trigger language plpgsql as 'begin perform pg_advisory_xact_lock(7); return null; end';
    create trigger hold after insert on a execute function hold(); select pg_advisory_lock(7)`);
  const run = db.spawn(['pull', 'a']);
  await until(() => db.target.count(`pg_locks where objid = 7 and not granted`));
  expect(await rows(db.target, 'a')).toEqual(['77:own']);
  expect((await run.stop('SIGINT')).code).toBe(3);
  expect(await rows(db.target, 'a')).toEqual(['77:own']);
  await db.exits(0, ['pull', 'a', '--disable-user-triggers']);
  await db.expectEqual('a');
});

test('--in-batches commits each batch, and goes on above the highest key', async () => {
  const db = await fixture({ source: numbered('t'), target: `${table('t')} insert into t values (2, 'own')` });
  const run = db.spawn(['pull', 't', '--in-batches', '--batch-size', '3', '--sleep', '600']);
  await until(async () => (await db.target.count('t')) === 4);
  await run.stop('SIGKILL');
  await db.exits(0, ['pull', 't', 'where id <> 7', '--in-batches', '--batch-size', '2']);
  expect(await db.target.column('select id from t order by id')).toEqual([2, 3, 4, 5, 6, 8, 9, 10]);
  await db.exits(0, ['pull', 't', '--in-batches', '--batch-size', '4', '--truncate']);
  await db.expectEqual('t');
});

test('a sync that keeps a table puts right what a pull wrote there', async () => {
  const db = await fixture({ source: numbered('t'), config: { dataRules: { v: { value: 'masked' } } } });
  await db.sync();
  await db.exits(0, ['pull', '--no-rules']);
  expect((await db.sync()).updated).toBe(10);
});

test('--in-batches --truncate leaves no repeated or NULL key in a table that has no primary key', async () => {
  const db = await fixture({
    source: numbered('t', 5),
    target: `create table t (id int, v text); insert into t values (1, 'a'), (1, 'a'), (null, 'b'), (9, 'c')`,
  });
  await db.exits(0, ['pull', 't', '--in-batches', '--truncate', '--batch-size', '2']);
  await db.expectEqual('t');
});
