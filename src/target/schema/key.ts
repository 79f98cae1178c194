import { clip } from '../../catalog/names.js';
import { uniqueOn, type Index, type Shape } from '../../catalog/shape.js';
import { addPrimaryKey, createUniqueIndex } from '../../catalog/table-ddl.js';
import { hasCode, UNIQUE_VIOLATION } from '../../pg/codes.js';
import { identifier, identifiers, qualified, type QualifiedName } from '../../pg/quote.js';
import type { Plan } from '../../plan/plan.js';
import { badKey } from '../../plan/sql/keys.js';
import type { Transaction } from '../transaction.js';
import { freeName } from './indexes.js';
import type { TargetTable } from './table.js';

function wantedKeyName({ source, target, keyIndex }: Plan): string {
  return (target.name === source.name ? keyIndex?.name : undefined) ?? `${clip(target.name, 58)}_pkey`;
}

export function keyIndexName(plan: Plan, tx: Transaction): Promise<string> {
  return freeName(plan, tx, wantedKeyName(plan));
}

/** The statements that give a table which sslr is about to make its key. */
export async function newTableKey(plan: Plan, tx: Transaction): Promise<string[]> {
  const { target, definition } = plan;
  if (definition.key.length === 0) return [];
  // The server chooses the usual name by itself, or another if that one is taken.
  const isUsual = wantedKeyName(plan) === `${target.name}_pkey`;
  return [addPrimaryKey(target, isUsual ? undefined : await keyIndexName(plan, tx), definition.key)];
}

/** SQL that holds for all but one of the rows `t` that share a key. */
export function isRepeat(plan: Plan, table: string): string {
  return `(t.tableoid, t.ctid) in (select leaf, tid from (
    select tableoid as leaf, ctid as tid, row_number() over (partition by ${identifiers(plan.definition.key)}) as n
    from ${table}) r where n > 1)`;
}

/** Leaves one row for each key. Either may stay: a row that a copy met twice is read again by its catch-up. */
function removeRepeats(plan: Plan, table: QualifiedName): string {
  return `delete from ${qualified(table)} t where ${isRepeat(plan, qualified(table))}`;
}

export function indexInKeyOrder(shape: Shape, key: readonly string[]): Index | undefined {
  return uniqueOn(shape, key).find(({ uniqueColumns }) => String(uniqueColumns) === String(key));
}

/** Whether the key may become the table's primary key: it has none, and sslr made it or the source's table has one. */
export function mayBePrimary(target: TargetTable): boolean {
  const { oid, indexes } = target.shape;
  return !indexes.some(({ primary }) => primary) && (target.made === oid || target.plan.keyIndex?.primary === true);
}

/**
 * The statements that give the target's table its key, if it lacks it. The Go tool's unique index will do until it is
 * promoted.
 */
export async function keyStatements(target: TargetTable): Promise<string[]> {
  const { plan, tx, shape } = target;
  const { key } = plan.definition;
  if (key.length === 0 || !plan.managed || indexInKeyOrder(shape, key)) return [];
  if (uniqueOn(shape, key).length > 0 && (!mayBePrimary(target) || target.history.goFilter !== undefined)) return [];
  return [(mayBePrimary(target) ? addPrimaryKey : createUniqueIndex)(shape, await keyIndexName(plan, tx), key)];
}

export async function dropKey({ tx, shape }: TargetTable, columns: readonly string[]): Promise<void> {
  for (const { name } of uniqueOn(shape, columns)) {
    const constraint = `alter table ${qualified(shape)} drop constraint if exists ${identifier(name)}`;
    await tx.session.run(constraint, `drop index if exists ${qualified({ ...shape, name })}`);
  }
}

/** Runs the statements that give a table its key. A copy that `spanned` snapshots can have met a key twice. */
export async function makeKey(
  { plan, tx }: TargetTable,
  table: QualifiedName,
  statements: readonly string[],
  spanned: boolean,
): Promise<void> {
  let refusal = await tx.attempt(...statements);
  if (spanned && hasCode(refusal, UNIQUE_VIOLATION))
    refusal = await tx.attempt(removeRepeats(plan, table), ...statements);
  if (refusal) throw hasCode(refusal, UNIQUE_VIOLATION) && !plan.keyIndex ? badKey(plan, 'is not unique') : refusal;
}

/** Gives a table that has just been filled its key, if it lacks it. */
export async function ensureKey(target: TargetTable, spanned: boolean): Promise<void> {
  const statements = await keyStatements(target);
  if (statements.length === 0) return;
  await makeKey(target, target.plan.target, statements, spanned);
  await target.reread();
}
