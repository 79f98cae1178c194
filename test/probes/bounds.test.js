// The rows of a dropped partition are found by the bounds of the others, whatever the table's key.
import { expect, test } from 'vitest';
import { fixture, NOTHING } from '../support/index.js';
import { counted, probing, stateOf, turns } from './support.js';

const DEBUG = { env: { LOG_LEVEL: 'debug' } };

/** What a statement on the source looks like that compares keys or rows. */
const COMPARES = /source: .*( as part, x\.|group by \(|hashtextextended\(row\()/;

/** SQL for `t`, whose partitions `p0` to `p3` hold so many rows each. Its ids are mixed over all of them. */
function events({
  key = ', primary key (id, at)',
  type = 'timestamptz',
  by = 'range',
  bounds,
  value,
  rows = 1500,
} = {}) {
  bounds ??= [1, 2, 3, 4].map((month) => `from ('2026-0${month}-01') to ('2026-0${month + 1}-01')`);
  value ??= `timestamptz '2026-01-01' + n % 4 * interval '1 month'`;
  return `create table t (id uuid, at ${type}, v text ${key}) partition by ${by} (at);
    ${bounds.map((bound, n) => `create table p${n} partition of t for values ${bound};`).join('')}
    insert into t select md5(n::text)::uuid, ${value}, 'v' from generate_series(1, ${4 * rows}) n;`;
}

const NUMBERS = {
  type: 'bigint',
  bounds: ['from (minvalue) to (-1)', 'from (-1) to (0)', 'from (0) to (1)', 'from (1) to (maxvalue)'],
  value: 'n % 4 - 2',
};

const TEXTS = {
  type: 'text',
  by: 'list',
  bounds: [`in ('it''s, (x)', null)`, `in ('NULL')`, `in ('a\\b')`, `in ('ü', '')`],
  value: `(array['it''s, (x)', 'NULL', 'a\\b', 'ü'])[1 + n % 4]`,
};

test.each([
  ['the oldest month', {}, 'p0'],
  ['a month in the middle', {}, 'p2'],
  ['a month of a table without a key', { key: '' }, 'p0'],
  ['the lowest numbers', NUMBERS, 'p0'],
  ['numbers between two open ends', NUMBERS, 'p1'],
  ['a list of texts', TEXTS, 'p0'],
  ['the text NULL', { ...TEXTS, key: '' }, 'p1'],
])('%s is dropped with no comparison on the source', async (_, table, dropped) => {
  const db = await fixture({ source: events(table) });
  await db.sync();
  await db.source.sql(`drop table ${dropped}`);
  const { stderr, json } = await db.exits(0, ['sync', '--json'], DEBUG);
  expect(json.tables).toMatchObject([{ ...NOTHING, deleted: 1500 }]);
  expect(stderr).not.toMatch(COMPARES);
  await db.expectEqual('t');
});

test.each([[', primary key (id, at)'], ['']])('rows of the default partition stay (key: "%s")', async (key) => {
  const stray = `create table others partition of t default; insert into t values (md5('x')::uuid, '2020-01-01', 'v')`;
  const db = await fixture({ source: events({ key }) + stray });
  await db.sync();
  await db.source.sql('drop table p0');
  const { stderr, json } = await db.exits(0, ['sync', '--json'], DEBUG);
  expect(json.tables).toMatchObject([{ ...NOTHING, deleted: 1500 }]);
  expect(stderr).toMatch(COMPARES);
  await db.expectEqual('t');
});

test('the bounds say nothing of a masked column', async () => {
  const db = await fixture({ source: events({ ...NUMBERS, key: '' }), config: { dataRules: { at: { value: -5 } } } });
  await db.sync();
  await db.source.sql('drop table p0');
  expect(await db.sync()).toEqual({ ...NOTHING, deleted: 1500 });
});

test.each([[', primary key (id, at)'], ['']])('a constrained table loses the same rows (key: "%s")', async (key) => {
  const target = `create table kinds (v text primary key); insert into kinds values ('v');
    create table t (id uuid, at timestamptz, v text references kinds ${key})`;
  const db = await fixture({ source: events({ key }), target, config: { manageSchema: false } });
  await db.sync();
  await db.source.sql(`drop table p0; insert into t values (md5('x')::uuid, '2026-03-05', 'v')`);
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 1, deleted: 1500 });
  await db.expectEqual('t');
});

test('an update-only job keeps the rows, the limit on deletes holds, and a delete-only job removes them', async () => {
  const db = await fixture({ source: events() });
  await db.sync();
  await db.source.sql('drop table p0');
  db.configure({ maxDeletePercentage: 10 });
  expect((await db.failures())['public.t']).toContain('maxDeletePercentage');
  expect(await db.sync('--updates-only')).toEqual(NOTHING);
  expect(await db.target.count('t')).toBe(6000);
  db.configure({ maxDeletePercentage: undefined });
  expect((await db.exits(0, ['--deletes-only'], DEBUG)).stderr).not.toMatch(COMPARES);
  await db.expectEqual('t');
});

test('under probes, a large partition with mixed keys is dropped with no scan', async () => {
  const { db } = await probing({ source: events({ rows: 25_000 }) });
  const { snapshot } = await stateOf(db);
  await counted(db, 'drop table p0');
  await db.untilEqual('t');
  await turns(db);
  expect(await stateOf(db)).toMatchObject({ snapshot, row_count: '75000' });
});
