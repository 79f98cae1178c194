// Decides what a pass does to a table. Nothing here talks to a server.
import { sharesRows } from '../catalog/foreign-keys.js';
import { uniqueOn, type Leaf, type Shape } from '../catalog/shape.js';
import type { Mode } from '../runtime/context.js';
import { rewritesValues, type DefinitionChange } from './changes.js';
import { hasDeclaredKey, type Plan } from './plan.js';
import { fixedColumns } from './sql/rows.js';
import type { TableRange } from './sql/table-range.js';

/** A snapshot up to which the changes are on the target, with the partitions that have come and gone since. */
export interface Since {
  since: string;
  /** No xmin says which of these partitions' rows the target has, so all of them are brought. */
  added?: Leaf[];
  hasDropped?: boolean;
}

/** The rows that the updater brings: those written since a snapshot, all of them, or none. */
export type RowsToBring = Since | 'all' | 'none';

export interface Update {
  kind: 'update';
  rows: RowsToBring;
  slicing: Plan['slicing'];
  /** What the target may lack besides these rows. "Untouched" means that its keys are as the last pass left them. */
  lacks: 'nothing' | 'nothingIfUntouched' | 'anything';
  /** The source only counts its keys, and does not hash them. */
  countOnly: boolean;
}

export interface Repair {
  kind: 'repair';
  /** What the user is told, where the cursor cannot be trusted and no change to the table explains the repair. */
  reason?: string;
  /** The repair commits as it goes, and a later run can go on with it. */
  resumable?: boolean;
}

/** What a pull does with the target's rows: update them by key, keep them as they are, or replace them all. */
export type ExistingRows = 'overwrite' | 'preserve' | 'truncate';

/** Some of a table's rows. With a `range` they are read in one statement, and without one in slices. */
export interface Portion {
  filter: string;
  range?: TableRange;
}

export interface Load {
  kind: 'load';
  portions: readonly Portion[];
  /** It is `none` where the target has no row that these could meet. */
  existingRows: ExistingRows | 'none';
}

/** What a pass does to a table. The files that are named are in engine/pass. */
export type Strategy =
  /** Do nothing: a delete-only job has found no rows on the target. */
  | { kind: 'skip' }
  /** Fill a new or empty table (copier.ts). An `atomic` copy commits nothing before its end. */
  | { kind: 'copy'; atomic: boolean }
  /** Remove the target's rows, which cannot be matched with the source's, and copy all anew (copier.ts). */
  | { kind: 'replace' }
  /** For a table with a key: bring the changed rows, and then look for deleted ones (keyed.ts). */
  | Update
  /** For a table without a key: bring the new rows if nothing else has changed, and otherwise repair (keyless.ts). */
  | ({ kind: 'append' } & Since)
  /** For a table without a key, in a delete-only job: remove the rows that the source lacks (keyless.ts). */
  | { kind: 'prune' }
  /** Compare every row, and put right those that differ (repair.ts). A view gets this after its first copy. */
  | Repair
  /** For a pull: copy the chosen rows, and merge them with the target's (load.ts). */
  | Load;

/** The snapshot to go on from, or the reason why there is none. */
export type Cursor = ({ snapshot: string } & Omit<Since, 'since'>) | { fault: string };

/** What a sync knows about a table when its pass begins. */
export interface Situation {
  mode: Mode;
  /** The target's rows are `unmatchable` where the table could not keep its key through a change. */
  targetRows: 'none' | 'some' | 'unmatchable';
  cursor: Cursor;
  /** The last pass left the target with every row that the source has not written since. */
  wasComplete: boolean;
  /** An update-only job has kept rows that left the filter, and they may have changed out there. */
  mayBeStale: boolean;
  /** How the source and the config differ from what the target's table was made for. */
  changes: DefinitionChange[];
  /** The user has asked for every row to be compared. A delete-only job does not do that. */
  compareAll: boolean;
  /** The table must be written in one transaction, as it is read under one snapshot or shares it with other tables. */
  atomic: boolean;
  /** See `isConstrained`. */
  constrained: boolean;
}

/** What a pull asks for. Without `portions` it wants all the rows that pass the plan's filter. */
export interface PullSituation extends Pick<Load, 'existingRows'> {
  portions?: readonly Portion[];
}

/** Whether the target's constraints or triggers need the table's changes to be gathered, and then applied at once. */
export function isConstrained(plan: Plan, shape: Shape | undefined): boolean {
  if (shape === undefined) return false;
  const { references, referrers, triggers, watched, replacesRows = false } = plan.constraints;
  const keys = uniqueOn(shape, plan.definition.key);
  const restrictive = shape.indexes.filter((index) => index.restrictive);
  return (
    replacesRows ||
    references.length + referrers.length + triggers.length + fixedColumns(plan, shape).length > 0 ||
    (watched.length > 0 && plan.key.length > 0) ||
    // A second index on the key may have another collation, under which two keys clash.
    restrictive.some((index) => !keys.includes(index) || (keys.length > 1 && !index.ordered)) ||
    shape.leaves.some(({ restrictions }) => restrictions > restrictive.length)
  );
}

