import { clip } from '../../catalog/names.js';
import type { Index, Shape } from '../../catalog/shape.js';
import { addPrimaryKey, createUniqueIndex } from '../../catalog/table-ddl.js';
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

export function indexInKeyOrder(shape: Shape, key: readonly string[]): Index | undefined {
  return uniqueOn(shape, key).find(({ uniqueColumns }) => String(uniqueColumns) === String(key));
}

/** The table has no primary key, and is sslr's own or stands for one that has. */
export function mayBePrimary(work: Work): boolean {
  const { oid, indexes } = requireShape(work);
  return !indexes.some(({ primary }) => primary) && (work.making.made === oid || work.plan.keyIndex?.primary === true);
}

/** What gives the target's table its key, where it lacks it. The Go tool's unique index will do until it is promoted. */
export async function keyStatements(work: Work): Promise<string[]> {
  const { plan, tx } = work;
  const shape = requireShape(work);
  const { key } = plan.definition;
  if (key.length === 0 || !plan.managed || indexInKeyOrder(shape, key)) return [];
  if (uniqueOn(shape, key).length > 0 && (!mayBePrimary(work) || work.goFilter !== undefined)) return [];
  return [(mayBePrimary(work) ? addPrimaryKey : createUniqueIndex)(shape, await keyIndexName(plan, tx), key)];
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
