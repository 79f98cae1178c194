import { sharesRows, type ForeignKey } from '../../catalog/foreign-keys.js';
import type { Shape } from '../../catalog/shape.js';
import type { Trigger, WatchedColumn } from '../../catalog/triggers.js';
import { uniqueOn } from '../schema/target-key.js';
import type { Plan } from './plan.js';

/** `shared` says whether the source has the child table too. */
export type Referrer = ForeignKey & { shared: boolean };

/** What on the target may object to a table's rows being written one batch at a time. */
export interface Ties {
  /** Foreign keys from it and to it. */
  references: ForeignKey[];
  referrers: Referrer[];
  /** Triggers that must not fire. */
  triggers: Trigger[];
  /** The names of the columns that a trigger fires for. */
  watched: string[];
}

export interface TargetConstraints {
  foreignKeys: readonly Referrer[];
  triggers: readonly Trigger[];
  watched: readonly WatchedColumn[];
}

export function tiesOf(shape: Shape | undefined, { foreignKeys, triggers, watched }: TargetConstraints): Ties {
  return {
    references: foreignKeys.filter(({ child }) => sharesRows(child, shape)),
    referrers: foreignKeys.filter(({ parent }) => sharesRows(parent, shape)),
    triggers: triggers.filter(({ tableOid }) => sharesRows({ oid: tableOid }, shape)),
    watched: watched.filter(({ tableOid }) => sharesRows({ oid: tableOid }, shape)).map(({ name }) => name),
  };
}

/** Rows that are right together can be wrong in part, so the table's changes are gathered and applied at once. */
export function isTied(plan: Plan, shape: Shape | undefined): boolean {
  if (shape === undefined) return false;
  const { references, referrers, triggers, watched } = plan.ties;
  const keys = uniqueOn(shape, plan.definition.key);
  const restrictive = shape.indexes.filter((index) => index.restrictive);
  return (
    references.length + referrers.length + triggers.length > 0 ||
    (watched.length > 0 && plan.key.length > 0) ||
    restrictive.some((index) => !keys.includes(index)) ||
    shape.leaves.some(({ restrictions }) => restrictions > restrictive.length)
  );
}

/** Rows from two snapshots need not satisfy a foreign key, and without a key a later reading cannot replace an earlier. */
export function needsOneSnapshot(plan: Plan, shape: Shape | undefined): boolean {
  const selfReferring = plan.ties.references.some(({ parent }) => sharesRows(parent, shape));
  return plan.slicing === 'whole' || selfReferring || (plan.key.length === 0 && isTied(plan, shape));
}
