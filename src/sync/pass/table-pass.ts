import { layout } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import { mayHoldRaw, RAW_ROWS_WARNING, refreshStatistics, warnOfKeptColumns } from '../masks/leftovers.js';
import { isTied } from '../plan/ties.js';
import { sameDigest, type Digest } from '../scan/digest.js';
import { rewritesValues } from '../schema/changes.js';
import { finishIndexes } from '../schema/indexing.js';
import { clear, reshape, restoreNotNull } from '../schema/reshape.js';
import { isComplete, stampOf, type Seen } from '../state/seen.js';
import { Pending } from '../write/pending.js';
import { tooManyDeletes, Writer } from '../write/writer.js';
import type { Assessment } from './assess.js';
import { copyTable, dropGathered } from './copier.js';
import { Fetcher } from './fetcher.js';
import { follow } from './follow.js';
import { followKeyless, listWriters } from './keyless.js';
import { repair, resumableRepair, type Observer } from './repair.js';
import { currentDetail, requireShape, type Outcome, type Work } from './work.js';

async function replaceRows(work: Work, assessment: Assessment): Promise<Outcome> {
  const before = await clear(work);
  const outcome = await copyTable(work, assessment.indexes, true);
  const excess = tooManyDeletes(work, before - (outcome.expected?.count ?? work.counts.inserted), before);
  if (excess) throw excess;
  return outcome;
}

async function takeCourse(work: Work, assessment: Assessment, observe?: Observer): Promise<Outcome | undefined> {
  const { run, plan, reader, mode, tx, state } = work;
  const { course, changes } = assessment;
  if (course.kind === 'rest') return undefined;
  for (const { description } of changes)
    run.emit({ type: 'note', table: plan.label, message: `Following a change: ${description}` });
  const unmatched =
    work.shape !== undefined && (course.kind !== 'copy' || changes.length > 0) && (await reshape(work, assessment));
  if (work.shape && isTied(plan, work.shape)) work.pending = new Pending(plan, work.shape);
  if (course.kind === 'copy') return copyTable(work, assessment.indexes, reader.pinned || changes.length > 0);
  if (state.stored?.detail?.copy) await tx.session.run(dropGathered(plan.target, work.stateTable));
  if (unmatched) return replaceRows(work, assessment);

  const fetcher = new Fetcher(work, new Writer(work));
  const goOn = (cursor: string | undefined) =>
    plan.key.length === 0
      ? followKeyless(work, fetcher, cursor)
      : follow(work, fetcher, cursor === undefined ? 'none' : { since: cursor }, work.seen);
  if (!mode.updates) return goOn(undefined);
  if (changes.some(rewritesValues) && plan.hasXmin && !observe) return follow(work, fetcher, 'all');
  if (course.kind === 'follow') return observe ? repair(work, fetcher, { observe }) : goOn(course.cursor);
  // A changed table stays as it was for its readers until all of it has followed.
  if (course.fault === undefined || changes.length > 0) return repair(work, fetcher, { observe });
  run.emit({ type: 'note', table: plan.label, message: `Comparing every row, as ${course.fault}` });
  if (reader.pinned || work.pending) return repair(work, fetcher, { observe });
  const { since, ...outcome } = await resumableRepair(work, fetcher, observe);
  return since === undefined ? outcome : follow(work, fetcher, { since });
}

/** Brings a table's rows up to the source's. With `observe`, every row is compared whatever the cursor says. */
export async function bringRows(work: Work, assessment: Assessment, observe?: Observer): Promise<Outcome | undefined> {
  const outcome = await takeCourse(work, assessment, observe);
  return outcome && { ...outcome, writers: outcome.writers ?? (await listWriters(work, outcome)) };
}

/** What the next pass may rely on. */
async function describeTarget(work: Work, outcome: Outcome, digest: Digest): Promise<Seen> {
  const { plan, reader, tx, mode, seen: last } = work;
  const shape = requireShape(work);
  // A delete-only job brings nothing, so it can only pass on what was known before.
  const kept = outcome.untouched === true ? last : undefined;
  const matched = digest.count === outcome.expected?.count || (mode.deletes && plan.key.length > 0);
  return {
    digest,
    stamp: await stampOf(plan, shape, tx.session),
    complete: mode.updates || isComplete(kept),
    exact: mode.updates ? matched : kept?.exact === true && sameDigest(kept.digest, digest),
    writers: mode.updates ? outcome.writers : kept?.writers,
    layout: layout(shape),
    bytes: reader.extent(plan).heapBytes,
  };
}

/** The last line of defence: whatever the cause, a target that does not come out as the source is not committed. */
export function refuseMismatch({ mode }: Work, { expected }: Outcome, found: { count: number; sum: string }): void {
  if (!mode.updates || !mode.deletes || expected === undefined) return;
  if (expected.count === found.count && (expected.sum ?? found.sum) === found.sum) return;
  throw new SslrError(`After the pass the target's ${found.count} rows do not match the source's ${expected.count}`, {
    remedy:
      'Look for a trigger, rule or other writer on the target, or a filter or view that gives other rows each time it is read.',
  });
}

/** Finishes the table's definition, checks its rows, and writes its state. The source is no longer needed. */
export async function conclude(work: Work, { course, changes, indexes }: Assessment, outcome: Outcome): Promise<void> {
  const { plan, tx, mode, state } = work;
  const digest = outcome.digest ?? (await new Writer(work).keyDigest());
  refuseMismatch(work, outcome, digest);
  if (changes.length > 0) {
    await restoreNotNull(work, changes);
    work.shape = await tx.describe(plan.target);
  }
  if (indexes) await finishIndexes(work, indexes);

  const before = state.stored;
  const trusted = course.kind === 'follow' || (course.kind === 'repair' && course.fault === undefined);
  const matched = mode.updates && (mode.deletes || digest.count === outcome.expected?.count);
  // A delete-only job that has a cursor comes after one that masked every row which the source still had.
  const raw = mayHoldRaw(work) && !matched && (mode.updates || !trusted);
  if (raw && mode.updates) work.run.mention('warning', plan.label, RAW_ROWS_WARNING);
  if (course.kind === 'repair' && !trusted) warnOfKeptColumns(work, requireShape(work));
  const hasMasked = mayHoldRaw(work) && (!raw || (mode.updates && (!trusted || changes.length > 0)));
  if (hasMasked || changes.some(({ kind }) => kind === 'filter'))
    await refreshStatistics(work, requireShape(work), raw);

  const detail = {
    ...currentDetail(work),
    raw: raw || undefined,
    stale: mode.updates ? plan.varies && !mode.deletes : before?.detail?.stale === true,
    seen: await describeTarget(work, outcome, digest),
  };
  // A delete-only job has read no changes, so it moves no cursor.
  const snapshot = mode.updates ? outcome.moment.snapshot : trusted ? (before?.snapshot ?? null) : null;
  const phase = snapshot === null ? 'waiting' : 'replicating';
  await state.save(tx.session, {
    phase,
    rows: digest.count,
    snapshot,
    detail,
    passed: { ...mode, moment: outcome.moment },
  });
}
