// The judge must be able to fail, so each promise is broken here once by hand.
import { expect, test } from 'vitest';
import { brokenPromise } from '../../tools/model/promises.js';

/** `'1a 2b'` is the rows with the ids 1 and 2, and the codes a and b. */
const state = (rows) => ({ t: (rows.match(/\S+/g) ?? []).map(([id, code]) => ({ id, code })) });

function judge({ mode = 'both', keyless = false, indexed = false, before, source, after, failed = false }) {
  const table = keyless
    ? { name: 't', key: [], uniques: [] }
    : { name: 't', key: ['id'], indexed, uniques: [(row) => [row.code]] };
  const pass = {
    ...{ mode, before: state(before), after: state(after), sources: [source].flat().map(state) },
    ...{ versions: new Map(), errors: failed ? { t: 'refused' } : {}, constrained: true },
  };
  return brokenPromise({ tables: [table], foreignKeys: [] }, pass)?.promise;
}

test.for([
  ['is missing or out of date', { before: '1a', source: '1b', after: '1a' }],
  ['is still there', { before: '1a 2b', source: '1a', after: '1a 2b' }],
  ['lost its values', { before: '1a', source: '1a', after: '1b' }],
  ['could have been written', { before: '1a 2b', source: '1b 2a', after: '1a 2b', failed: true }],
  ['is missing or out of date', { before: '1a', source: ['1b', '1b 2c'], after: '1a 2c' }],
  ['older than the pass', { indexed: true, before: '1a', source: ['1b', '1c'], after: '1a' }],
  ['older than the pass', { indexed: true, before: '', source: ['1b', '1c'], after: '' }],
  ['a row was removed', { mode: 'update-only', before: '1a', source: '', after: '' }],
  ['on neither side', { mode: 'update-only', before: '1a', source: '', after: '1b' }],
  ['is missing or out of date', { mode: 'update-only', keyless: true, before: '1a', source: '1a 1a', after: '1a' }],
  ['that failed was changed', { mode: 'update-only', before: '1a', source: '2a 3b', after: '1a 3b', failed: true }],
  ['added or changed', { mode: 'delete-only', before: '1a', source: '1b', after: '1b' }],
  ['the source has was removed', { mode: 'delete-only', before: '1a', source: '1b', after: '' }],
  ['is still there', { mode: 'delete-only', keyless: true, before: '1a 1a', source: '1a', after: '1a 1a' }],
])('the judge finds "%s"', ([promise, pass]) => {
  expect(judge(pass)).toContain(promise);
});

test.for([
  ['a kept row holds the value', { mode: 'update-only', before: '1a', source: '2a', after: '1a', failed: true }],
  ['a changing row has one of its versions', { indexed: true, before: '1a', source: ['1b', '1c'], after: '1b' }],
  ['a row under a declared key changed during the pass', { before: '1a', source: ['1b', '1c'], after: '1a' }],
  ['a delete-only pass leaves an old value', { mode: 'delete-only', before: '1a 2b', source: '1c', after: '1a' }],
])('the judge has no complaint when %s', ([, pass]) => {
  expect(judge(pass)).toBeUndefined();
});
