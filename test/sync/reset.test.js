import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, tablesOf } from '../support/index.js';

test('after reset, the next pass compares the named table in full', async () => {
  const db = await fixture({ source: numbered('a') + numbered('b') });
  await db.sync();
  await db.target.sql(`update a set v = 'damaged' where id = 1`);
  await db.exits(0, ['reset', 'a']);
  expect(await db.target.count('a')).toBe(10);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.expectAllEqual(['a', 'b']);
});

test('--drop needs --yes, and drops only tables that sslr made', async () => {
  const db = await fixture({
    source: numbered('made') + numbered('adopted') + numbered('spared'),
    target: numbered('adopted') + numbered('unrelated'),
  });
  await db.sync('--adopt');
  expect((await db.exits(2, ['reset', '--drop'])).stderr).toContain('--yes');
  expect(await tablesOf(db.target)).toEqual(['adopted', 'made', 'spared', 'unrelated']);

  await db.exits(0, ['reset', '--drop', '--yes', 'made', 'adopted']);
  expect(await tablesOf(db.target)).toEqual(['adopted', 'spared', 'unrelated']);
  expect(await db.sync('--adopt')).toEqual({ ...NOTHING, inserted: 10 });
});

test("--drop does not cascade into the user's views", async () => {
  const db = await fixture({ source: numbered('t') });
  await db.sync();
  await db.target.sql('create view report as select * from t');
  expect((await db.exits(3, ['reset', '--drop', '--yes'])).stderr).toContain('report');
  expect(await db.target.count('report')).toBe(10);
});
