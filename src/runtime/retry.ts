import { ConfigError, explain, SslrError } from '../errors.js';
import { isTransient } from '../pg/codes.js';
import type { Context } from './context.js';
import { backoffMs, sleep } from './time.js';

/**
 * With the backoff these retries take about seven seconds, which is enough for a restart and short enough for a
 * mistyped port.
 */
const ONE_SHOT_RETRIES = 5;

/** A server or a login has failed, as opposed to sslr refusing what it found there. */
function isServerFault(error: unknown): boolean {
  return error instanceof ConfigError || (error instanceof SslrError && error.code !== undefined);
}

/** Counts failures in a row, of each table and of the job as a whole (`null`), and says when to try again. */
export class Retries {
  /** The job has worked before, so a server that refuses its login now may well accept it again later. */
  hasWorked = false;
  private readonly failures = new Map<string | null, { count: number; notBefore: number }>();

  constructor(
    private readonly run: Context,
    private readonly endless: boolean,
  ) {}

  /**
   * Counts a failure. Returns true if the fault is transient and will be tried again, and false if it is to be
   * reported.
   */
  failed(table: string | null, error: unknown, companions: readonly string[] = []): boolean {
    this.run.signal.throwIfAborted();
    const count = (this.failures.get(table)?.count ?? 0) + 1;
    const delayMs = backoffMs(count);
    for (const each of [table, ...companions])
      this.failures.set(each, { count, notBefore: performance.now() + delayMs });
    const mayPass = isTransient(error) || (this.endless && this.hasWorked && table === null && isServerFault(error));
    if (!mayPass || (!this.endless && count > ONE_SHOT_RETRIES)) return false;
    this.run.emit({ type: 'retry', table, message: explain(error), delaySeconds: delayMs / 1000, cause: error });
    return true;
  }

  /** Starts the count anew after a success or a checkpoint, since a long copy may meet many faults and still finish. */
  forget(table: string | null): void {
    this.failures.delete(table);
  }

  waitMs(table: string | null): number {
    return Math.max(0, (this.failures.get(table)?.notBefore ?? 0) - performance.now());
  }

  /** Runs work that belongs to no one table, and tries it again after a transient fault. */
  async persist<T>(work: () => Promise<T>, onFault?: (error: unknown) => Promise<void>): Promise<T> {
    for (;;) {
      try {
        const result = await work();
        this.forget(null);
        return result;
      } catch (error) {
        const again = this.failed(null, error);
        await onFault?.(error);
        if (!again) throw error;
        await sleep(this.waitMs(null), this.run.signal);
      }
    }
  }
}
