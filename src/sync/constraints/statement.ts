import type { Query } from '../../pg/session.js';
import type { Counts } from '../pass/work.js';
import type { PlanColumn } from '../plan/plan.js';
import type { Changing } from './changing.js';

/** One table's statements, each of which returns a row for every row that it writes. */
export type Writes = Record<keyof Counts, string | undefined>;

/**
 * Runs the statements as one, in this order, and gives the count of each. Foreign keys are checked, and act, only
 * when a statement ends, so neither a cycle nor a self-reference needs a constraint to be deferred.
 */
export function inOneStatement(steps: readonly string[]): Query<{ counts: number[] }> {
  // Each count is what makes its step run.
  return `with ${steps.map((sql, n) => `sslr_step${n} as (${sql})`).join(',\n')}
    select to_json(array[${steps.map((_, n) => `(select count(*) from sslr_step${n})`).join(', ')}]) as counts`;
}

/** Removals come first, as they free their unique values, and inserts last. Parents come first in `unit`. */
export function inOrder(unit: readonly Writes[]): string[] {
  return [
    ...unit.map(({ deleted }) => deleted).reverse(),
    ...unit.map(({ updated }) => updated),
    ...unit.map(({ inserted }) => inserted),
  ].filter((sql) => sql !== undefined);
}

/** The columns that the gathered rows change. No other is written, so no trigger on another fires. */
export async function changedColumns({ plan, tx, pending: { rows } }: Changing): Promise<PlanColumn[]> {
  if (plan.key.length === 0 || rows.settable.length === 0) return [];
  const { changed } = await tx.session.one<{ changed: (boolean | null)[] }>(`
    select to_json(array[${rows.settable.map((column) => `bool_or(${rows.differs([column])})`).join(', ')}]) as changed
    from ${rows.table} t, ${rows.name} s where ${rows.sameKey('s')}`);
  return rows.settable.filter((_, n) => changed[n]);
}
