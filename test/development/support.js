import { expect } from 'vitest';
import { rowsOf, tablesOf } from '../support/index.js';

/** The tests' sources have the text RAW in every value that is to be hidden. */
export async function expectNothingRaw(db) {
  for (const table of await tablesOf(db.target))
    expect((await rowsOf(db.target, table)).join(), table).not.toContain('RAW');
}
