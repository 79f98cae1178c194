import { SslrError } from '../errors.js';
import type { Plan } from './plan.js';

const culprits = new WeakMap<object, string>();

/**
 * Takes a step for each table of a unit in turn, and gives the results. It marks a failure as that table's, so that the
 * unit's other tables can say who held them back.
 */
export async function forEachTable<Table extends { plan: Plan }, T>(
  tables: readonly Table[],
  step: (table: Table) => T | Promise<T>,
): Promise<T[]> {
  const results: T[] = [];
  for (const table of tables) {
    try {
      results.push(await step(table));
    } catch (error) {
      if (error instanceof Error) culprits.set(error, table.plan.label);
      throw error;
    }
  }
  return results;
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
