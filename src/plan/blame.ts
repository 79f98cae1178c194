import { SslrError } from '../errors.js';
import type { Plan } from './plan.js';

const culprits = new WeakMap<object, string>();

/** Marks a step's failure as this table's, so that the other tables of its unit can say who held them back. */
export async function blame<T>({ plan }: { plan: Plan }, step: Promise<T>): Promise<T> {
  try {
    return await step;
  } catch (error) {
    if (error instanceof Error) culprits.set(error, plan.label);
    throw error;
  }
}

export function heldBackBy(culprit: string): SslrError {
  return new SslrError(`Not synced, as it moves together with ${culprit}, which failed`, {
    remedy: `See the error of ${culprit}.`,
  });
}

/** What a unit's failure means for one of its tables. */
export function errorFor(plan: Plan, error: unknown): unknown {
  const culprit = error instanceof Error ? culprits.get(error) : undefined;
  return culprit === undefined || culprit === plan.label ? error : heldBackBy(culprit);
}
