// A repair trusts no cursor. It compares every row by its hash, and rewrites those that differ.
import type { Key } from '../../plan/sql/keys.js';
import { changesOnlyByWrites, type Repair } from '../../plan/strategy.js';
import type { SourceTable } from '../../source/table.js';
import type { Sink } from '../../target/rows/sink.js';
import { targetFingerprint } from '../../target/schema/table.js';
import type { RepairProgress } from '../../target/state/state.js';
import { scan, type Difference, type ScanOptions } from '../scanner/scanner.js';
import { Fetcher } from './fetcher.js';
import { CHECKPOINT_MS, commitProgress, type OpenTable, type Outcome } from './table.js';
import { originFault, originOf } from './trust.js';

/** Sees each difference before it is put right. */
export type Observer = (difference: Difference) => Promise<void>;

export interface RepairOptions extends Pick<ScanOptions, 'resumeAfter' | 'onStretch'> {
  observe?: Observer;
}

const UNORDERED_NOTE =
  'It took several snapshots to read, and no index orders its key, so a row that was being updated meanwhile may be left for the next pass. A unique index on the source, or a longer "maxSnapshotAge", rules that out';

export async function repair(source: SourceTable, sink: Sink, options: RepairOptions = {}): Promise<Outcome> {
  const { run, plan, reader } = source;
  const fetcher = new Fetcher(source, sink);
  const onDifference = async (difference: Difference) => {
    await options.observe?.(difference);
    await fetcher.mend(difference);
  };
  // The scanner would not notice that a row which was gathered earlier is out of date.
  await sink.discard();
  await sink.removeImpossibleKeys();
  const { removed } = sink;
  const read = await reader.beginRead(plan);
  const count = await scan(source, sink.target, { by: 'row', onDifference, ...options });
  if (!read.spanned() && !options.resumeAfter) return { moment: read.moment, expected: { count } };
  const isOrdered = plan.keyIndex?.ordered === true;
  if (!isOrdered && plan.key.length > 0) run.noteOnce(plan.label, UNORDERED_NOTE);
  const since = isOrdered ? read.moment.snapshot : undefined;
  return { moment: read.moment, gap: { after: 'repair', since, removedRows: sink.removed > removed } };
}

/** Where an earlier run's repair got to, if what it did still stands. */
function earlierProgress({ plan, source, target, state }: OpenTable): RepairProgress | undefined {
  const { repair: progress, targetPrint } = state.stored?.detail ?? {};
  // Only xmin can tell what has happened since to the rows that were done.
  if (!progress || !changesOnlyByWrites(plan)) return undefined;
  const stands =
    targetPrint === targetFingerprint(plan, target.shape) && !originFault(plan, progress, source.reader.moment);
  return stands ? progress : undefined;
}

/**
 * Commits as it goes, and goes on where an earlier run was stopped. Rows are rewritten in place, so readers miss none.
 */
async function repairResumably(table: OpenTable, sink: Sink, observe?: Observer): Promise<Outcome> {
  const { run, plan, source, target, state, counter } = table;
  const earlier = observe ? undefined : earlierProgress(table);
  const origin = originOf(plan, earlier ?? source.reader.moment);
  let savedAt = 0;
  const save = async (progress: RepairProgress | undefined) => {
    await commitProgress(table, target.tx, { rows: state.stored?.rows ?? null, repair: progress });
    counter.committed();
    savedAt = performance.now();
  };
  const onStretch = async (after: Key) => {
    // A pass that may yet exceed the limit on deletes must be able to take all of them back.
    const undecided = run.config.maxDeletePercentage < 100 && counter.uncommitted.deleted > 0;
    if (undecided || performance.now() - savedAt < CHECKPOINT_MS) return;
    await source.reader.confirm();
    await save({ ...origin, after });
  };

  await save(earlier);
  const { gap, ...outcome } = await repair(source, sink, { observe, resumeAfter: earlier?.after, onStretch });
  return { ...outcome, gap: gap?.after === 'repair' ? { ...gap, since: origin.snapshot } : gap };
}

export function repairTable(table: OpenTable, sink: Sink, strategy: Repair, observe?: Observer): Promise<Outcome> {
  if (strategy.reason !== undefined) table.run.note(table.plan.label, `Comparing every row, as ${strategy.reason}`);
  return strategy.resumable ? repairResumably(table, sink, observe) : repair(table.source, sink, { observe });
}
