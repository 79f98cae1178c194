import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, rowsOf, versionsOf } from '../support/index.js';

const CHANGES = `insert into t values (11, 'new'); update t set v = 'changed' where id = 1; delete from t where id = 2`;

test('an update-only job removes nothing, and leaves the deletes to a delete-only job', async () => {
  const db = await fixture({ source: numbered('t') });
  await db.sync('--updates-only');
  await db.source.sql(CHANGES);
  expect(await db.sync('--updates-only')).toEqual({ inserted: 1, updated: 1, deleted: 0 });
  expect(await db.difference('t')).toEqual({ missing: [], extra: [expect.stringMatching(/^\(2,/)] });

  db.configure({ syncUpdates: false });
  expect(await db.sync()).toEqual({ ...NOTHING, deleted: 1 });
  await db.expectEqual('t');
});

test('a delete-only job adds and changes nothing, and leaves the cursor for an update-only job', async () => {
  const db = await fixture({ source: numbered('t') });
  expect(await db.sync('--deletes-only')).toEqual(NOTHING);
  await db.sync();
  const others = await versionsOf(db.target, 't where id <> 2');
  await db.source.sql(CHANGES);
  expect(await db.sync('--deletes-only')).toEqual({ ...NOTHING, deleted: 1 });
  expect(await versionsOf(db.target, 't')).toEqual(others);

  db.configure({ syncDeletes: false });
  expect(await db.sync()).toEqual({ inserted: 1, updated: 1, deleted: 0 });
  await db.expectEqual('t');
});

test('each kind of job keeps to its kind in a repair, and on a table without a key', async () => {
  const db = await fixture({ source: `${numbered('t')} create table bag as select * from t` });
  await db.sync();
  await db.exits(0, ['reset']);
  await db.source.sql(`${CHANGES}; insert into bag values (11, 'new'); delete from bag where id = 2`);

  expect(await db.sync('--deletes-only', 't')).toEqual({ ...NOTHING, deleted: 1 });
  expect(await db.sync('--updates-only')).toEqual({ inserted: 2, updated: 1, deleted: 0 });
  expect(await db.sync('--deletes-only')).toEqual({ ...NOTHING, deleted: 1 });
  await db.expectAllEqual(['t', 'bag']);
});

test('under update-only jobs, a row that leaves a filter, changes and returns is brought up to date', async () => {
  const where = 'id in (select id from chosen)';
  const db = await fixture({
    source: `${numbered('t')} create table chosen as select id from t`,
    config: { tables: [], filteredTables: { t: { where } }, syncDeletes: false },
  });
  await db.sync();
  await db.source.sql(`delete from chosen where id = 1; update t set v = 'changed unseen' where id = 1`);
  expect(await db.sync()).toEqual(NOTHING);
  await db.source.sql('insert into chosen values (1)');
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.expectEqual('t', { where });
});

test('an update-only job keeps what the source truncated, and refills a target that is far behind', async () => {
  const db = await fixture({ source: numbered('t', 100) });
  await db.sync();
  await db.target.sql('delete from t where id > 10');
  await db.source.sql('delete from t where id = 1');
  expect(await db.sync('--updates-only')).toEqual({ ...NOTHING, inserted: 90 });

  const before = await rowsOf(db.target, 't');
  await db.source.sql('truncate t');
  expect(await db.sync('--updates-only')).toEqual(NOTHING);
  expect(await rowsOf(db.target, 't')).toEqual(before);
});

test('flags alone suffice, with no config file', async () => {
  const db = await fixture({ source: numbered('wanted') + numbered('other') });
  const args = [
    'sync',
    '--source',
    db.sourceUrl,
    '--target',
    db.targetUrl,
    '--jobs',
    '1',
    '--throttle',
    '90',
    'wanted',
  ];
  const { stdout } = await db.exits(0, args, { cwd: '/' });
  expect(stdout).not.toContain(db.reader.password);
  await db.expectEqual('wanted');
  expect(await db.target.exists('other')).toBe(false);
});

test('one-shot jobs that overlap all finish', async () => {
  const db = await fixture({ source: numbered('a', 2000) + numbered('b', 2000) });
  const firsts = await Promise.all([db.sync(), db.sync()]);
  expect(firsts[0].inserted + firsts[1].inserted).toBe(4000);
  await db.source.sql(`update a set v = 'x' where id % 7 = 0; delete from a where id % 11 = 0`);
  await Promise.all([db.sync('--updates-only'), db.sync('--deletes-only')]);
  await db.expectAllEqual(['a', 'b']);
});
