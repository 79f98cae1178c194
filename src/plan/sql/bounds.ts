// Turns the bounds of a table's partitions into a condition for the rows that none of them could hold.
import { findNamed } from '../../catalog/names.js';
import type { Partitioning } from '../../catalog/partition-bounds.js';
import { familyOf, isText } from '../casts.js';
import type { Plan, PlanColumn } from '../plan.js';

/** Every row of the target is held against each stretch of neighbouring ranges. */
const MOST_STRETCHES = 32;

/** A constant as the server writes it: in quotes, or a bare word or number. */
const CONSTANT = /'(?:[^']|'')*'|[^\s,]+/g;

/** Whether both servers are sure to put the column's values in the same order. */
function sortsAlike({ rawType }: PlanColumn): boolean {
  return ['integer', 'date', 'timestamp', 'uuid'].includes(familyOf(rawType));
}

/** Whether both servers are sure to agree on which of the column's values are equal. */
function equatesAlike({ servers }: Plan, column: PlanColumn): boolean {
  const isPlainText = isText(column.rawType) && column.collation === null;
  return (
    sortsAlike(column) || (isPlainText && servers.source.encoding === 'UTF8' && servers.target.encoding === 'UTF8')
  );
}

function outsideRanges(value: string, bounds: readonly string[]): string | undefined {
  const ranges = bounds.map((bound) => /^FOR VALUES FROM \((.+)\) TO \((.+)\)$/.exec(bound) ?? []);
  const endOf = new Map(ranges.flatMap(([, from, to]) => (from && to ? [[from, to] as const] : [])));
  const ends = new Set(endOf.values());
  const stretches = [...endOf.keys()].filter((from) => !ends.has(from));
  if (stretches.length === 0 || stretches.length > MOST_STRETCHES) return undefined;
  const outside = stretches.map((from) => {
    let to = from;
    for (let next = endOf.get(to); next !== undefined; next = endOf.get(to)) to = next;
    const below = from === 'MINVALUE' ? 'false' : `${value} < ${from}`;
    return `(${below} or ${to === 'MAXVALUE' ? 'false' : `${value} >= ${to}`})`;
  });
  return outside.join(' and ');
}

function outsideLists(value: string, bounds: readonly string[]): string | undefined {
  const listed = bounds.flatMap((bound) => /^FOR VALUES IN \((.*)\)$/s.exec(bound)?.[1]?.match(CONSTANT) ?? []);
  const constants = listed.filter((constant) => constant !== 'NULL');
  return constants.length > 0 ? `${value} not in (${constants.join(', ')})` : undefined;
}

/**
 * SQL that holds for the rows `r` that only a default partition could hold. It means the same on both servers, and is
 * undefined where that cannot be had.
 */
export function outsideBounds(plan: Plan, { column: name, bounds }: Partitioning): string | undefined {
  // A row whose key leaves the column out may have moved to another partition, and would then be the same row.
  const column = findNamed(plan.key.length > 0 ? plan.key : plan.columns, name);
  if (column === undefined || column.mask || column.converted) return undefined;
  const value = `r.${column.alias}`;
  if (bounds.some((bound) => bound.startsWith('FOR VALUES IN')))
    return equatesAlike(plan, column) ? outsideLists(value, bounds) : undefined;
  return sortsAlike(column) ? outsideRanges(value, bounds) : undefined;
}
