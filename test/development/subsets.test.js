import { expect, test } from 'vitest';
import { fixture, needChinook, NOTHING, tablesOf } from '../support/index.js';

const ids = (db, table) => db.target.column(`select id from ${table} order by id`);

test('rows follow their parents through levels, nullable and composite keys, and self-references', async () => {
  const db = await fixture({
    source: `
      create table customers (id int primary key, country text, referrer int references customers);
      create table orders (shop int default 1, id int, customer int references customers, primary key (shop, id));
      create table lines (id int primary key, shop int default 1, "order" int, foreign key (shop, "order") references orders);
      insert into customers values (1, 'NO', null), (2, 'SE', null), (3, 'NO', 2), (4, 'NO', 3), (5, 'NO', 1), (6, 'NO', 6);
      insert into orders (id, customer) values (1, 1), (2, 2), (3, null), (4, 4);
      insert into lines (id, "order") values (1, 1), (2, 2), (3, 3), (4, 4), (5, null)`,
    config: { followForeignKeys: true, filteredTables: { customers: { where: "customers.country = 'NO' -- home" } } },
  });
  const copy = async () => [await ids(db, 'customers'), await ids(db, 'orders'), await ids(db, 'lines')];
  await db.sync();
  expect(await copy()).toEqual([
    [1, 5, 6],
    [1, 3],
    [1, 3, 5],
  ]);
  expect(await db.sync('lines')).toEqual(NOTHING);
  await db.source.sql(`update customers set country = case id when 1 then 'DK' else 'NO' end where id < 3`);
  await db.sync();
  expect(await copy()).toEqual([
    [2, 3, 4, 6],
    [2, 3, 4],
    [2, 3, 4, 5],
  ]);

  db.configure({ filteredTables: { customers: { where: 'true' } } });
  expect((await db.exits(3, ['sync', 'lines'])).stderr).toContain('resyncOnSchemaChange');
});

test('a cycle of tables keeps the rows that lead to no row that is left out', async () => {
  const schema = `create table a (id int primary key, keep bool, b int); create table b (id int primary key, a int references a);
    alter table a add foreign key (b) references b;`;
  const db = await fixture({
    source: `${schema} with x as (insert into a values (1, true, 1), (2, true, 2), (3, false, null), (4, true, 4))
      insert into b values (1, 1), (2, 3), (3, null), (4, 2)`,
    target: schema,
    config: { manageSchema: false, followForeignKeys: true, filteredTables: { a: { where: 'keep' } } },
  });
  await db.sync();
  expect([await ids(db, 'a'), await ids(db, 'b')]).toEqual([[1], [1, 3]]);
});

test("one country's customers of Chinook, masked, land under all its foreign keys and stay right", async (context) => {
  const chinook = needChinook(context);
  const db = await fixture({
    source: chinook,
    target: chinook,
    config: {
      ...{ manageSchema: false, followForeignKeys: true, maskSecret: 'pepper' },
      filteredTables: { customer: { where: "country = 'Brazil'" } },
      dataRules: { '*_name': 'hash', email: 'unique_email', phone: 'unique_phone', fax: 'null' },
    },
  });
  const tables = await tablesOf(db.source);
  await db.target.sql(`truncate ${tables.join()}`);
  const customers = `customer_id in (select customer_id from customer where country = 'Brazil')`;
  const options = {
    customer: { where: customers, columns: ['customer_id', 'company', 'support_rep_id'] },
    employee: { columns: ['employee_id', 'reports_to'] },
    invoice: { where: customers },
    invoice_line: { where: `invoice_id in (select invoice_id from invoice where ${customers})` },
  };
  const check = async () => {
    await db.sync();
    for (const table of tables) await db.expectEqual(table, options[table]);
    expect(
      await db.target.count(`customer where email !~ '^email' or phone !~ '^1000' or first_name !~ '^[0-9a-f]{16}$'`),
    ).toBe(0);
    await db.exits(0, ['verify']);
  };
  await check();
  expect(await db.target.count('customer')).toBe(5);
  await db.source.sql(`
    update customer set country = case customer_id when 1 then 'Peru' else 'Brazil' end where customer_id < 4;
    update invoice set customer_id = 20 where customer_id = 10;
    delete from playlist_track where track_id = 7; delete from invoice_line where track_id = 7; delete from track where track_id = 7`);
  await check();
  expect(await db.target.count(`pg_constraint where contype = 'f' and convalidated`)).toBe(11);
});

const COLLATED = `
  create table teams (id text collate "C" primary key, kept bool, lead text collate "C");
  create table people (id text collate "POSIX" primary key, team text collate "POSIX" references teams);
  create table notes (id int primary key, author text collate "C" references people);
  alter table teams add foreign key (lead) references people;`;
const COLLATED_ROWS = `
  insert into teams values ('a', true), ('b', false);
  insert into people values ('x', 'a'), ('y', 'b');
  insert into notes values (1, 'x'), (2, 'y');
  update teams set lead = 'x';`;

test('foreign keys are followed between columns of different collations, in a cycle too', async () => {
  const db = await fixture({
    source: COLLATED + COLLATED_ROWS,
    config: { followForeignKeys: true, filteredTables: { teams: { where: 'kept' } } },
  });
  await db.sync();
  expect([await ids(db, 'teams'), await ids(db, 'people'), await ids(db, 'notes')]).toEqual([['a'], ['x'], [1]]);
});

test('--with-parents finds parents between columns of different collations', async () => {
  const db = await fixture({ source: COLLATED + COLLATED_ROWS, target: COLLATED });
  await db.exits(0, ['pull', 'notes', 'where id = 1', '--with-parents']);
  expect([await ids(db, 'teams'), await ids(db, 'people'), await ids(db, 'notes')]).toEqual([['a'], ['x'], [1]]);
});
