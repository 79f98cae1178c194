// PostgreSQL checks a unique index as each row is written, so a row can take a value only after its holder has let
// go of it. This finds who waits for whom, and an order of updates in which nobody has to.
import { collateClause } from '../../catalog/collations.js';
import type { RestrictiveIndex } from '../../catalog/restrictive-indexes.js';
import { groupBy } from '../../lists.js';
import type { Changing } from './changing.js';

/** A gathered row, by the number that `rowNumber` gives it. */
export type RowNumber = number;

/** The first row's new version clashes with the second row as it is stored. */
export type Wait = [waiting: RowNumber, holder: RowNumber];

/** SQL that numbers a gathered row by its ctid. A page holds fewer than 2048 rows. */
export function rowNumber(ctid: string): string {
  return `((${ctid}::text::point)[0] * 2048 + (${ctid}::text::point)[1])::int8`;
}

/** SQL that holds for the gathered rows with these numbers. */
export function isAmong(ctid: string, rows: readonly RowNumber[]): string {
  return `${rowNumber(ctid)} in (select unnest('{${rows.join()}}'::int8[]))`;
}

export async function findWaits({ tx, gathered, newRows }: Changing, index: RestrictiveIndex): Promise<Wait[]> {
  const { terms, predicate, nullsClash } = index;
  const values = terms.map(({ sql, collation }, n) => `(${sql})${collateClause(collation)} as term${n}`).join(', ');
  // Arrays compare by the type's own equality wherever it is defined, and take two NULLs for equal.
  const clashes = terms.map(({ operator }, n) =>
    operator === null
      ? `array[w.term${n}] = array[h.term${n}]${nullsClash ? '' : ` and num_nulls(w.term${n}) = 0`}`
      : `w.term${n} ${operator} h.term${n}`,
  );
  const waiting = `(select sslr_row, ${values} from ${newRows} x where sslr_tid is not null and ${predicate} offset 0) w`;
  const stored = (where: string) =>
    `(select tableoid as leaf, ctid as tid, ${values} from ${gathered.rows.table} t where ${predicate} and ${where}) h`;
  // Equal values are found by a hash of the changing rows. For any other operator, the constraint's index is asked.
  const holders = terms.every(({ operator }) => operator === null)
    ? `join (select * from ${stored(gathered.isReplaced())} offset 0) h on ${clashes.join(' and ')}`
    : `cross join lateral (select * from ${stored('true')} where ${clashes.join(' and ')} offset 0) h`;
  const { waits } = await tx.session.one<{ waits: Wait[] | null }>(`
    select json_agg(array[${rowNumber('w.sslr_row')}, ${rowNumber('f.sslr_row')}] order by w.sslr_row, f.sslr_row) as waits
    from ${waiting} ${holders} join ${newRows} f on f.sslr_leaf = h.leaf and f.sslr_tid = h.tid and f.sslr_row <> w.sslr_row`);
  return waits ?? [];
}

export interface Order {
  /** Each row comes after those that it waits for, unless they are `stuck`. */
  rows: RowNumber[];
  /** One row of every circle of waits. With these out of the way, the order works. */
  stuck: Set<RowNumber>;
}

/**
 * Orders the rows by a depth-first search. It uses no recursion, since a chain of waits can be as long as the table.
 */
export function orderRows(waits: readonly Wait[]): Order {
  const waitsOf = groupBy(waits, ([waiting]) => [waiting]);
  const [done, onPath, stuck] = [new Set<RowNumber>(), new Set<RowNumber>(), new Set<RowNumber>()];
  for (const start of waitsOf.keys()) {
    const path = done.has(start) ? [] : [start];
    for (let row = path.at(-1); row !== undefined; row = path.at(-1)) {
      onPath.add(row);
      const holder = waitsOf.get(row)?.pop()?.[1];
      if (holder === undefined) {
        path.pop();
        onPath.delete(row);
        done.add(row);
      } else if (onPath.has(holder)) stuck.add(holder);
      else if (!done.has(holder)) path.push(holder);
    }
  }
  return { rows: [...done], stuck };
}
