import { expect, test } from 'vitest';
import { contentsOf, fixture, NOTHING, numbered } from '../support/index.js';

test("the Go tool's target is taken over unasked, in place, and without trusting its cursor", async () => {
  const db = await fixture({
    source: `
      create schema shop;
      create table shop.lines (a int, b int, v text, primary key (b, a));
      insert into shop.lines select n, n * 2, 'v' from generate_series(1, 20) n;
      ${numbered('plain')} ${numbered('filtered')}`,
    target: `
      create table __sslr_state (table_name varchar(512) primary key, last_seen_xmin bigint, where_clause varchar);
      insert into __sslr_state values
        ('shop.lines', 4000000000, ''), ('Plain', 4000000000, ''), ('filtered', 4000000000, 'id <= 5');
      create schema shop;
      create table shop.lines (a int, b int, v text);
      create unique index lines_pkey on shop.lines (a, b);
      insert into shop.lines select n, n * 2, case n when 5 then 'skipped' else 'v' end from generate_series(2, 21) n;
      create table plain as select n as id, md5(n::text) as v from generate_series(1, 10) n;
      create unique index plain_pkey on plain (id);
      create table filtered as select * from plain where id <= 5;
      create unique index filtered_pkey on filtered (id);
      create view report as select count(*) from shop.lines`,
    config: { tables: ['shop.lines', 'Plain'], filteredTables: { filtered: { where: 'id <= 5' } } },
  });
  const before = await contentsOf(db.target);
  expect(await db.sync()).toEqual({ inserted: 1, updated: 1, deleted: 1 });
  await db.expectAllEqual(['shop.lines', 'plain']);
  await db.expectEqual('filtered', { where: 'id <= 5' });
  expect((await contentsOf(db.target)).pg_class).toEqual(expect.arrayContaining(before.pg_class));

  await db.source.sql(`update shop.lines set v = 'later' where a = 7; delete from plain where id = 1`);
  expect(await db.sync()).toEqual({ inserted: 0, updated: 1, deleted: 1 });
  await db.expectAllEqual(['shop.lines', 'plain']);
});

test('state of a newer version is refused', async () => {
  const db = await fixture({ source: numbered('t') });
  await db.sync();
  await db.target.sql('update __sslr_state set version = version + 1');
  await db.source.sql('delete from t where id = 1');
  const before = await contentsOf(db.target);
  expect((await db.exits(3, ['sync'])).stderr).toMatch(/newer|upgrade/i);
  expect(await contentsOf(db.target)).toEqual(before);
});

test('stateTable may lie in a schema of its own', async () => {
  const db = await fixture({ source: numbered('t'), config: { stateTable: 'meta."Sync State"' } });
  await db.sync();
  expect(await db.target.exists('meta."Sync State"')).toBe(true);
  expect(await db.target.exists('__sslr_state')).toBe(false);
  expect(await db.sync()).toEqual(NOTHING);
});

test("a stateTable that names one of the user's tables is refused", async () => {
  const db = await fixture({ source: numbered('t'), target: numbered('invoices'), config: { stateTable: 'invoices' } });
  expect((await db.exits(3, ['sync'])).stderr).toContain('invoices');
  expect(await db.target.columnNames('invoices')).toEqual(['id', 'v']);
  expect(await db.target.count('invoices')).toBe(10);
});
