import { only } from '../../pg/session.js';
import type { Run } from '../run.js';
import { findChanges } from '../schema/changes.js';
import { layGroundwork } from '../schema/groundwork.js';
import { applyPending } from '../constraints/apply-pending.js';
import { keepHouse } from '../schema/housekeeping.js';
import { nameOversizedIndex } from '../schema/oversized.js';
import { assess, pastOf, type Assessment } from './assess.js';
import { blame } from './blame.js';
import type { Observer } from './repair.js';
import { bringRows, conclude } from './table-pass.js';
import { withUnit, type Unit, type UnitOptions } from './unit.js';
import { Postponed, reportCommitted, type Outcome, type Work } from './work.js';

export interface PassOptions extends UnitOptions {
  /** Has every row compared, and sees what differs before it is put right. */
  observe?: (work: Work) => Observer;
  /** Runs when a table's rows are in, under the snapshot that they were read in. */
  afterwards?: (work: Work) => Promise<void>;
}

/** One pass over a unit. Nothing is written until every table has been assessed. False: it was left for later, or to another job. */
export async function runPass(run: Run, unit: Unit, options: PassOptions): Promise<boolean> {
  const done = await withUnit(run, unit, options, async (works) => {
    const { tx, reader, stateTable } = only(works);
    const tables: (Assessment & { work: Work; outcome?: Outcome | undefined })[] = [];
    for (const work of works) tables.push({ work, ...(await blame(work, assess(work))) });
    if (tables.every(({ course }) => course.kind === 'rest')) return works;

    const apply = async () => {
      // The source need not wait for the target.
      if (!options.afterwards) await reader.release();
      const written = await applyPending(works);
      for (const { work, outcome } of tables) if (written.includes(work)) delete outcome?.digest;
    };
    await layGroundwork(
      tx,
      stateTable,
      tables.filter(({ groundwork }) => groundwork.length > 0),
    );
    for (const { work, indexes } of tables) await blame(work, keepHouse(work, indexes));
    const typesAltered = tables.some(({ groundwork }) => groundwork.some(({ alters }) => alters));
    for (const table of tables) {
      const { work } = table;
      if (typesAltered && work.shape) {
        // A column whose type was replaced now has the old one under another name.
        work.shape = await tx.describe(work.shape);
        table.changes = [
          ...table.changes.filter(({ kind }) => kind === 'type'),
          ...findChanges(work.plan, work.shape, pastOf(work)),
        ];
      }
      table.outcome = await blame(work, bringRows(work, table, options.observe?.(work)));
    }
    await apply();
    if (options.afterwards) {
      for (const work of works) await blame(work, options.afterwards(work));
      for (const { outcome } of tables) delete outcome?.digest;
      await apply();
    }
    await reader.release();
    for (const table of tables) {
      if (table.outcome) await blame(table.work, conclude(table.work, table, table.outcome));
    }
    return works;
  }).catch(async (error: unknown) => {
    if (error instanceof Postponed) return undefined;
    throw await nameOversizedIndex(run, options.survey, unit, error);
  });
  done?.forEach(reportCommitted);
  return done !== undefined;
}
