import { setTimeout as sleep } from 'node:timers/promises';
import { UNSTARTED, type Status } from '../commands/status.js';
import { explain } from '../errors.js';

/** However often a report is asked for, the target is read at most once in this time. */
const FRESH_FOR_MS = 1000;
/** After this time a report uses the last known status. It is well within the 10 s that Prometheus gives a scrape. */
const READ_TIMEOUT_MS = 3000;

export interface Report extends Status {
  /** False when the target did not answer, so that the tables are as last seen, with their lag grown. */
  targetUp: boolean;
  /** The fault that keeps the whole job from working. */
  error: string | null;
  /** The time that this process has spent in statements on the source. */
  sourceSeconds: number;
  /** The cap on that time, as a share of wall time. */
  throttlePercentage: number;
}

/** Cuts out a server's own message. That can quote a row, so only the log and `sslr status` show it. */
function withoutServerMessage(error: string): string {
  return error.replace(/(the (?:source|target) reported).*/is, '$1 an error. The log and `sslr status` have its text.');
}

/**
 * The job's status as it is reported to other machines. It joins the target's record, which covers every worker, with
 * the faults of this process.
 */
export class Board {
  sourceSeconds = 0;
  throttlePercentage = 100;
  /** This process's open faults, by table; null stands for the whole job. */
  readonly #faults = new Map<string | null, { error: string; at: number }>();
  #known: { status: Status; at: number } | undefined;
  #reading: Promise<void> | undefined;
  #readAt = -Infinity;
  #readFault: string | null = null;

  constructor(private readonly read: () => Promise<Status>) {}

  /** Records that a table or the job has failed, or works if `error` is null. Returns true if that is a change. */
  mark(table: string | null, error: string | null): boolean {
    const changed = this.#faults.has(table) !== (error !== null);
    if (error === null) this.#faults.delete(table);
    else this.#faults.set(table, { error, at: performance.now() });
    if (changed) this.expire();
    return changed;
  }

  /** Makes the next report read the target again. */
  expire(): void {
    this.#readAt = -Infinity;
  }

  forgetFaults(): void {
    this.#faults.clear();
    this.expire();
  }

  async report(): Promise<Report> {
    const answered = await Promise.race([this.#refresh(), sleep(READ_TIMEOUT_MS, false, { ref: false })]);
    const { status = { cutoverCompletedAt: null, tables: [] }, at = 0 } = this.#known ?? {};
    const age = (performance.now() - at) / 1000;
    const tables = status.tables.map((row) => {
      const lagSeconds = row.lagSeconds === null ? null : Math.round((row.lagSeconds + age) * 1000) / 1000;
      // Another worker may have synced the table since it failed here.
      const syncedAt = performance.now() - (lagSeconds ?? Infinity) * 1000;
      if (syncedAt > (this.#faults.get(row.table)?.at ?? Infinity)) this.#faults.delete(row.table);
      const error = row.error ?? this.#faults.get(row.table)?.error ?? null;
      return error === null ? { ...row, lagSeconds } : { ...row, lagSeconds, phase: 'failed' as const, error };
    });
    // A table that the source lacks has no record in the target.
    const recorded = new Set(tables.map(({ table }) => table));
    for (const [table, { error }] of this.#faults) {
      if (table === null || recorded.has(table)) continue;
      tables.push({ table, ...UNSTARTED, phase: 'failed', error });
    }
    const targetFault = answered ? this.#readFault : 'The target does not answer.';
    const error = this.#faults.get(null)?.error ?? targetFault;
    return {
      ...status,
      tables: tables.map((row) => ({ ...row, error: row.error && withoutServerMessage(row.error) })),
      targetUp: targetFault === null,
      error: error && withoutServerMessage(error),
      sourceSeconds: Math.round(this.sourceSeconds * 1000) / 1000,
      throttlePercentage: this.throttlePercentage,
    };
  }

  async #refresh(): Promise<true> {
    await this.#reading;
    if (this.#reading === undefined && performance.now() - this.#readAt >= FRESH_FOR_MS) {
      this.#reading = this.#readOnce().finally(() => (this.#reading = undefined));
    }
    await this.#reading;
    return true;
  }

  async #readOnce(): Promise<void> {
    this.#readAt = performance.now();
    try {
      const status = await this.read();
      this.#known = { status, at: performance.now() };
      this.#readFault = null;
    } catch (error) {
      this.#readFault = explain(error);
    }
    // The time is counted from the end of the read. Otherwise each caller that waited for a slow read would start
    // another.
    if (this.#readAt > -Infinity) this.#readAt = performance.now();
  }
}
