// The usual pass over a table without a key. Rows cannot be matched, so the pass either proves by counting that rows
// were only appended, or compares them all.
import { sourceRows } from '../scan/rows.js';
import { changedSince, isUnsettled, newestOf, writtenAfter, writtenBy } from '../source/cursor.js';
import { Slicer } from '../source/slices.js';
import { isComplete, isUntouched, stampOf } from '../state/seen.js';
import type { Fetcher } from './fetcher.js';
import { repair } from './repair.js';
import { requireShape, type Outcome, type Work } from './work.js';

/** More places than this are not kept; the table is compared instead. */
const MOST_PLACE_BYTES = 8 * 1024 * 1024;

/** One scan of the table, which fetches nothing. Rows that were written after it began are left out. */
interface Census {
  /** How many rows the cursor had seen, and how many have been written since. */
  old: number;
  fresh: number;
  /** Runs of ctids where the fresh rows are. Undefined if there are too many. */
  places: string[] | undefined;
  /** The transactions that wrote the fresh rows. */
  writers: string[];
}

async function takeCensus(work: Work, isFresh: string): Promise<Census> {
  const { run, plan, reader } = work;
  const { generation, moment } = reader;
  const slicer = new Slicer(work, 'glance');
  const [places, writers] = [[] as string[], [] as string[]];
  let [old, fresh, placeBytes] = [0, 0, 0];
  for await (const slice of slicer) {
    const distinct = plan.source.leaves.length > 1 ? 'distinct ' : '';
    const rows = await reader.rows<{ count: number; fresh: number; places: string | null; writers: string[] | null }>(
      `select count(*)::float8 as count, count(*) filter (where ${isFresh})::float8 as fresh,
              string_agg(${distinct}r.tid::text, '') filter (where ${isFresh}) as places,
              json_agg(distinct r.xid::text) filter (where ${isFresh} and ${changedSince(moment.snapshot)}) as writers
       from ${sourceRows(plan)} where ${slice.where} and not ${writtenAfter(moment.snapshot)}`,
      slice.measure,
    );
    for (const part of rows) {
      [old, fresh] = [old + part.count - part.fresh, fresh + part.fresh];
      if (part.places !== null && (placeBytes += part.places.length) <= MOST_PLACE_BYTES) places.push(part.places);
      if (reader.generation === generation) writers.push(...newestOf(part.writers ?? [], moment.snapshot));
    }
    run.emit({ type: 'progress', table: plan.label, step: 'updating', rows: old + fresh, fraction: slicer.fraction });
  }
  return { old, fresh, places: placeBytes <= MOST_PLACE_BYTES ? places : undefined, writers };
}

/** Brings the rows written since the cursor, if they are all that differs. Undefined: every row must be compared. */
async function append(work: Work, fetcher: Fetcher, cursor: string, stored: number): Promise<Outcome | undefined> {
  const { plan, reader, mode, seen } = work;
  await reader.ready();
  const { moment, generation } = reader;
  const { layout } = reader.extent(plan);
  const window = changedSince(cursor, moment.snapshot);
  const known = newestOf(seen?.writers ?? [], cursor);
  const isFresh = `(${window} and not ${writtenBy(known)})`;
  // A rewrite moves rows past the scan, and a transaction that ends meanwhile makes its rows pass for old ones.
  const isSound = () =>
    reader.extent(plan).layout === layout && changedSince(cursor, reader.moment.snapshot) === window;

  const { old, fresh, places, writers } = await takeCensus(work, isFresh);
  // The target has every old row, so it has nothing else if the counts agree.
  const onlyAppended = old === stored || (!mode.deletes && fresh === 0);
  if (!onlyAppended || places === undefined || !isSound()) return undefined;
  for (const run of places) await fetcher.byPlace(run, `${isFresh} and not ${writtenAfter(moment.snapshot)}`);
  await fetcher.drain();
  if (!isSound()) return undefined;
  return {
    moment,
    expected: reader.generation === generation ? { count: old + fresh } : undefined,
    writers: newestOf([...known, ...writers], moment.snapshot),
  };
}

/** Without a `cursor` no row is to be brought. */
export async function followKeyless(work: Work, fetcher: Fetcher, cursor: string | undefined): Promise<Outcome> {
  const { plan, tx, seen } = work;
  const digest = await fetcher.writer.keyDigest();
  const untouched = isUntouched(seen, { digest, stamp: await stampOf(plan, requireShape(work), tx.session) });
  const mayAppend = cursor !== undefined && untouched && isComplete(seen) && !plan.varies;
  const outcome = mayAppend ? await append(work, fetcher, cursor, digest.count) : undefined;
  return { ...(outcome ?? (await repair(work, fetcher))), untouched };
}

/**
 * After a copy or a comparison, while its snapshot is still open: the transactions whose rows it has seen, and which
 * the next pass would take for new because an older transaction is still open.
 */
export async function listWriters(work: Work, { moment }: Outcome): Promise<string[]> {
  const { plan, reader, mode } = work;
  const appends = plan.key.length === 0 && plan.hasXmin && !plan.varies && mode.updates;
  if (!appends || !isUnsettled(moment.snapshot) || !reader.isAt(moment)) return [];
  const writers: string[] = [];
  for await (const { where, measure } of new Slicer(work, 'glance')) {
    const rows = await reader.rows<{ id: string }>(
      `select r.xid::text as id from ${sourceRows(plan)} where ${where} and ${changedSince(moment.snapshot)} group by r.xid`,
      measure,
    );
    if (!reader.isAt(moment)) break;
    const ids = rows.map(({ id }) => id);
    writers.push(...newestOf(ids, moment.snapshot));
  }
  return newestOf(writers, moment.snapshot);
}
