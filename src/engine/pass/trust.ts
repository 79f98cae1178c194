import { hasParts, type Leaf, type Shape } from '../../catalog/shape.js';
import { oidArray } from '../../pg/quote.js';
import { showsLeaves, type Plan } from '../../plan/plan.js';
import type { Cursor } from '../../plan/strategy.js';
import { isSameEpoch, WENT_BACK, wentBack, windowFault, type Moment } from '../../source/cursor.js';
import { targetFingerprint, targetLeavesOf } from '../../target/schema/table.js';
import type { Origin, State } from '../../target/state/state.js';
import type { Transaction } from '../../target/transaction.js';

/** The partitions, as an `Origin` has them. */
export function leavesOf({ source }: Plan, leaves = source.leaves): Origin['leaves'] {
  return hasParts(source) ? Object.fromEntries(leaves.map(({ oid, attachment }) => [oid, attachment])) : undefined;
}

export function originOf(plan: Plan, { snapshot, epoch }: Moment | Origin): Origin {
  return { snapshot, epoch, fingerprint: plan.fingerprint, leaves: leavesOf(plan) };
}

/** The partitions that have been attached since `origin`, for the first time or again. */
function addedLeaves({ source }: Plan, { leaves }: Origin): Leaf[] {
  return source.leaves.filter(({ oid, attachment }) => leaves !== undefined && leaves[oid] !== attachment);
}

/** Why rows read at `origin` might have changed by `now` without xmin showing it, if they might. */
export function originFault(plan: Plan, origin: Origin, now: Moment): string | undefined {
  if (!isSameEpoch(origin.epoch, now, plan.trustsRestarts)) return 'the source was restarted, restored or replaced';
  if (origin.fingerprint !== plan.fingerprint) return 'the source table changed in a way that xmin does not show';
  if (addedLeaves(plan, origin).length > 0) return 'a partition was attached again';
  return windowFault(origin.snapshot, now.snapshot);
}

/** A cursor holds for the partitions that the state lists, whichever others have come or gone. */
function cursorFrom(plan: Plan, origin: Origin, now: Moment): Cursor {
  const known = Object.keys(origin.leaves ?? {}).map(Number);
  const added = addedLeaves(plan, origin);
  const hasDropped = known.length > plan.source.leaves.length - added.length;
  const differsInLeaves =
    (added.length > 0 || hasDropped) && showsLeaves(plan) && origin.fingerprint === plan.fingerprintWith(known);
  const fault = originFault(plan, differsInLeaves ? originOf(plan, origin) : origin, now);
  if (fault !== undefined) return { fault };
  return { snapshot: origin.snapshot, ...(differsInLeaves && { added, hasDropped }) };
}

export function trustedCursor(plan: Plan, state: State | undefined, shape: Shape | undefined, now: Moment): Cursor {
  if (!shape || !state?.detail || state.snapshot === null) return { fault: 'there is no cursor to go on from' };
  const { detail, snapshot } = state;
  if (detail.systemId !== now.systemId) return { fault: 'the source is another cluster' };
  if (detail.targetPrint !== targetFingerprint(plan, shape))
    return { fault: "the target's table was replaced or altered" };
  if (detail.lastTurn && wentBack(detail.lastTurn, now.snapshot)) return { fault: WENT_BACK };
  return cursorFrom(plan, { ...detail, snapshot }, now);
}

/**
 * Gives the state as it holds for the partitions that the target's table has now. A new one that has never had a row
 * takes nothing from the cursor, and the rows of a dropped one are missed like any others. Any other change voids it.
 */
export async function withTargetLeaves(tx: Transaction, plan: Plan, shape: Shape, state: State): Promise<State> {
  const { detail } = state;
  const [before, now] = [detail?.targetLeaves, targetLeavesOf(shape)];
  if (!detail || !before || !now || String(before) === String(now)) return state;
  if (detail.targetPrint !== targetFingerprint(plan, shape, before)) return state;
  const added = shape.leaves.filter(({ oid }) => !before.includes(oid));
  const filled = `select from unnest(${oidArray(added)}) leaf where pg_relation_size(leaf) is distinct from 0`;
  if (added.some(({ foreign }) => foreign) || (await tx.session.finds(filled))) return state;
  const hasDropped = before.length + added.length > now.length;
  // A scan or a repair would not come back to the keys that it has passed.
  const voided = hasDropped && { seen: null, scan: undefined, repair: undefined };
  return { ...state, detail: { ...detail, ...voided, targetLeaves: now, targetPrint: targetFingerprint(plan, shape) } };
}
