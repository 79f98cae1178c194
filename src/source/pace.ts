import { SPOOL_BYTES } from '../pg/spool.js';
import type { Plan } from '../plan/plan.js';

interface Cost {
  ms: number;
  bytes: number;
}

/**
 * Every statement on the source says what keeps it short. A `Sized` one reads a slice or a batch, and its cost sizes
 * the next. A `limited` one ends after a fixed number of rows. An `uncut` one is the user's query, which cannot be cut,
 * or runs on the target.
 */
export type Bound = Sized | 'limited' | 'uncut';

export interface Sized {
  measure: (cost: Cost) => void;
}

/** The share of its usual size that a table's first statement has. A filter that varies may cost any amount. */
export function firstShare({ filter, varies }: Plan): number {
  return filter !== '' && varies ? 1 / 64 : 1;
}

interface PaceOptions {
  /** The usual size of the first statement, and the greatest size of any. */
  first: number;
  most: number;
  /** How long a statement should take, if not the usual time. With no limit, an overrun shrinks nothing. */
  ms?: number;
  mostBytes?: number;
}

/** Sizes a run of like statements on one table, in pages or rows, so that each takes about the same short time. */
export class Pace {
  size: number;
  private readonly most: number;
  private readonly targetMs: number;
  private readonly mostBytes: number;
  private previous: { units: number; ms: number } | undefined;
  private floorMs = 0;

  constructor(
    { statementMs, overruns }: { statementMs: number; overruns: Overruns },
    plan: Plan,
    options: PaceOptions,
  ) {
    const { first, most, ms = statementMs, mostBytes = SPOOL_BYTES } = options;
    const scale = ms === Infinity ? 1 : overruns.scale(plan.label);
    [this.most, this.targetMs, this.mostBytes] = [most * scale, ms, mostBytes];
    this.size = Math.max(1, Math.floor(Math.min(first * firstShare(plan), most) * scale));
  }

  /** The bound of a statement that reads this many pages or rows. */
  sized(units: number): Sized {
    return { measure: (cost) => this.record(units, cost) };
  }

  record(units: number, { ms, bytes }: Cost): void {
    // A filter can cost the same however small the slice; shrinking further would only repeat that cost.
    const { previous } = this;
    if (ms < this.targetMs) this.floorMs = 0;
    else if (previous && units <= Math.max(1, previous.units * 0.6) && ms > previous.ms * 0.8) this.floorMs = 2 * ms;
    this.previous = { units, ms };

    const byTime = Math.max(this.targetMs, this.floorMs) / Math.max(ms, 0.1);
    const scale = Math.min(byTime, this.mostBytes / Math.max(bytes, 1));
    // A short last batch is mostly overhead, and says little about a full one.
    if (units < this.size && scale >= 1) return;
    this.size = Math.max(1, Math.floor(Math.min(units * Math.min(scale, 4), this.most)));
  }
}

/** A slow hour on the network must not leave a table's statements small for good. */
const OVERRUN_MEMORY_MS = 3_600_000;

/** Remembers the tables whose statements were cancelled for their length, so that a retry uses smaller ones. */
export class Overruns {
  private readonly tables = new Map<string, { scale: number; at: number }>();

  note(table: string): void {
    this.tables.set(table, { scale: Math.max(this.scale(table) / 8, 2 ** -21), at: performance.now() });
  }

  /** The share of their usual size that the table's statements may have. */
  scale(table: string): number {
    const last = this.tables.get(table);
    return last && performance.now() - last.at < OVERRUN_MEMORY_MS ? last.scale : 1;
  }
}
