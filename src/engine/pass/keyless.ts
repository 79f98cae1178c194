// The usual pass over a table without a key. Rows cannot be matched, so the pass either proves by counting that rows
// were only appended, or compares them all.
import { firstOf, type Query } from '../../pg/session.js';
import { isUntouched } from '../../plan/last-pass.js';
import { inLeaves, sourceRows } from '../../plan/sql/rows.js';
import { ctidsOf } from '../../plan/sql/table-range.js';
import { changesOnlyByWrites, type Since } from '../../plan/strategy.js';
import { changedSince, isUnsettled, newestOf, writtenAfter, writtenBy, type TimedMoment } from '../../source/cursor.js';
import type { Read } from '../../source/reader.js';
import type { SourceTable } from '../../source/table.js';
import { walk } from '../../source/walk.js';
import type { Sink } from '../../target/rows/sink.js';
import { Fetcher } from './fetcher.js';
import { repair } from './repair.js';
import type { Outcome } from './table.js';
import { removeOutsideBounds } from './vacated.js';

/** More ctids than this are not kept, and the table is repaired instead. */
const MOST_CTID_BYTES = 8 * 1024 * 1024;

/** What one scan of the table has counted. Rows that were written after the scan began are left out. */
interface Census {
  /** How many rows the cursor had seen, and how many have been written since. */
  old: number;
  fresh: number;
  /** The runs of ctids where the fresh rows are. It is undefined if there are too many. */
  ctids: string[] | undefined;
  /** The transactions that wrote the fresh rows. */
  writers: string[];
}

async function takeCensus(source: SourceTable, read: Read, isFresh: string): Promise<Census> {
  const { run, plan } = source;
  const { snapshot } = read.moment;
  const query = (
    where: string,
  ): Query<{ count: number; fresh: number; ctids: string | null; writers: string[] | null }> =>
    `select count(*)::float8 as count, count(*) filter (where ${isFresh})::float8 as fresh,
            ${ctidsOf(plan)} filter (where ${isFresh}) as ctids,
            json_agg(distinct r.xid::text) filter (where ${isFresh} and ${changedSince(snapshot)}) as writers
     from ${sourceRows(plan)} where ${where} and not ${writtenAfter(snapshot)}`;
  const [ctids, writers] = [[] as string[], [] as string[]];
  let [old, fresh, ctidBytes] = [0, 0, 0];
  for await (const { rows, fraction } of walk(source, query)) {
    const part = firstOf(rows);
    [old, fresh] = [old + part.count - part.fresh, fresh + part.fresh];
    if (part.ctids !== null && (ctidBytes += part.ctids.length) <= MOST_CTID_BYTES) ctids.push(part.ctids);
    if (!read.spanned()) writers.push(...newestOf(part.writers ?? [], snapshot));
    run.progress(plan.label, 'updating', old + fresh, fraction);
  }
  return { old, fresh, ctids: ctidBytes <= MOST_CTID_BYTES ? ctids : undefined, writers };
}

async function isTargetUntouched({ lastPass }: SourceTable, sink: Sink): Promise<boolean> {
  return isUntouched(lastPass, { digest: await sink.keyDigest(), stamp: await sink.target.stamp() });
}

/** Brings the rows that were written since the cursor, if they are all that differs. Otherwise it repairs the table. */
export async function appendKeyless(
  source: SourceTable,
  sink: Sink,
  { since: cursor, added, hasDropped }: Since,
): Promise<Outcome> {
  const { run, plan, reader, lastPass } = source;
  if (!(await isTargetUntouched(source, sink))) return repair(source, sink);
  if (hasDropped) await removeOutsideBounds(source, sink);
  const read = await reader.beginRead(plan);
  const { moment } = read;
  const window = changedSince(cursor, moment.snapshot);
  const known = newestOf(lastPass?.writers ?? [], cursor);
  const isFresh = `(${window} and not ${writtenBy(known)} or ${inLeaves(added)})`;
  // A rewrite moves rows past the scan, and a transaction that ends meanwhile makes its rows pass for old ones.
  const isCensusValid = () => !read.metRewrite() && changedSince(cursor, reader.moment.snapshot) === window;

  const { old, fresh, ctids, writers } = await takeCensus(source, read, isFresh);
  // The target has every old row, so it has nothing else if the counts agree.
  const onlyAppended = old === (await sink.keyDigest()).count || (!run.mode.deletes && fresh === 0);
  if (!onlyAppended || ctids === undefined || !isCensusValid()) return repair(source, sink);
  const fetcher = new Fetcher(source, sink);
  for (const each of ctids) await fetcher.byCtid(each, `${isFresh} and not ${writtenAfter(moment.snapshot)}`);
  await fetcher.drain();
  if (!isCensusValid()) return repair(source, sink);
  const expected = read.spanned() ? undefined : { count: old + fresh };
  return { moment, expected, writers: newestOf([...known, ...writers], moment.snapshot) };
}

/** For a delete-only job, in which a repair brings no rows and only removes them. */
export async function pruneKeyless(source: SourceTable, sink: Sink): Promise<Outcome> {
  const untouched = await isTargetUntouched(source, sink);
  return { ...(await repair(source, sink)), untouched };
}

/**
 * Lists the transactions whose rows a copy or a repair has seen, and which the next pass would take for new because an
 * older transaction is still open. It needs the snapshot of `moment` to be open still.
 */
export async function listWriterXids(source: SourceTable, moment: TimedMoment): Promise<string[]> {
  const { run, plan, reader } = source;
  const { snapshot } = moment;
  const appends = plan.key.length === 0 && changesOnlyByWrites(plan) && run.mode.updates;
  if (!appends || !isUnsettled(snapshot) || !reader.isAt(moment)) return [];
  const query = (where: string): Query<{ id: string }> =>
    `select r.xid::text as id from ${sourceRows(plan)} where ${where} and ${changedSince(snapshot)} group by r.xid`;
  let writers: string[] = [];
  for await (const { rows } of walk(source, query)) {
    if (!reader.isAt(moment)) break;
    writers = newestOf([...writers, ...rows.map(({ id }) => id)], snapshot);
  }
  return writers;
}
