// Scans a table range by range, in the order of its keys, which no row can move past. Each range is made equal to the
// source's under the snapshot of that moment, so a later range can follow under another snapshot, or in another job.
import { firstOf } from '../../pg/session.js';
import type { Plan } from '../../plan/plan.js';
import { digestOf, keyHash, rowHash, sameDigest, type Digest } from '../../plan/sql/digest.js';
import { inRange, type KeyRange } from '../../plan/sql/key-range.js';
import { keyTokens, type Key } from '../../plan/sql/keys.js';
import { aliases, sourceRows, targetRows } from '../../plan/sql/rows.js';
import { changedSince } from '../../source/cursor.js';
import type { Bound } from '../../source/pace.js';
import { Slicer, type Effort } from '../../source/slices.js';
import { findCut, type SourceTable } from '../../source/table.js';
import type { Sink } from '../../target/rows/sink.js';
import type { TargetTable } from '../../target/schema/table.js';
import { Fetcher } from '../pass/fetcher.js';
import { refuseMismatch } from '../pass/index.js';
import { scan } from '../scanner/scanner.js';
import { bothSides } from '../scanner/splitter.js';

/** A range in which the target has this many rows is cut shorter. The source's own ranges have fewer. */
const MOST_STORED_ROWS = 100_000;

/** The most rows that one statement of a turn removes. */
export const ROWS_TO_REMOVE = 20_000;

export interface RangedScan {
  range: KeyRange;
  /** The snapshot since which changed rows are brought. Without one, all values are compared. */
  since: string | undefined;
  /**
   * The table under an earlier snapshot, all of whose changed rows have been brought. Its keys are then compared in
   * place of the present ones, and their index can answer alone.
   */
  searched?: SourceTable;
  /** No range is begun after this time, by `performance.now()`, save the first. */
  deadline: number;
  /** The size that the ranges had reached in the last turn. A turn may have time for only one. */
  sizes: RangeSizes;
}

export type RangeSizes = Partial<Record<Effort, number>>;

export interface Scanned {
  /** The keys that are still to be scanned. */
  rest: KeyRange | undefined;
  /** How many rows the target has in the ranges that were done. */
  rows: number;
  /** Not even the first range could be read under one snapshot. */
  isStuck: boolean;
}

function hashOf(plan: Plan, { since }: RangedScan): string {
  return since === undefined ? rowHash(plan) : keyHash(plan);
}

function storedDigest(
  { plan, tx, shape }: TargetTable,
  job: RangedScan,
  range: KeyRange,
  limit: number | 'all',
): Promise<Digest> {
  const rows = `select ${hashOf(plan, job)} as hash from ${targetRows(plan, shape)} where ${inRange(plan, 'target', range)}`;
  return tx.session.one<Digest>(
    `select ${digestOf('hash')} from (${rows} order by ${aliases(plan.key)} limit ${limit}) h`,
  );
}

/** The digest of a range on the source, and the keys of its changed rows. */
async function readRange(
  { plan, reader }: SourceTable,
  job: RangedScan,
  range: KeyRange,
  bound: Bound,
): Promise<Digest & { changed: Key[] | null }> {
  const isChanged = job.since === undefined || job.searched ? 'false' : changedSince(job.since, reader.moment.snapshot);
  const query = `select ${digestOf(hashOf(plan, job))}, json_agg(json_build_array(${keyTokens(plan)})) filter (where ${isChanged}) as changed
                 from ${sourceRows(plan)} where ${inRange(plan, 'source', range)}`;
  return firstOf(await reader.rows(query, bound));
}

/** Makes a range equal, or its first part if the target has very many rows in it. Gives what was done. */
async function mendRange(
  source: SourceTable,
  sink: Sink,
  job: RangedScan,
  range: KeyRange,
  bound: Bound,
): Promise<{ through: Key | null; rows: number }> {
  const { plan } = source;
  const { target } = sink;
  const compared = job.searched ?? source;
  const [{ changed, ...wanted }, before] = await Promise.all([
    readRange(compared, job, range, bound),
    storedDigest(target, job, range, MOST_STORED_ROWS),
  ]);
  if (before.count === MOST_STORED_ROWS) {
    const through = await findCut(plan, bothSides(source, target).target, { range, step: ROWS_TO_REMOVE });
    return mendRange(source, sink, job, { ...range, through }, 'limited');
  }
  const fetcher = new Fetcher(source, sink);
  await fetcher.byKey(changed ?? []);
  await fetcher.drain();
  let stored = changed && !sameDigest(wanted, before) ? await storedDigest(target, job, range, 'all') : before;
  if (!sameDigest(wanted, stored)) {
    await sink.removeImpossibleKeys();
    const by = job.since === undefined ? 'row' : 'key';
    await scan(compared, target, { by, within: range, onDifference: (found) => fetcher.mend(found) });
    stored = await storedDigest(target, job, range, 'all');
    // Two servers can order texts differently unnoticed. Their ranges then hold different rows, with no row wrong.
    const isComparable = !job.searched && !source.reader.hasSpanned && !plan.key.some(({ collatable }) => collatable);
    if (isComparable) refuseMismatch(source.run.mode, { expected: { count: wanted.count } }, stored);
  }
  return { through: range.through, rows: stored.count };
}

/** Scans from the start of the job's range until its end, the deadline, or the end of the snapshot. */
export async function scanRanges(source: SourceTable, sink: Sink, job: RangedScan): Promise<Scanned> {
  const { after, through } = job.range;
  const compared = job.searched ?? source;
  const effort = job.since === undefined ? 'values' : 'keys';
  const slicer = new Slicer(compared, effort, 'keys', { from: after, to: through });
  slicer.resumeAt(job.sizes[effort]);
  let [rest, rows] = [job.range, 0];
  for (;;) {
    const read = await compared.reader.beginRead(source.plan);
    const slice = await slicer.next(Math.min(source.run.config.deleteChunkSize, MOST_STORED_ROWS / 2));
    const [start, spent] = [performance.now(), { ms: 0 }];
    const range = { after: rest.after, through: (slice?.to ?? null) as Key | null };
    const done = await mendRange(source, sink, job, range, { measure: ({ ms }) => (spent.ms = ms) });
    // A range that met two snapshots is done again, as a row may have been missed between its statements.
    if (read.spanned() || job.searched?.reader.hasSpanned) return { rest, rows, isStuck: rest === job.range };
    // Writing many changed rows holds up the probes just as reading them does.
    slice?.measure({ ms: Math.max(spent.ms, (performance.now() - start) / 3), bytes: 0 });
    job.sizes[effort] = slicer.size;
    rows += done.rows;
    if (done.through === through) return { rest: undefined, rows, isStuck: false };
    rest = { after: done.through, through };
    slicer.rest = { from: done.through, to: through };
    if (performance.now() > job.deadline) return { rest, rows, isStuck: false };
  }
}
