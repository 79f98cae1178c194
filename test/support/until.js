import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until `condition` gives something truthy, and returns that. Throwing counts as "not yet". */
export async function until(condition, { timeout = 90_000, interval = 50 } = {}) {
  const deadline = Date.now() + timeout;
  for (;;) {
    let cause;
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) throw new Error(`Not true within ${timeout} ms: ${condition}`, { cause });
    await sleep(interval);
  }
}
