import pLimit from 'p-limit';
import { qualified, type QualifiedName } from '../../pg/quote.js';
import { Relay } from '../../pg/relay.js';
import type { PlanColumn } from '../plan/plan.js';
import { aliases, columnList, sourceRows } from '../scan/rows.js';
import { withReader, type Reader } from '../source/reader.js';
import { Slicer, spanCondition, WHOLE, type Slice, type Span } from '../source/slices.js';
import type { CopyProgress } from '../state/state.js';
import { Pending } from '../write/pending.js';
import type { Transaction } from '../write/transaction.js';
import { inLanes, type Lane } from './lanes.js';
import { CHECKPOINT_MS, type Work } from './work.js';

export type Remaining = Pick<CopyProgress, 'open' | 'rest' | 'fraction'>;

export const EVERYTHING: Remaining = { open: [], rest: WHOLE, fraction: 0 };

/** Below this a second lane costs more to start than it saves. */
const PARALLEL_BYTES = 16 * 1024 * 1024;

/** With no throttle the source may wait for the target, and buffers that are held briefly are cheap to collect. */
const STREAMING_BYTES = 512 * 1024;

export interface FillOptions {
  into: QualifiedName | Pending;
  columns: readonly PlanColumn[];
  remaining: Remaining;
  /** Rows that earlier runs copied. */
  rowsBefore?: number;
  /** Commits a lane's rows with what is then left. Without it, all is copied in the pass's own transaction. */
  commit?: (tx: Transaction, rows: number, remaining: Remaining) => Promise<void>;
}

/** Hands slices to the lanes, and knows which are not yet committed. */
class Feed {
  readonly open: Set<Span>;
  rest: Span | null;
  private readonly again: Span[];
  private readonly slicer: Slicer | undefined;
  private readonly inTurn = pLimit(1);

  constructor(
    private readonly work: Work,
    { open, rest }: Remaining,
    /** The open spans are those of an earlier run, which may have failed because one was too large. */
    private readonly resumes: boolean,
  ) {
    this.open = new Set(open);
    this.again = [...open];
    this.rest = rest;
    this.slicer = rest ? new Slicer(work, 'copy', work.plan.slicing, rest) : undefined;
  }

  get fraction(): number | null {
    return this.slicer ? this.slicer.fraction : 1;
  }

  take(): Promise<{ span: Span; slice: Pick<Slice, 'where'> & Partial<Slice> } | undefined> {
    return this.inTurn(async () => {
      const again = this.again.shift();
      if (again && this.resumes) return this.cutAnew(again);
      if (again) return { span: again, slice: { where: spanCondition(this.work.plan, again) } };
      const slice = await this.slicer?.next();
      if (slice === undefined) return undefined;
      const span = { from: slice.from, to: slice.to };
      this.open.add(span);
      this.rest = this.slicer?.rest ?? null;
      return { span, slice };
    });
  }

  private async cutAnew(whole: Span): Promise<{ span: Span; slice: Slice } | undefined> {
    const slicer = new Slicer(this.work, 'copy', this.work.plan.slicing, whole);
    const slice = await slicer.next();
    if (slice === undefined) return undefined;
    const span = { from: slice.from, to: slice.to };
    this.open.delete(whole);
    this.open.add(span);
    if (slicer.rest) {
      this.open.add(slicer.rest);
      this.again.unshift(slicer.rest);
    }
    return { span, slice };
  }
}

/** Streams the source's rows into a table, COPY to COPY. Resolves to the number of rows. */
export async function fill(
  work: Work,
  { into, columns, remaining, rowsBefore = 0, commit }: FillOptions,
): Promise<number> {
  const { run, plan } = work;
  const table = into instanceof Pending ? into.rows.name : `${qualified(into)}${columnList(columns)}`;
  const feed = new Feed(work, remaining, commit !== undefined);
  // Slices by key are cut on the first lane's connection, which must not be kept waiting.
  const streams = !run.governor.throttled && plan.slicing === 'pages';
  const oneCommit = pLimit(1);
  let total = 0;

  async function copySlices(reader: Reader, { tx, mayGoOn }: Lane): Promise<void> {
    const relay = new Relay(streams ? STREAMING_BYTES : undefined);
    let [spans, rows, committedAt] = [[] as Span[], 0, performance.now()];
    const flush = async () => {
      await relay.drain();
      if (commit === undefined || spans.length === 0) return;
      await oneCommit(async () => {
        const open = [...feed.open].filter((span) => !spans.includes(span));
        await commit(tx, rows, { open, rest: feed.rest, fraction: feed.fraction });
        for (const span of spans) feed.open.delete(span);
      });
      [spans, rows, committedAt] = [[], 0, performance.now()];
    };
    while (mayGoOn()) {
      const { span, slice } = (await feed.take()) ?? {};
      if (span === undefined || slice === undefined) break;
      const select = `select ${aliases(columns)} from ${sourceRows(plan)} where ${slice.where}`;
      await relay.move(
        (spool) => reader.copy(plan, select, spool, slice.measure),
        async (spool) => {
          const copied = await tx.session.copyIn(table, plan.wire, spool);
          rows += copied;
          total += copied;
          run.emit({
            type: 'progress',
            table: plan.label,
            step: 'copying',
            rows: rowsBefore + total,
            fraction: feed.fraction,
          });
        },
      );
      spans.push(span);
      if (commit && performance.now() - committedAt > CHECKPOINT_MS) await flush();
    }
    await flush();
  }

  const leader = work.reader;
  const helpers = commit && leader.canBeFollowed ? Math.floor(leader.extent(plan).bytes / PARALLEL_BYTES) : 0;
  await inLanes(work, helpers, (lane) =>
    lane.own
      ? copySlices(leader, lane)
      : withReader(run, { plans: [plan], pinned: false, patienceMs: 0, leader }, (reader) => copySlices(reader, lane)),
  );
  return total;
}
