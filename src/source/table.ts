import type { Leaf } from '../catalog/shape.js';
import type { Side } from '../pg/codes.js';
import type { Query } from '../pg/session.js';
import type { LastPass } from '../plan/last-pass.js';
import { withFilter, withLeaf, type Plan } from '../plan/plan.js';
import { cutQuery, type Cut } from '../plan/sql/key-range.js';
import type { Key } from '../plan/sql/keys.js';
import { sourceRows } from '../plan/sql/rows.js';
import type { SourceContext } from './context.js';
import type { Bound } from './pace.js';
import type { Read, Reader } from './reader.js';
import { outdated } from './snapshot.js';

/** A table that is being read on the source. */
export interface SourceTable {
  readonly run: SourceContext;
  readonly plan: Plan;
  readonly reader: Reader;
  readonly lastPass?: LastPass | null;
}

/** One side's rows of a table, and a way to ask about them. */
export interface SideRows {
  side: Side;
  /** The SQL that follows FROM. */
  from: string;
  ask: <Row>(query: Query<Row>, bound: Bound) => Promise<Row[]>;
}

export function sourceSide({ plan, reader }: SourceTable): SideRows {
  return { side: 'source', from: sourceRows(plan), ask: (query, bound) => reader.rows(query, bound) };
}

/**
 * The source's rows without the filter, for cutting ranges. A range costs the source all its rows, and not only those
 * that pass.
 */
export function unfilteredSource(source: SourceTable): SideRows {
  return sourceSide({ ...source, plan: withFilter(source.plan, '') });
}

/** The key that is `step` keys into the range, or null if the range has no more than that. */
export async function findCut(plan: Plan, rows: SideRows, cut: Omit<Cut, 'most'>, bound?: Bound): Promise<Key | null> {
  const [found] = await rows.ask(cutQuery(plan, rows, [{ ...cut, most: 1 }]), bound ?? 'limited');
  return found?.keys?.[0] ?? null;
}

/** Slices of pages that were read before and after a rewrite may have missed any row. */
export function refuseRewrite({ plan }: SourceTable, read: Read): void {
  if (plan.slicing === 'pages' && read.metRewrite()) throw outdated('The table was rewritten');
}

/** One partition of a table, to be read by itself. */
export function partOf({ run, plan, reader }: SourceTable, leaf: Leaf): SourceTable {
  return { run, reader, plan: withLeaf(plan, leaf) };
}
