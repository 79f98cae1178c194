import type { Plan } from '../plan.js';
import { inRange } from './key-range.js';
import type { Key } from './keys.js';

/** Where a range begins or ends: a key, or a page number whose fraction stands for a position within the page. */
export type Boundary = number | Key;

/** A part of a table. A null end is open, so rows added since the table was measured are read too. */
export interface TableRange {
  from: Boundary | null;
  to: Boundary | null;
}

export const WHOLE: TableRange = { from: null, to: null };

/** A page is cut into this many parts. It holds up to 291 rows, so its last part may have more than one row. */
export const PARTS_IN_A_PAGE = 256;

function ctidAt(page: number): string {
  return `'(${Math.floor(page)},${(page % 1) * PARTS_IN_A_PAGE})'`;
}

export function rangeCondition(plan: Plan, { from, to }: TableRange): string {
  if (Array.isArray(from) || Array.isArray(to)) {
    return inRange(plan, 'source', { after: from as Key | null, through: to as Key | null });
  }
  const terms = [from === null ? [] : `r.tid >= ${ctidAt(from)}`, to === null ? [] : `r.tid < ${ctidAt(to)}`].flat();
  return terms.join(' and ') || 'true';
}

/** SQL that holds where `column` is one of a run of ctids, such as `(0,1)(0,2)`. */
export function isAtCtids(column: string, ctids: string): string {
  return `${column} = any ('{"${ctids.replaceAll(')(', ')","(')}"}')`;
}

/** The aggregate that gives the ctids of `r` as one run. Two partitions can both have a row at the same ctid. */
export function ctidsOf({ source }: Plan): string {
  return `string_agg(${source.leaves.length > 1 ? 'distinct ' : ''}r.tid::text, '')`;
}
