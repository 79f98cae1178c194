import { setTimeout } from 'node:timers/promises';

/** A longer timer would overflow and fire at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Waits for `ms`. If the signal aborts first, it rejects with the signal's reason. */
export async function sleep(ms: number, signal: AbortSignal): Promise<void> {
  try {
    for (let left = ms; left > 0; left -= LONGEST_TIMER_MS) {
      await setTimeout(Math.min(left, LONGEST_TIMER_MS), undefined, { signal });
    }
  } finally {
    signal.throwIfAborted();
  }
}

/** Waits until the promise settles, or `ms` have passed. */
export async function waitAtMost(promise: Promise<unknown>, ms: number): Promise<void> {
  const timer = new AbortController();
  await Promise.race([promise, setTimeout(ms, undefined, { signal: timer.signal })]).catch(() => undefined);
  timer.abort();
}

/**
 * The pause before a retry doubles from a quarter of a second up to 15 s. Jitter keeps jobs that failed together from
 * returning together.
 */
export function backoffMs(failures: number): number {
  return Math.min(250 * 2 ** (failures - 1), 15_000) * (0.75 + Math.random() / 4);
}
