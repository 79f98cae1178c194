import { show } from '../../catalog/names.js';
import { ownRows } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import { hasDeclaredKey } from '../plan/plan.js';
import { findChanges, type Change } from '../schema/changes.js';
import { planGroundwork, type GroundStep } from '../schema/groundwork.js';
import { planIndexes, type IndexWork } from '../schema/indexing.js';
import { trustedCursor } from '../state/trust.js';
import type { Work } from './work.js';

export type Course =
  /** A delete-only job, and no rows on the target. */
  | { kind: 'rest' }
  | { kind: 'copy' }
  | { kind: 'follow'; cursor: string }
  /** Every row is compared. Without a `fault`, that is how this table is always synced. */
  | { kind: 'repair'; fault?: string };

/** What a pass will do to a table. Making it writes nothing. */
export interface Assessment {
  course: Course;
  changes: Change[];
  groundwork: GroundStep[];
  indexes: IndexWork | undefined;
}

export function pastOf({ state, goFilter }: Pick<Work, 'state' | 'goFilter'>): Parameters<typeof findChanges>[2] {
  const detail = state.stored?.detail;
  return { recorded: detail?.targetPrint ? detail.definition : undefined, goFilter };
}

async function hasRows({ shape, tx }: Work): Promise<boolean> {
  if (shape === undefined) return false;
  if (shape.kind !== 'r' && shape.kind !== 'p') {
    throw new SslrError(`${show(shape)} on the target is not a table`, {
      remedy: 'Drop it, or give this table another "target" in "tableOptions".',
    });
  }
  return (await tx.session.rows(`select from ${ownRows(shape)} limit 1`)).length > 0;
}

function refuseStranger(work: Work): void {
  const { recorded, goFilter } = pastOf(work);
  if (recorded || goFilter !== undefined || work.run.config.adopt) return;
  throw new SslrError(`${show(work.plan.target)} on the target holds rows that sslr did not write`, {
    remedy: "Check that source and target are not swapped. To make these rows equal to the source's, run with --adopt.",
  });
}

function refuseChanges({ run, mode }: Work, changes: readonly Change[]): void {
  if (changes.length === 0 || (run.config.resyncOnSchemaChange && mode.updates)) return;
  throw new SslrError(`The table is not as it was: ${changes.map(({ description }) => description).join('; ')}`, {
    remedy: run.config.resyncOnSchemaChange
      ? 'A delete-only job cannot follow that. Run one sync with both updates and deletes first.'
      : 'Set "resyncOnSchemaChange" to true to follow that, or undo it.',
  });
}

function chooseCourse({ plan, state, shape, reader, mode }: Work, filled: boolean): Course {
  if (shape === undefined || !filled) return { kind: mode.updates ? 'copy' : 'rest' };
  const trust = trustedCursor(plan, state.stored, shape, reader.moment);
  if ('fault' in trust) return { kind: 'repair', fault: trust.fault };
  // An update-only job keeps a row that has left the filter, which can then change and return unseen.
  // Under a declared key, another row can take its place unseen.
  const unseen = plan.varies && (!mode.deletes || hasDeclaredKey(plan));
  const blind = !plan.hasXmin || state.stored?.detail?.stale === true || unseen;
  return blind ? { kind: 'repair' } : { kind: 'follow', cursor: trust.cursor };
}

/** Throws where the table may not be written. */
export async function assess(work: Work): Promise<Assessment> {
  const { plan, shape, mode } = work;
  const filled = await hasRows(work);
  if (filled) refuseStranger(work);
  const course = chooseCourse(work, filled);
  const changes = shape ? findChanges(plan, shape, pastOf(work)) : [];
  refuseChanges(work, changes);
  if (!mode.updates) return { course, changes, groundwork: [], indexes: undefined };

  const indexes = await planIndexes(work);
  const settled =
    (course.kind === 'follow' || (course.kind === 'repair' && !course.fault)) && !indexes?.extensions.length;
  const groundwork = settled || !plan.managed ? [] : await planGroundwork(work, indexes);
  for (const { alters, description } of groundwork) {
    if (alters) changes.push({ kind: 'type', description: `the target would have to ${description}` });
  }
  refuseChanges(work, changes);
  return { course, changes, groundwork, indexes };
}
