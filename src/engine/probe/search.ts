// Where the keys do not follow the order of the pages, as with a random uuid, a scan in the order of the keys reads a
// page for every row. So the changed rows are first searched for page by page. A row can move past a reader of pages,
// so the search keeps one snapshot from turn to turn, on a connection of its own.
import { randomUUID } from 'node:crypto';
import { SslrError } from '../../errors.js';
import { firstOf, type Query } from '../../pg/session.js';
import { SMALL_BYTES } from '../../plan/plan.js';
import { keyTokens, type Key } from '../../plan/sql/keys.js';
import { sourceRows } from '../../plan/sql/rows.js';
import { changedSince } from '../../source/cursor.js';
import { Reader } from '../../source/reader.js';
import type { SourceTable } from '../../source/table.js';
import { walk } from '../../source/walk.js';
import type { Sink } from '../../target/rows/sink.js';
import { SEARCHED, type ScanProgress } from '../../target/state/state.js';
import { Fetcher } from '../pass/fetcher.js';
import type { ProbeChoice } from './probe.js';

/** A turn brings so many of the rows that were found before it looks at the time again. */
const KEYS_IN_A_STEP = 5000;

/** Yields the keys of the changed rows, slice by slice. It returns whether one snapshot has lasted to the end. */
async function* changedKeys(turn: SourceTable, since: string): AsyncGenerator<Key[], boolean> {
  const { run, plan } = turn;
  const { epoch } = turn.reader.moment;
  const session = await run.sources.takeSpare();
  const reader = new Reader(run, session, { plans: [plan], pinned: false, patienceMs: 0 });
  let isReleased = false;
  try {
    const { moment, spanned } = await reader.beginRead(plan);
    const query = (where: string): Query<{ keys: Key[] | null }> =>
      `select json_agg(json_build_array(${keyTokens(plan)})) as keys
       from ${sourceRows(plan)} where ${where} and ${changedSince(since, moment.snapshot)}`;
    const bytesOf = ({ keys }: { keys: Key[] | null }) => 200 * (keys?.length ?? 0);
    for await (const { rows, rest } of walk({ run, plan, reader }, query, { bytesOf })) {
      if (spanned() || moment.epoch !== epoch) return false;
      yield firstOf(rows).keys ?? [];
      if (rest && !reader.isAt(moment)) return false;
    }
    await reader.release();
    isReleased = true;
    return true;
  } finally {
    reader.abandon();
    if (isReleased) run.sources.give(session);
    else run.sources.discard(session);
  }
}

/** Whether a search of the pages would spare the table's scan its random reads. */
export function isWorthSearching({ plan, reader }: SourceTable, choice: ProbeChoice | undefined): boolean {
  // With a filter, the key's index could not answer alone. A pooler may have no second backend to give.
  const isPossible = plan.slicing === 'pages' && plan.filter === '' && !plan.varies && !reader.pooled;
  return isPossible && choice?.isScattered === true && reader.extent(plan).heapBytes > SMALL_BYTES;
}

/** One search, for one scan. It must begin after the scan has, and be closed if it is given up. */
export class PageSearch {
  /** Until it has ended, the scan waits for it. */
  isOpen = true;
  /**
   * What the state must say of the search. It differs if the target has lost a turn, or if another job has taken over.
   */
  private receipt: string | undefined;
  private keys: Key[] = [];
  private readonly slices: AsyncGenerator<Key[], boolean>;

  constructor(
    source: SourceTable,
    since: string,
    /** The scan's `startedAt`. */
    readonly scan: string,
  ) {
    this.slices = changedKeys(source, since);
  }

  /** Brings changed rows until the deadline, and gives the scan's progress as it then is. */
  async advance(source: SourceTable, sink: Sink, scan: ScanProgress, deadline: number): Promise<ScanProgress> {
    if (this.receipt !== undefined && this.receipt !== scan.search) {
      this.close();
      return scan;
    }
    const fetcher = new Fetcher(source, sink);
    do {
      if (this.keys.length === 0) {
        const slice = await this.nextSlice();
        if (slice.done) {
          this.isOpen = false;
          return { ...scan, search: slice.value ? SEARCHED : undefined };
        }
        this.keys = slice.value;
      }
      await fetcher.byKey(this.keys.splice(0, KEYS_IN_A_STEP));
      await fetcher.drain();
    } while (performance.now() < deadline);
    this.receipt = randomUUID();
    return { ...scan, search: this.receipt };
  }

  close(): void {
    this.isOpen = false;
    void this.slices.return(false);
  }

  /** After a fault, such as for want of a connection, the scan does without the search. It meets any lasting one. */
  private nextSlice(): Promise<IteratorResult<Key[], boolean>> {
    return this.slices.next().catch((error: unknown) => {
      if (!(error instanceof SslrError)) throw error;
      return { done: true, value: false };
    });
  }
}
