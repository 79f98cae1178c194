import { clip } from '../../catalog/names.js';
import type { Index, Shape } from '../../catalog/shape.js';
import { addPrimaryKey, createUniqueIndex, promoteToPrimaryKey } from '../../catalog/table-ddl.js';
import { identifier, identifiers, qualified, type QualifiedName } from '../../pg/quote.js';
import { requireShape, type Work } from '../pass/work.js';
import type { Plan } from '../plan/plan.js';
import type { Transaction } from '../write/transaction.js';
import { freeName } from './indexing.js';

/** The table's unique indexes on just these columns, in any order. */
export function uniqueOn(shape: Shape, columns: readonly string[]): Index[] {
  return shape.indexes.filter(
    ({ uniqueColumns }) =>
      uniqueColumns?.length === columns.length && columns.every((name) => uniqueColumns.includes(name)),
  );
}

export function keyIndexName(plan: Plan, tx: Transaction): Promise<string> {
  const sourceName = plan.target.name === plan.source.name ? plan.keyIndex?.name : undefined;
  return freeName(plan, tx, sourceName ?? `${clip(plan.target.name, 58)}_pkey`);
}

/** Holds for all rows `t` of a key but one. */
export function isRepeat(plan: Plan, table: string): string {
  return `(t.tableoid, t.ctid) in (select leaf, tid from (
    select tableoid as leaf, ctid as tid, row_number() over (partition by ${identifiers(plan.definition.key)}) as n
    from ${table}) r where n > 1)`;
}

/** Leaves one row for each key. Either may stay: a row that a copy met twice is read again by its catch-up. */
export function removeRepeats(plan: Plan, table: QualifiedName): string {
  return `delete from ${qualified(table)} t where ${isRepeat(plan, qualified(table))}`;
}

/** What gives the target's table its key, where it lacks it. */
export async function keyStatements(work: Work): Promise<string[]> {
  const { plan, tx, making } = work;
  const shape = requireShape(work);
  const { key } = plan.definition;
  if (key.length === 0 || !plan.managed) return [];
  const unique = uniqueOn(shape, key);
  const mayBePrimary =
    !shape.indexes.some(({ primary }) => primary) && (making.made === shape.oid || plan.keyIndex?.primary === true);
  const inOrder = unique.find(({ uniqueColumns }) => String(uniqueColumns) === String(key));
  // The Go tool left a unique index, with its columns in the table's order.
  if (inOrder) return mayBePrimary && work.goFilter !== undefined ? [promoteToPrimaryKey(shape, inOrder.name)] : [];
  if (unique.length > 0 && !mayBePrimary) return [];
  return [(mayBePrimary ? addPrimaryKey : createUniqueIndex)(shape, await keyIndexName(plan, tx), key)];
}

export async function dropKey(work: Work, columns: readonly string[]): Promise<void> {
  const shape = requireShape(work);
  for (const { name } of uniqueOn(shape, columns)) {
    await work.tx.session.run(
      `alter table ${qualified(shape)} drop constraint if exists ${identifier(name)}`,
      `drop index if exists ${qualified({ schema: shape.schema, name })}`,
    );
  }
}
