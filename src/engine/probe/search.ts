// Where the keys do not follow the order of the pages, as with a random uuid, a scan in the order of the keys reads a
// page for every row. So the changed rows are first searched for page by page, and the ranges then compare only keys.
// Both must see the same snapshot: a row can move past a reader of pages, and a key can be deleted and used again. The
// search keeps that snapshot from turn to turn, on a connection of its own. It only names rows, which the turn then
// brings or removes under its own snapshot.
import { randomUUID } from 'node:crypto';
import pLimit from 'p-limit';
import { SslrError } from '../../errors.js';
import { firstOf, type Query, type Session } from '../../pg/session.js';
import { SMALL_BYTES } from '../../plan/plan.js';
import { keyTokens, type Key } from '../../plan/sql/keys.js';
import { sourceRows } from '../../plan/sql/rows.js';
import type { SourceContext } from '../../source/context.js';
import { changedSince, type TimedMoment } from '../../source/cursor.js';
import { Reader } from '../../source/reader.js';
import { outdated } from '../../source/snapshot.js';
import type { SourceTable } from '../../source/table.js';
import { walk } from '../../source/walk.js';
import type { Sink } from '../../target/rows/sink.js';
import { Fetcher } from '../pass/fetcher.js';
import type { ProbeChoice } from './probe.js';
import { scanRanges, type RangedScan, type RangeSizes, type Scanned } from './ranges.js';

/** A turn brings so many of the rows that were found before it looks at the time again. */
const KEYS_IN_A_STEP = 5000;

/** Whether a search of the pages would spare the table's scan its random reads. */
export function isWorthSearching({ plan, reader }: SourceTable, choice: ProbeChoice | undefined): boolean {
  // With a filter, the key's index could not answer alone. A pooler may have no second backend to give.
  const isPossible = plan.slicing === 'pages' && plan.filter === '' && !plan.varies && !reader.pooled;
  return isPossible && choice?.isScattered === true && reader.extent(plan).heapBytes > SMALL_BYTES;
}

/** Yields the keys of the rows that were written since the cursor, slice by slice. */
async function* changedKeys(table: SourceTable, since: string): AsyncGenerator<Key[], undefined> {
  const { plan, reader } = table;
  const query = (where: string): Query<{ keys: Key[] | null }> =>
    `select json_agg(json_build_array(${keyTokens(plan)})) as keys
     from ${sourceRows(plan)} where ${where} and ${changedSince(since, reader.moment.snapshot)}`;
  const bytesOf = ({ keys }: { keys: Key[] | null }) => 200 * (keys?.length ?? 0);
  for await (const { rows } of walk(table, query, { bytesOf })) yield firstOf(rows).keys ?? [];
}

/** The table under the search's snapshot. */
interface Held {
  session: Session;
  table: SourceTable;
  moment: TimedMoment;
  /** It is absent once all pages have been searched. */
  slices: AsyncGenerator<Key[], undefined> | undefined;
}

/** One search, for one scan. It must begin after the scan has, and be closed if it is given up. */
export class PageSearch {
  isOpen = true;
  /** Its snapshot has ended, but the pages were read quickly enough for the rest of the scan to gain by another. */
  isWorthRepeating = false;
  /** What the state must say of the search. It differs if the target has lost a turn, or another job has taken over. */
  receipt: string | undefined;
  private held: Held | undefined;
  private keys: Key[] = [];
  private wasQuick = false;
  private hasMoved = false;
  private readonly sizes: RangeSizes = {};
  private readonly exclusive = pLimit(1);

  constructor(
    private readonly run: SourceContext,
    private readonly since: string,
    /** The scan's `startedAt`. */
    readonly scan: string,
  ) {
    run.sources.onShortage.add(this.close);
  }

  /** Does what `scanRanges` does, once the changed rows are there. `stored` is the receipt that the state has. */
  advance(turn: SourceTable, sink: Sink, job: RangedScan, stored: string | undefined): Promise<Scanned> {
    return this.exclusive(async () => {
      let scanned: Scanned = { rest: job.range, rows: 0, isStuck: false };
      if (this.receipt !== undefined && this.receipt !== stored) this.close();
      if (!this.isOpen) return scanned;
      this.receipt = randomUUID();
      await this.bringChanged(turn, sink, job.deadline);
      const { held } = this;
      if (held && !held.slices && this.hasSnapshot())
        scanned = await scanRanges(turn, sink, { ...job, sizes: this.sizes, searched: held.table });
      this.hasMoved ||= scanned.rest !== job.range;
      if (scanned.rest === undefined || !this.hasSnapshot()) {
        this.isWorthRepeating = this.wasQuick && this.hasMoved;
        this.close();
      }
      return { ...scanned, isStuck: false };
    });
  }

  /** Gives the connection back, as soon as no turn uses it. */
  readonly close = (): void => {
    const { sources } = this.run;
    this.isOpen = false;
    sources.onShortage.delete(this.close);
    void this.exclusive(async () => {
      const { held } = this;
      this.held = undefined;
      await held?.table.reader.release().then(
        () => sources.give(held.session),
        () => sources.discard(held.session),
      );
    });
  };

  private hasSnapshot(): boolean {
    return this.held?.table.reader.isAt(this.held.moment) === true;
  }

  private async bringChanged(turn: SourceTable, sink: Sink, deadline: number): Promise<void> {
    const fetcher = new Fetcher(turn, sink);
    do {
      if (this.keys.length === 0 && !(await this.findMore(turn))) return;
      // A row that has been deleted since must go now, as its key may be back by the time that its range is compared.
      await fetcher.byKey(this.keys.splice(0, KEYS_IN_A_STEP), true);
      await fetcher.drain();
    } while (performance.now() < deadline);
  }

  /** Searches the next slice. Resolves to false if there is none, or if the search cannot go on. */
  private async findMore(turn: SourceTable): Promise<boolean> {
    try {
      const held = (this.held ??= await this.hold(turn));
      if (!held.slices || !this.hasSnapshot()) return false;
      const { done, value = [] } = await held.slices.next();
      this.keys = value;
      if (!done) return true;
      held.slices = undefined;
      this.wasQuick = performance.now() - held.moment.at < this.run.config.maxSnapshotAge / 2;
    } catch (error) {
      // The scan does without the search, as it must where no connection is to be had. It meets any lasting fault.
      if (this.held) this.letGo(this.held);
      if (!(error instanceof SslrError)) throw error;
    }
    return false;
  }

  private async hold({ plan, reader: turnReader }: SourceTable): Promise<Held> {
    const { run } = this;
    const session = await run.sources.takeSpare();
    const reader = new Reader(run, session, { plans: [plan], pinned: false, patienceMs: 0 });
    const table = { run, plan, reader };
    try {
      await reader.ready();
      if (reader.moment.epoch !== turnReader.moment.epoch) throw outdated('The source restarted');
    } catch (error) {
      this.letGo({ session, table });
      throw error;
    }
    return { session, table, moment: reader.moment, slices: changedKeys(table, this.since) };
  }

  /** Ends a session that may be in any state. */
  private letGo({ session, table }: Pick<Held, 'session' | 'table'>): void {
    table.reader.abandon();
    this.run.sources.discard(session);
    this.held = undefined;
  }
}
