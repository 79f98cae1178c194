import { explain } from '../../errors.js';
import { addCounts, noCounts, type Counts } from '../../runtime/counts.js';
import type { SyncResult, TableResult } from '../../runtime/events.js';
import type { Run } from '../run.js';

/** Tables' results since some point in time. */
class Period {
  private readonly tables = new Map<string, TableResult>();
  private readonly start = performance.now();
  private readonly sourceStart: number;

  constructor(private readonly run: Run) {
    this.sourceStart = run.governor.seconds;
  }

  add(result: TableResult): void {
    this.tables.set(result.table, { ...result, ...addCounts(result, this.tables.get(result.table) ?? {}) });
  }

  result(order: readonly string[]): SyncResult {
    const round = (seconds: number) => Math.round(seconds * 1000) / 1000;
    const tables = [...new Set([...order, ...this.tables.keys()])].flatMap((label) => this.tables.get(label) ?? []);
    return {
      seconds: round((performance.now() - this.start) / 1000),
      sourceSeconds: round(this.run.governor.seconds - this.sourceStart),
      tables,
    };
  }
}

/** Keeps count of what was committed, and reports it by table, by cycle and for the whole run. */
export class Ledger {
  /** Labels in the order to report them. */
  order: string[] = [];
  private readonly whole: Period;
  private cycle: Period;
  /** The rows that were committed by attempts which have not ended in a result yet. */
  private readonly carried = new Map<string, Counts>();

  constructor(private readonly run: Run) {
    this.whole = new Period(run);
    this.cycle = new Period(run);
  }

  commit(label: string, counts: Counts): void {
    this.carried.set(label, addCounts(counts, this.carried.get(label) ?? {}));
  }

  end(label: string, ending: { seconds?: number; error?: unknown; planned?: string[] } = {}): TableResult {
    const { seconds = 0, error, planned } = ending;
    const counts = this.carried.get(label) ?? noCounts();
    const message = error === undefined ? null : explain(error);
    const result = { table: label, ...counts, error: message, ...(planned && { planned }) };
    this.carried.delete(label);
    this.whole.add(result);
    this.cycle.add(result);
    this.run.emit({ type: 'table', result, seconds, cause: error });
    return result;
  }

  endCycle(): void {
    this.run.emit({ type: 'cycle', result: this.cycle.result(this.order) });
    this.cycle = new Period(this.run);
  }

  result(): SyncResult {
    return this.whole.result(this.order);
  }
}
