import pLimit from 'p-limit';
import { sleep, waitAtMost } from '../runtime/time.js';

/** A statement that hangs must not stop the other tables. Its time is still charged when it ends. */
const LONGEST_TURN_MS = 2000;
/** Timers cannot sleep for less than this. A shorter pause is added to the next one. */
const SHORTEST_SLEEP_MS = 2;

/**
 * Caps the time spent in source statements, summed over all connections, at a share of wall time. Under a cap,
 * statements take turns, and each is followed by the pause that pays for it. Idle time earns no credit, so there are no
 * bursts.
 */
export class Governor {
  private spentMs = 0;
  private paidUntil = 0;
  private roundTripMs = Infinity;
  private readonly turns = pLimit(1);

  constructor(
    private percentage: number,
    private readonly signal: AbortSignal,
    private readonly onSpent?: (seconds: number) => void,
  ) {}

  get seconds(): number {
    return this.spentMs / 1000;
  }

  get throttled(): boolean {
    return this.percentage < 100;
  }

  /** The part of a statement's time that was the network's, and not the server's. */
  get latencyMs(): number {
    return Number.isFinite(this.roundTripMs) ? Math.max(0, this.roundTripMs - 2) : 0;
  }

  /** Ends the cap, for a source that has been frozen. */
  lift(): void {
    this.percentage = 100;
  }

  run<T>(statement: () => Promise<T>): Promise<T> {
    if (!this.throttled) return this.count(statement);
    return new Promise((resolve, reject) => {
      this.turns(async () => {
        await this.settle();
        const running = this.count(statement);
        resolve(running);
        await waitAtMost(running, LONGEST_TURN_MS);
      }).catch(reject);
    });
  }

  /**
   * Runs a statement that must never wait, such as a lock probe or a COMMIT. These are trivial, so they also time the
   * network.
   */
  async runAtOnce<T>(statement: () => Promise<T>): Promise<T> {
    const start = performance.now();
    const result = await this.count(statement);
    this.roundTripMs = Math.min(this.roundTripMs, performance.now() - start);
    return result;
  }

  /**
   * Waits until every statement so far is paid for. A run ends with this, or runs that follow each other would exceed
   * the cap.
   */
  async settle(): Promise<void> {
    this.signal.throwIfAborted();
    while (this.throttled && this.paidUntil - performance.now() > SHORTEST_SLEEP_MS) {
      await sleep(this.paidUntil - performance.now(), this.signal);
    }
  }

  private async count<T>(statement: () => Promise<T>): Promise<T> {
    const start = performance.now();
    let lost = false;
    try {
      return await statement();
    } catch (error) {
      lost = true;
      throw error;
    } finally {
      const elapsed = Math.max(0, performance.now() - start - this.latencyMs);
      // Waiting on a dead connection took none of the source's time.
      const spent = lost ? Math.min(elapsed, LONGEST_TURN_MS) : elapsed;
      this.spentMs += spent;
      this.onSpent?.(spent / 1000);
      this.paidUntil = Math.max(this.paidUntil, start) + (spent * 100) / this.percentage;
    }
  }
}
