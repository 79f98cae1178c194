import { findNamed } from '../../catalog/names.js';
import { ownRows, type Leaf, type Shape } from '../../catalog/shape.js';
import type { Side } from '../../pg/codes.js';
import { parenthesized } from '../../pg/lexer.js';
import { identifier, oidArray, qualified, type QualifiedName } from '../../pg/quote.js';
import { showsLeaves, type Plan, type PlanColumn } from '../plan.js';

/** A table on the target, as far as a statement needs to know it. */
type TargetRelation = QualifiedName & Pick<Shape, 'kind' | 'withChildren'>;

/*
 * Both sides show a table as `r`, with the plan's aliases for columns, so that one statement serves either.
 * The server flattens the subquery, and uses the table's indexes as usual.
 */

/** A key's column is read as the type under its domain: a domain over an enum has no operators. */
export function keyCast(plan: Plan, column: PlanColumn, side: Side): string {
  return column.type !== column.base.target && plan.key.includes(column) ? `::${column.base[side]}` : '';
}

function selectList(plan: Plan, side: Side): string[] {
  return plan.columns.map((column) => {
    const value = side === 'source' ? column.expression : identifier(column.name);
    return `${value}${keyCast(plan, column, side)} as ${column.alias}`;
  });
}

/**
 * The source's rows that pass the filter, with `r.xid`, `r.tid` and `r.leaf` where the table has them, and with any
 * `more` columns.
 */
export function sourceRows(plan: Plan, ...more: string[]): string {
  const { source, leaf, filter } = plan;
  const list = [...selectList(plan, 'source'), ...more];
  if (plan.hasXmin) list.push('xmin as xid', 'ctid as tid');
  if (showsLeaves(plan)) list.push('tableoid as leaf');
  const conditions = [filter && parenthesized(filter), leaf && !leaf.name && `tableoid = ${leaf.oid}`].filter(Boolean);
  const where = conditions.length === 0 ? '' : ` where ${conditions.join(' and ')}`;
  return `(select ${list.join(', ')} from ${leaf?.name ? `only ${qualified(leaf.name)}` : ownRows(source)}${where}) r`;
}

/** SQL that holds for the rows `r` of these partitions. */
export function inLeaves(leaves: readonly Leaf[] = []): string {
  return leaves.length === 0 ? 'false' : `r.leaf = any (${oidArray(leaves)})`;
}

/** The query for the values of those of the source's rows that meet the condition. */
export function selectRows(plan: Plan, where: string, columns: readonly PlanColumn[] = plan.columns): string {
  return `select ${aliases(columns)} from ${sourceRows(plan)} where ${where}`;
}

export function targetRows(plan: Plan, table: TargetRelation): string {
  const list = selectList(plan, 'target');
  return `(select ${[...list, 'tableoid as leaf', 'ctid as tid', 'xmin as xid'].join(', ')} from ${ownRows(table)}) r`;
}

export function aliases(columns: readonly PlanColumn[], of = 'r'): string {
  return columns.map(({ alias }) => `${of}.${alias}`).join(', ');
}

/** The column list of an INSERT or a COPY. A table may have no columns, and an empty list is not SQL. */
export function columnList(columns: readonly { name: string }[]): string {
  return columns.length === 0 ? '' : ` (${columns.map(({ name }) => identifier(name)).join(', ')})`;
}

/** The columns outside the key that are GENERATED ALWAYS AS IDENTITY on the target. No UPDATE may set them. */
export function fixedColumns({ columns, key }: Plan, shape: Shape): PlanColumn[] {
  const others = key.length > 0 ? columns.filter((column) => !key.includes(column)) : [];
  return others.filter(({ name }) => findNamed(shape.columns, name)?.alwaysIdentity);
}

/** The columns that a statement may write: the target computes its generated ones itself. */
export function writableColumns(plan: Plan, shape: Shape | undefined): PlanColumn[] {
  return plan.columns.filter(({ name }) => !findNamed(shape?.columns ?? [], name)?.generated);
}
