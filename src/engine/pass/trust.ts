import type { Shape } from '../../catalog/shape.js';
import type { Plan } from '../../plan/plan.js';
import type { Cursor } from '../../plan/strategy.js';
import { windowFault, type Moment } from '../../source/cursor.js';
import { targetFingerprint } from '../../target/schema/table.js';
import type { Origin, State } from '../../target/state/state.js';

export function originOf({ fingerprint, source }: Plan, { snapshot, epoch }: Moment | Origin): Origin {
  return { snapshot, epoch, fingerprint, attachments: source.attachments };
}

/** Why rows read at `origin` might have changed by `now` without xmin showing it, if they might. */
export function originFault(plan: Plan, origin: Origin, now: Moment): string | undefined {
  if (origin.epoch !== now.epoch) return 'the source was restarted, restored or replaced';
  if (origin.fingerprint !== plan.fingerprint) return 'the source table changed in a way that xmin does not show';
  if (origin.attachments && origin.attachments !== plan.source.attachments) return 'a partition was attached again';
  return windowFault(origin.snapshot, now.snapshot);
}

export function trustedCursor(plan: Plan, state: State | undefined, shape: Shape | undefined, now: Moment): Cursor {
  if (!shape || !state?.detail || state.snapshot === null) return { fault: 'there is no cursor to go on from' };
  const { detail, snapshot } = state;
  if (detail.systemId !== now.systemId) return { fault: 'the source is another cluster' };
  if (detail.targetPrint !== targetFingerprint(plan, shape))
    return { fault: "the target's table was replaced or altered" };
  const fault = originFault(plan, { ...detail, snapshot }, now);
  return fault === undefined ? { snapshot } : { fault };
}
