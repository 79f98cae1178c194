import type { Query } from '../../pg/session.js';
import type { PlanColumn } from '../../plan/plan.js';
import type { Counts } from '../../runtime/counts.js';
import type { Changing } from './changing.js';

/** One table's statements, each of which returns a row for every row that it writes. */
export type Writes = Record<keyof Counts, string[]>;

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
  const all = (kind: keyof Writes) => unit.flatMap((writes) => writes[kind]);
  return [...all('deleted').reverse(), ...all('updated'), ...all('inserted')];
}

/** The columns that the gathered rows change. No other column is written, so no trigger for another column fires. */
export async function changedColumns({ plan, tx, gathered: { rows } }: Changing): Promise<PlanColumn[]> {
  if (plan.key.length === 0 || rows.settable.length === 0) return [];
  const { changed } = await tx.session.one<{ changed: (boolean | null)[] }>(`
    select to_json(array[${rows.settable.map((column) => `bool_or(${rows.differs([column])})`).join(', ')}]) as changed
    from ${rows.table} t, ${rows.name} s where ${rows.sameKey('s')}`);
  return rows.settable.filter((_, n) => changed[n]);
}

/** The most statements that a table's updates are split into. Each joins the gathered rows with the table once more. */
const MOST_UPDATES = 64;

/** The table's updates. Rows that change different watched columns get different statements. */
export async function updatesOf(table: Changing): Promise<string[]> {
  const { plan, tx, gathered } = table;
  const { rows } = gathered;
  const columns = await changedColumns(table);
  const watched = columns.filter(({ name }) => plan.constraints.watched.includes(name));
  const pattern = `array[${watched.map((column) => `${rows.differs([column])}::int`).join(', ')}]`;
  const from = `${rows.name} s where ${rows.sameKey('s')}`;
  const query = `select distinct to_json(${pattern})::jsonb as changes from ${rows.table} t, ${from} limit ${MOST_UPDATES + 1}`;
  const patterns = watched.length > 0 ? await tx.session.rows<{ changes: number[] }>(query) : [];
  if (patterns.length === 0 || patterns.length > MOST_UPDATES) return rows.update(columns);
  return patterns.flatMap(({ changes }) => {
    const written = columns.filter((column) => changes[watched.indexOf(column)] !== 0);
    return rows.update(written, `${from} and ${pattern} = '{${changes.join()}}'`);
  });
}
