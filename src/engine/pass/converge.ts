import { chooseCatchUp, type Gap } from '../../plan/catch-up.js';
import type { SourceTable } from '../../source/table.js';
import type { Sink } from '../../target/rows/sink.js';
import { updateKeyed } from './keyed.js';
import { repair, type Observer } from './repair.js';
import type { Outcome } from './table.js';

/**
 * Brings the rows that a step has missed because it spanned snapshots. It takes the step that `chooseCatchUp` names for
 * the last step's gap, and goes on until a step leaves no gap that matters.
 */
export async function converge(source: SourceTable, sink: Sink, first: Outcome, observe?: Observer): Promise<Outcome> {
  const { run, plan, reader } = source;
  const earlier: Gap[] = [];
  let outcome = first;
  for (let { gap } = outcome; gap !== undefined; { gap } = outcome) {
    const step = chooseCatchUp(plan, run.mode, gap, earlier);
    if (step === undefined) break;
    earlier.push(gap);
    // With a snapshot of its own, the step has the best chance to fit in one.
    await reader.release();
    if (step.kind === 'update') outcome = await updateKeyed(source, sink, step);
    else outcome = await repair(source, sink, { observe: gap.after === 'repair' ? observe : undefined });
  }
  return { ...outcome, untouched: first.untouched };
}