/** Rows from two snapshots may break a foreign key, and without a key a later reading cannot replace an earlier one. */
export function needsOneSnapshot(plan: Plan, shape: Shape | undefined): boolean {
  const selfReferring = plan.constraints.references.some(({ parent }) => sharesRows(parent, shape));
  return plan.slicing === 'whole' || selfReferring || (plan.key.length === 0 && isConstrained(plan, shape));
}

/** Whether the rows to copy can change only by a write to the table, which xmin then shows. */
export function changesOnlyByWrites({ hasXmin, varies }: Plan): boolean {
  return hasXmin && !varies;
}

/**
 * Whether xmin shows every change to the rows that the target has. A filter that varies can hide a change in two ways.
 * If the job removes no rows, it keeps a row that has left the filter, and that row may change before it returns. And
 * under a declared key, an old row may enter the filter just as another row with the same key leaves it.
 */
export function xminShowsChanges(plan: Plan, removesRows: boolean): boolean {
  if (plan.valuesVary) return false;
  return changesOnlyByWrites(plan) || (plan.hasXmin && removesRows && !hasDeclaredKey(plan));
}

export function updateOf(plan: Plan, rows: RowsToBring, wasComplete = false): Update {
  const isKnown = wasComplete && !plan.varies;
  const lacks = rows === 'all' ? 'nothing' : isKnown ? 'nothingIfUntouched' : 'anything';
  // Equal counts prove equal keys, unless a declared key occurs twice and makes up for a deleted row.
  const countOnly = typeof rows === 'object' && isKnown && !hasDeclaredKey(plan);
  return { kind: 'update', rows, slicing: plan.slicing, lacks, countOnly };
}

function forPull(plan: Plan, { existingRows, portions }: PullSituation): Strategy {
  // A repair sends only the rows that differ, but needs every reading to give the same rows.
  const isSteady = plan.keyIndex !== undefined && !plan.varies && !plan.columns.some(({ mask }) => mask?.isStatement);
  if (existingRows === 'truncate' && portions === undefined && isSteady) return { kind: 'repair' };
  return { kind: 'load', existingRows, portions: portions ?? [{ filter: plan.filter }] };
}

function forKeyed(plan: Plan, situation: Situation): Strategy {
  const { mode, changes, cursor, compareAll, wasComplete } = situation;
  const hasNewKey = changes.some((change) => change.kind === 'add' && plan.definition.key.includes(change.column.name));
  if (hasNewKey) return { kind: 'replace' };
  if (!mode.updates) return updateOf(plan, 'none', wasComplete);
  if (changes.some(rewritesValues) && plan.hasXmin && !compareAll) return updateOf(plan, 'all');
  if ('fault' in cursor || !mayFollowCursor(plan, situation)) return repairOf(situation);
  const { snapshot: since, ...partitions } = cursor;
  return updateOf(plan, { since, ...partitions }, wasComplete);
}

function forKeyless(plan: Plan, situation: Situation): Strategy {
  const { mode, changes, cursor, wasComplete } = situation;
  if (changes.some(rewritesValues)) return { kind: 'replace' };
  if (!mode.updates) return { kind: 'prune' };
  if ('fault' in cursor || !mayFollowCursor(plan, situation) || !wasComplete || plan.varies) return repairOf(situation);
  const { snapshot: since, ...partitions } = cursor;
  return { kind: 'append', since, ...partitions };
}

function mayFollowCursor(plan: Plan, { mode, mayBeStale, compareAll }: Situation): boolean {
  return xminShowsChanges(plan, mode.deletes) && !mayBeStale && !compareAll;
}

function repairOf({ cursor, changes, atomic, constrained }: Situation): Repair {
  // A table that is being altered stays as it was for its readers until all of its rows have followed.
  if ('snapshot' in cursor || changes.length > 0) return { kind: 'repair' };
  return { kind: 'repair', reason: cursor.fault, resumable: !atomic && !constrained };
}

export function chooseStrategy(plan: Plan, situation: Situation | PullSituation): Strategy {
  if ('existingRows' in situation) return forPull(plan, situation);
  const { mode, targetRows, atomic, changes } = situation;
  if (targetRows === 'none')
    return mode.updates ? { kind: 'copy', atomic: atomic || changes.length > 0 } : { kind: 'skip' };
  if (targetRows === 'unmatchable') return { kind: 'replace' };
  return plan.key.length > 0 ? forKeyed(plan, situation) : forKeyless(plan, situation);
}
