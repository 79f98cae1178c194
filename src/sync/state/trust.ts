import type { Shape } from '../../catalog/shape.js';
import { fingerprint } from '../hash.js';
import type { Plan } from '../plan/plan.js';
import { windowFault, type Moment } from '../source/cursor.js';
import type { Origin, State } from './state.js';

/** Changes when the target's table is replaced, or a replicated column is. */
export function targetPrint(plan: Plan, shape: Shape): string {
  const replicated = shape.columns.filter(({ name }) => plan.columns.some((column) => column.name === name));
  return fingerprint([
    shape.oid,
    shape.leaves.map(({ oid }) => oid),
    replicated.map(({ name, number, type, notNull }) => [name, number, type, notNull]),
  ]);
}

/** Why rows read at `origin` might have changed by `now` without xmin showing it, if they might. */
export function originFault(plan: Plan, origin: Origin, now: Moment): string | undefined {
  if (origin.epoch !== now.epoch) return 'the source was restarted, restored or replaced';
  if (origin.fingerprint !== plan.fingerprint) return 'the source table changed in a way that xmin does not show';
  return windowFault(origin.snapshot, now.snapshot);
}

/** The cursor to go on from, or why there is none. */
export function trustedCursor(
  plan: Plan,
  state: State | undefined,
  shape: Shape,
  now: Moment,
): { cursor: string } | { fault: string } {
  if (!state?.detail || state.snapshot === null) return { fault: 'there is no cursor to go on from' };
  const { detail, snapshot } = state;
  if (detail.systemId !== now.systemId) return { fault: 'the source is another cluster' };
  if (detail.targetPrint !== targetPrint(plan, shape)) return { fault: "the target's table was replaced or altered" };
  const fault = originFault(plan, { ...detail, snapshot }, now);
  return fault === undefined ? { cursor: snapshot } : { fault };
}
