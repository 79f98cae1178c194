import pLimit from 'p-limit';
import { Relay } from '../../pg/relay.js';
import { selectRows } from '../../plan/sql/rows.js';
import { rangeCondition, WHOLE, type TableRange } from '../../plan/sql/table-range.js';
import type { Bound } from '../../source/pace.js';
import { withReader, type Reader } from '../../source/reader.js';
import { Slicer, type Slice } from '../../source/slices.js';
import type { SourceTable } from '../../source/table.js';
import type { CopyDestination } from '../../target/rows/sink.js';
import type { CopyProgress } from '../../target/state/state.js';
import type { Transaction } from '../../target/transaction.js';
import { inLanes, type Lane } from './lanes.js';
import { CHECKPOINT_MS, type OpenTable } from './table.js';

export type Remaining = Pick<CopyProgress, 'open' | 'rest' | 'fraction'>;

export const EVERYTHING: Remaining = { open: [], rest: WHOLE, fraction: 0 };

/** What remains to be copied where that is one range, with few enough rows for one statement. */
export function justThis(range: TableRange, fraction = 0): Remaining {
  return { open: [range], rest: null, fraction };
}

/** Below this a second lane costs more to start than it saves. */
const PARALLEL_BYTES = 16 * 1024 * 1024;

/** With no throttle the source may wait for the target, and buffers that are held briefly are cheap to collect. */
const STREAMING_BYTES = 512 * 1024;

export interface FillOptions {
  into: CopyDestination;
  remaining: Remaining;
  /** Rows that earlier runs copied. */
  rowsBefore?: number;
  /** Commits a lane's rows with what is then left. Without it, all is copied in the pass's own transaction. */
  commit?: (tx: Transaction, rows: number, remaining: Remaining) => Promise<void>;
}

/** What a lane is to copy in one statement. */
interface Piece {
  range: TableRange;
  where: string;
  bound: Bound;
}

/** Hands slices to the lanes, and knows which are not yet committed. */
class Feed {
  readonly open: Set<TableRange>;
  rest: TableRange | null;
  private readonly again: TableRange[];
  private readonly slicer: Slicer | undefined;
  private readonly inTurn = pLimit(1);

  constructor(
    private readonly source: SourceTable,
    { open, rest }: Remaining,
    /** The open ranges are those of an earlier run, which may have failed because one was too large. */
    private readonly resumes: boolean,
  ) {
    this.open = new Set(open);
    this.again = [...open];
    this.rest = rest;
    this.slicer = rest ? new Slicer(source, 'copy', source.plan.slicing, rest) : undefined;
  }

  get fraction(): number | null {
    return this.slicer ? this.slicer.fraction : 1;
  }

  take(): Promise<Piece | undefined> {
    return this.inTurn(async () => {
      const again = this.again.shift();
      if (again && this.resumes) return this.cutAnew(again);
      if (again) return { range: again, where: rangeCondition(this.source.plan, again), bound: 'limited' };
      const slice = await this.slicer?.next();
      this.rest = this.slicer?.rest ?? null;
      return slice && this.handOut(slice);
    });
  }

  private async cutAnew(whole: TableRange): Promise<Piece | undefined> {
    const slicer = new Slicer(this.source, 'copy', this.source.plan.slicing, whole);
    const slice = await slicer.next();
    this.open.delete(whole);
    if (slicer.rest) {
      this.open.add(slicer.rest);
      this.again.unshift(slicer.rest);
    }
    return slice && this.handOut(slice);
  }

  private handOut(slice: Slice): Piece {
    const range = { from: slice.from, to: slice.to };
    this.open.add(range);
    return { range, where: slice.where, bound: slice };
  }
}

/** Streams the source's rows into a table, COPY to COPY. Resolves to the number of rows. */
export async function fill({ run, source, target }: OpenTable, options: FillOptions): Promise<number> {
  const { into, remaining, rowsBefore = 0, commit } = options;
  const { plan, reader: leader } = source;
  const feed = new Feed(source, remaining, commit !== undefined);
  // Slices by key are cut on the first lane's connection, which must not be kept waiting.
  const streams = !run.governor.throttled && plan.slicing === 'pages';
  const oneCommit = pLimit(1);
  let total = 0;

  async function copySlices(reader: Reader, { tx, mayGoOn }: Lane): Promise<void> {
    const relay = new Relay(streams ? STREAMING_BYTES : undefined);
    let [ranges, rows, committedAt] = [[] as TableRange[], 0, performance.now()];
    const flush = async () => {
      await relay.drain();
      if (commit === undefined || ranges.length === 0) return;
      await oneCommit(async () => {
        const open = [...feed.open].filter((range) => !ranges.includes(range));
        await commit(tx, rows, { open, rest: feed.rest, fraction: feed.fraction });
        for (const range of ranges) feed.open.delete(range);
      });
      [ranges, rows, committedAt] = [[], 0, performance.now()];
    };
    while (mayGoOn()) {
      const piece = await feed.take();
      if (piece === undefined) break;
      await relay.move(
        (spool) => reader.copy(plan, selectRows(plan, piece.where, into.columns), spool, piece.bound),
        async (spool) => {
          const copied = await tx.session.copyIn(into.table, plan.copyFormat, spool);
          rows += copied;
          total += copied;
          run.progress(plan.label, 'copying', rowsBefore + total, feed.fraction);
        },
      );
      ranges.push(piece.range);
      if (commit && performance.now() - committedAt > CHECKPOINT_MS) await flush();
    }
    await flush();
  }

  const helpers = commit && leader.canBeFollowed ? Math.floor(leader.extent(plan).bytes / PARALLEL_BYTES) : 0;
  await inLanes(run, target.tx, helpers, (lane) =>
    lane.own
      ? copySlices(leader, lane)
      : withReader(run, { plans: [plan], pinned: false, patienceMs: 0, leader }, (reader) => copySlices(reader, lane)),
  );
  return total;
}
