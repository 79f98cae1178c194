import { scan, type Difference, type ScanOptions } from '../scan/scanner.js';
import { pairUp } from '../scan/sides.js';
import type { Origin, RepairProgress } from '../state/state.js';
import { originFault, targetPrint } from '../state/trust.js';
import type { Fetcher } from './fetcher.js';
import { checkpoint, CHECKPOINT_MS, currentDetail, requireShape, type Outcome, type Work } from './work.js';

export type Observer = (difference: Difference) => Promise<void>;

export interface RepairOptions extends Pick<ScanOptions, 'resumeAfter' | 'onStretch'> {
  /** Sees each difference before it is put right. */
  observe?: Observer | undefined;
}

/** Trusts no cursor: compares every row by its hash, and rewrites those that differ. */
export async function repair(
  work: Work,
  fetcher: Fetcher,
  { observe, ...options }: RepairOptions = {},
): Promise<Outcome> {
  const { plan, reader, tx } = work;
  const shape = requireShape(work);
  const onDifference = async (difference: Difference) => {
    await observe?.(difference);
    await fetcher.mend(difference);
  };
  // The scanner sees only stored rows, so it would not notice that one which was gathered earlier is out of date.
  if (work.pending?.used) await tx.session.run(work.pending.close());
  await fetcher.writer.removeImpossibleKeys();
  for (let round = 1; ; round++) {
    await reader.ready();
    const { moment, generation } = reader;
    const { deleted } = fetcher.writer.total;
    const count = await scan(pairUp(work, tx.session, shape), { by: 'row', shape, onDifference, ...options });
    if (reader.generation === generation) return { moment, expected: options.resumeAfter ? undefined : { count } };
    // Without a key, a row updated between two snapshots may have lost its old version and not gained its new one.
    if (plan.key.length > 0 || fetcher.writer.total.deleted === deleted || round === 2) return { moment };
    await reader.release();
  }
}

/** Where an earlier run's repair got to, if what it did still stands. */
function progressOf(work: Work): RepairProgress | undefined {
  const { plan, reader, state } = work;
  const { repair: progress, targetPrint: print } = state.stored?.detail ?? {};
  const stands =
    progress && print === targetPrint(plan, requireShape(work)) && !originFault(plan, progress, reader.moment);
  // Only xmin can tell what has happened since to the rows that were done.
  return stands && plan.hasXmin && !plan.varies ? progress : undefined;
}

/**
 * A repair that commits as it goes, and goes on where an earlier one was stopped. Rows are rewritten in place, so
 * readers see none missing. `since` is set where a catch-up from that snapshot has to follow.
 */
export async function resumableRepair(
  work: Work,
  fetcher: Fetcher,
  observe?: Observer,
): Promise<Outcome & { since?: string }> {
  const { run, plan, reader, state } = work;
  const earlier = observe ? undefined : progressOf(work);
  const { snapshot, epoch } = earlier ?? reader.moment;
  const origin: Origin = { snapshot, epoch, fingerprint: plan.fingerprint };
  const save = (progress: RepairProgress | undefined) =>
    checkpoint(work, {
      phase: 'repairing',
      rows: state.stored?.rows ?? null,
      snapshot: null,
      detail: { ...currentDetail(work), repair: progress },
    });

  await save(earlier);
  let savedAt = performance.now();
  const outcome = await repair(work, fetcher, {
    observe,
    resumeAfter: earlier?.after,
    onStretch: async (after) => {
      // A pass that may yet exceed the limit on deletes must be able to take all of them back.
      const undecided = run.config.maxDeletePercentage < 100 && work.counts.deleted > 0;
      if (undecided || performance.now() - savedAt < CHECKPOINT_MS) return;
      await reader.confirm();
      await save({ ...origin, after });
      savedAt = performance.now();
    },
  });
  const catchUp = outcome.expected === undefined && plan.hasXmin && !plan.varies && plan.key.length > 0;
  return { ...outcome, ...(catchUp && { since: origin.snapshot }) };
}
