import { only } from '../pg/session.js';
import { applyPending } from './apply-pending.js';
import { assess, type Assessment } from './assess.js';
import { layGroundwork } from './groundwork.js';
import type { Observer } from './repair.js';
import type { Run } from './run.js';
import { bringRows, conclude } from './table-pass.js';
import { blame } from './blame.js';
import { withUnit, type Unit, type UnitOptions } from './unit.js';
import { reportCommitted, type Outcome, type Work } from './work.js';

export interface PassOptions extends UnitOptions {
  /** Has every row compared, and sees what differs before it is put right. */
  observe?: (work: Work) => Observer;
  /** Runs when a table's rows are in, under the snapshot that they were read in. */
  afterwards?: (work: Work) => Promise<void>;
}

/** One pass over a unit. Nothing is written until every table has been assessed. False: it was left to another job. */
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
    for (const table of tables) {
      table.outcome = await blame(table.work, bringRows(table.work, table, options.observe?.(table.work)));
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
  });
  done?.forEach(reportCommitted);
  return done !== undefined;
}
