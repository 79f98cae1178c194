// What a pass does to a table is decided by pure functions, so these tables of cases need no server.
import { expect, test } from 'vitest';
import { chooseCatchUp } from '../../dist/plan/catch-up.js';
import { chooseStrategy } from '../../dist/plan/strategy.js';

const ID = { name: 'id' };
const KEYED = {
  key: [ID],
  keyIndex: { ordered: true },
  columns: [ID],
  definition: { key: ['id'] },
  filter: '',
  hasXmin: true,
  varies: false,
  slicing: 'pages',
};
const PLANS = {
  keyed: KEYED,
  keyless: { ...KEYED, key: [], keyIndex: undefined, definition: { key: [] } },
  declared: { ...KEYED, keyIndex: undefined },
  varying: { ...KEYED, varies: true },
  'varying, declared': { ...KEYED, keyIndex: undefined, varies: true },
  'varying, keyless': { ...KEYED, key: [], keyIndex: undefined, varies: true },
  view: { ...KEYED, keyIndex: undefined, hasXmin: false, varies: true, slicing: 'whole' },
  'masked by a statement': { ...KEYED, columns: [ID, { name: 'v', mask: { isStatement: true } }] },
};

const BOTH = { updates: true, deletes: true };
const UPDATES = { updates: true, deletes: false };
const DELETES = { updates: false, deletes: true };
const USUAL = { mode: BOTH, targetRows: 'some', cursor: { snapshot: '5:5:' }, wasComplete: true, changes: [] };
const LOST = { cursor: { fault: 'why' } };
const added = (name) => ({ changes: [{ kind: 'add', column: { name } }] });

const SINCE = { since: '5:5:' };
const REPAIR = { kind: 'repair' };
const update = (rows, lacks, more) => ({ kind: 'update', rows, lacks, slicing: 'pages', countOnly: false, ...more });

test.each([
  ['keyed', { targetRows: 'none' }, { kind: 'copy', atomic: false }],
  ['keyed', { targetRows: 'none', atomic: true }, { kind: 'copy', atomic: true }],
  ['keyed', { targetRows: 'none', ...added('v') }, { kind: 'copy', atomic: true }],
  ['keyed', { targetRows: 'none', mode: DELETES }, { kind: 'skip' }],
  ['keyed', { targetRows: 'unmatchable' }, { kind: 'replace' }],
  ['keyed', {}, update(SINCE, 'nothingIfUntouched', { countOnly: true })],
  ['keyed', { mode: UPDATES }, update(SINCE, 'nothingIfUntouched', { countOnly: true })],
  ['keyed', { wasComplete: false }, update(SINCE, 'anything')],
  ['keyed', { mode: DELETES }, update('none', 'nothingIfUntouched')],
  ['keyed', { mode: DELETES, wasComplete: false, ...LOST }, update('none', 'anything')],
  ['keyed', added('v'), update('all', 'nothing')],
  ['keyed', added('id'), { kind: 'replace' }],
  ['keyed', { ...added('v'), compareAll: true }, REPAIR],
  ['keyed', { compareAll: true }, REPAIR],
  ['keyed', { mayBeStale: true }, REPAIR],
  ['keyed', LOST, { kind: 'repair', reason: 'why', resumable: true }],
  ['keyed', { ...LOST, atomic: true }, { kind: 'repair', reason: 'why', resumable: false }],
  ['keyed', { ...LOST, constrained: true }, { kind: 'repair', reason: 'why', resumable: false }],
  ['keyed', { ...LOST, changes: [{ kind: 'filter' }] }, REPAIR],
  ['declared', {}, update(SINCE, 'nothingIfUntouched')],
  ['varying', {}, update(SINCE, 'anything')],
  ['varying', { mode: UPDATES }, REPAIR],
  ['varying, declared', {}, REPAIR],
  ['view', {}, REPAIR],
  ['view', added('v'), REPAIR],
  ['keyless', {}, { kind: 'append', ...SINCE }],
  ['keyless', { wasComplete: false }, REPAIR],
  ['keyless', { mode: DELETES }, { kind: 'prune' }],
  ['keyless', added('v'), { kind: 'replace' }],
  ['varying, keyless', {}, REPAIR],
])('a sync of a table that is %s, given %j', (plan, situation, strategy) => {
  expect(chooseStrategy(PLANS[plan], { ...USUAL, atomic: false, ...situation })).toEqual(strategy);
});

const SOME = [{ filter: 'id < 5' }];
const load = (existingRows, portions = [{ filter: '' }]) => ({ kind: 'load', existingRows, portions });

test.each([
  ['keyed', { existingRows: 'truncate' }, REPAIR],
  ['keyed', { existingRows: 'truncate', portions: SOME }, load('truncate', SOME)],
  ['keyed', { existingRows: 'preserve' }, load('preserve')],
  ['keyed', { existingRows: 'none' }, load('none')],
  ['varying', { existingRows: 'truncate' }, load('truncate')],
  ['keyless', { existingRows: 'truncate' }, load('truncate')],
  ['masked by a statement', { existingRows: 'truncate' }, load('truncate')],
])('a pull of a table that is %s, given %j', (plan, situation, strategy) => {
  expect(chooseStrategy(PLANS[plan], situation)).toEqual(strategy);
});

const REST = update(SINCE, 'nothing');
const BY_KEYS = { ...REST, slicing: 'keys' };
const afterUpdate = (isQuick, rest = REST) => ({ after: 'update', rest, isQuick });
const afterRepair = (more) => ({ after: 'repair', removedRows: false, ...more });

test.each([
  ['keyed', [{ after: 'copy', ...SINCE }], update(SINCE, 'anything')],
  ['varying', [{ after: 'copy', ...SINCE }], update(SINCE, 'anything')],
  ['keyed', [{ after: 'copy', since: undefined }], REPAIR],
  ['keyless', [{ after: 'copy', ...SINCE }], REPAIR],
  ['varying, declared', [{ after: 'copy', ...SINCE }], REPAIR],
  ['keyed', [afterUpdate(true)], REST],
  ['keyed', [afterUpdate(false)], BY_KEYS],
  ['keyed', [afterUpdate(true), afterUpdate(true)], BY_KEYS],
  ['keyed', [afterUpdate(false), afterUpdate(false, BY_KEYS)], BY_KEYS],
  ['declared', [afterUpdate(true), afterUpdate(true)], REPAIR],
  ['varying', [afterUpdate(true)], REPAIR],
  ['keyed', [afterRepair()], undefined],
  ['keyed', [afterRepair(SINCE)], update(SINCE, 'anything')],
  ['varying', [afterRepair(SINCE)], undefined],
  ['keyless', [afterRepair(SINCE)], undefined],
  ['keyless', [afterRepair({ removedRows: true })], REPAIR],
  ['keyless', [afterRepair({ removedRows: true }), afterRepair({ removedRows: true })], undefined],
  ['keyed', [{ after: 'deleteScan' }], undefined],
  ['varying', [{ after: 'deleteScan' }], REPAIR],
])('the catch-up of a table that is %s, after the gaps %j', (plan, gaps, step) => {
  expect(chooseCatchUp(PLANS[plan], BOTH, gaps.at(-1), gaps.slice(0, -1))).toEqual(step);
});

test('a delete-only job brings no rows, so a filter that varies calls for no catch-up', () => {
  expect(chooseCatchUp(PLANS.varying, DELETES, { after: 'deleteScan' }, [])).toBeUndefined();
});
