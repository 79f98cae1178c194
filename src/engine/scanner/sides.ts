import type { Side } from '../../pg/codes.js';
import { targetRows } from '../../plan/sql/rows.js';
import { sourceSide, type SideRows, type SourceTable } from '../../source/table.js';
import type { TargetTable } from '../../target/schema/table.js';

/** A table on both sides. */
export interface BothSides extends SourceTable, Record<Side, SideRows> {}

/** `from` is SQL for the target's rows, which are by default those of its table. */
export function bothSides(
  source: SourceTable,
  { tx, shape }: TargetTable,
  from = targetRows(source.plan, shape),
): BothSides {
  return {
    ...source,
    source: sourceSide(source),
    target: { side: 'target', from, ask: (query) => tx.session.rows(query) },
  };
}
