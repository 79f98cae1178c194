// The door for working on tables. `runPass` syncs a unit. A command that does something else opens the unit with
// `withUnit`, and takes those of a pass's steps that it needs.
export { assess, compareGenerated, cursorFault, type AssessedTable } from './assess.js';
export { bringRows, type Brought } from './bring-rows.js';
export { refuseMismatch } from './conclude.js';
export { runPass, type PassOptions } from './pass.js';
export { applySinks, currentDetail, type OpenTable } from './table.js';
export { SAMPLE_SIZE, Tally } from './tally.js';
export { trustedCursor } from './trust.js';
export { withUnit, type UseTables } from './unit.js';

export type { Baseline } from './from-baseline.js';
