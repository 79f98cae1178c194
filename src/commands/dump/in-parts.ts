// Each step holds its locks until the commit, and a server has room for only so many. So a schema of any size is made
// in several transactions, and what they have committed stays if a later one fails.
import { LOCK_SLOTS } from '../../catalog/server.js';
import type { Run } from '../../engine/run.js';
import { SslrError } from '../../errors.js';
import { hasCode, OUT_OF_MEMORY } from '../../pg/codes.js';
import { firstOf, type Query } from '../../pg/session.js';
import type { Settings } from '../../pg/settings.js';
import { restore, tryStep } from './restore.js';
import type { RestoreStep } from './steps.js';

/** A step locks a table, its index, its TOAST table, its types and its schema. The other sessions need room too. */
const SLOTS_FOR_A_STEP = 16;
const MOST_STEPS = 500;

export async function stepsInATransaction(run: Run): Promise<number> {
  const query: Query<{ slots: number }> = `select ${LOCK_SLOTS} as slots`;
  const { slots } = firstOf(await run.ask('target', query));
  return Math.min(Math.ceil(slots / SLOTS_FOR_A_STEP), MOST_STEPS);
}

type Outcomes = Map<RestoreStep, boolean | SslrError>;

async function tryInParts(run: Run, settings: Settings, steps: readonly RestoreStep[]): Promise<Outcomes> {
  const outcomes: Outcomes = new Map();
  for (let [at, size] = [0, await stepsInATransaction(run)]; at < steps.length;) {
    try {
      await run.transact(settings, async (tx) => {
        for (const step of steps.slice(at, at + size)) outcomes.set(step, await tryStep(tx, step));
      });
      at += size;
    } catch (error) {
      if (size === 1 || !hasCode(error, OUT_OF_MEMORY)) throw error;
      size = Math.ceil(size / 2);
    }
  }
  return outcomes;
}

/**
 * Runs the steps, and those that were refused again for as long as that helps, so that their order need not be right.
 * Gives the steps that ran, and those that are still refused.
 */
export async function tryUntilStuck(
  run: Run,
  settings: Settings,
  steps: readonly RestoreStep[],
): Promise<Record<'done' | 'refused', RestoreStep[]>> {
  const done: RestoreStep[] = [];
  for (let left = steps; ;) {
    const outcomes = await tryInParts(run, settings, left);
    const refused = left.filter((step) => outcomes.get(step) instanceof SslrError);
    for (const step of left) if (outcomes.get(step) === true) done.push(step);
    if (refused.length === 0 || refused.length === left.length) return { done, refused };
    left = refused;
  }
}

/** Does what `restore` does, in as many transactions as it takes. */
export async function restoreInParts(
  run: Run,
  settings: Settings,
  steps: readonly RestoreStep[],
): Promise<RestoreStep[]> {
  const { done, refused } = await tryUntilStuck(run, settings, steps);
  return [...done, ...(await run.transact(settings, (tx) => restore(run, tx, refused)))];
}
