// The updater: one scan of the source gives the digest of a table's keys, and finds the changed rows by their xmin.
import { firstOf, type Query } from '../../pg/session.js';
import { addDigests, keyDigestOf, NO_ROWS, type Digest } from '../../plan/sql/digest.js';
import { keyTokens, type Key } from '../../plan/sql/keys.js';
import { inLeaves, sourceRows } from '../../plan/sql/rows.js';
import { ctidsOf, type TableRange } from '../../plan/sql/table-range.js';
import type { RowsToBring, Update } from '../../plan/strategy.js';
import { changedSince, type Moment } from '../../source/cursor.js';
import type { Read } from '../../source/reader.js';
import { partOf, type SourceTable } from '../../source/table.js';
import { walk } from '../../source/walk.js';
import type { Fetcher } from './fetcher.js';

export interface Updated {
  read: Read;
  /** The digest of the source's keys. With `countOnly` it has no sum. */
  digest: { count: number; sum?: string };
  /** The time that the scan took on the source. */
  scanMs: number;
  /** The rows that are still to be brought, if the scan spanned snapshots and may have missed some. */
  missed: RowsToBring | undefined;
  /** The part of the table that was not read before the deadline. */
  rest: TableRange | undefined;
}

function conditionFor(rows: RowsToBring, now: Moment): string {
  if (typeof rows === 'string') return rows === 'all' ? 'true' : 'false';
  const window = changedSince(rows.since, now.snapshot);
  return rows.added?.length ? `${window} and not ${inLeaves(rows.added)}` : window;
}

function findMissed({ reader }: SourceTable, { rows, slicing }: Update, read: Read): RowsToBring | undefined {
  if (rows === 'none' || !read.spanned()) return undefined;
  // A rewrite moves every row, so nothing can be said of a scan of pages that it cut through.
  if (slicing !== 'keys') return read.metRewrite() ? rows : { since: read.moment.snapshot };
  // A transaction that the window left out as still open has ended meanwhile. Its version of a row may have hidden
  // a change that was committed before the pass began.
  return conditionFor(rows, reader.moment) === conditionFor(rows, read.moment) ? undefined : rows;
}

/** Limits the updater to a part of the table, and to the slices that it begins before a time by `performance.now()`. */
export interface Stint {
  range?: TableRange;
  deadline: number;
}

/** Scans the table slice by slice, and has the fetcher bring the rows that each slice names. */
export async function runUpdater(
  source: SourceTable,
  fetcher: Fetcher,
  update: Update,
  stint?: Stint,
): Promise<Updated> {
  const { run, plan, reader } = source;
  const { rows, slicing, countOnly } = update;
  const read = await reader.beginRead(plan);
  for (const leaf of typeof rows === 'object' ? (rows.added ?? []) : []) {
    // What this misses by spanning snapshots is among what the whole scan misses.
    const part = partOf(source, leaf);
    await runUpdater(part, await fetcher.turnTo(part), { ...update, rows: 'all', countOnly: true });
  }
  const condition = conditionFor(rows, read.moment);
  // Keys still name the rows under a later snapshot, and ctids do not.
  const names = slicing === 'keys' ? `json_agg(json_build_array(${keyTokens(plan)}))` : ctidsOf(plan);
  const found = rows === 'none' ? 'null' : `${names} filter (where ${condition})`;
  const query = (where: string): Query<Digest & { found: string | Key[] | null }> =>
    `select ${keyDigestOf(plan, countOnly)}, ${found} as found from ${sourceRows(plan)} where ${where}`;

  let [digest, scanMs] = [NO_ROWS, 0];
  let rest: TableRange | undefined;
  const options = { slicing, range: stint?.range };
  for await (const slice of walk(source, query, { ...options, bytesOf: (row) => 4 * (row.found?.length ?? 0) })) {
    const answer = firstOf(slice.rows);
    [digest, scanMs] = [addDigests(digest, answer), scanMs + slice.ms];
    if (Array.isArray(answer.found)) await fetcher.byKey(answer.found);
    else if (answer.found !== null) await fetcher.byCtid(answer.found, condition);
    run.progress(plan.label, 'updating', digest.count, slice.fraction);
    rest = slice.rest;
    if (stint && performance.now() > stint.deadline) break;
  }
  await fetcher.drain();
  const missed = findMissed(source, update, read);
  return { read, scanMs, digest: countOnly ? { count: digest.count } : digest, missed, rest };
}
