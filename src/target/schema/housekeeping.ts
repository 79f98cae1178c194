// Housekeeping is those changes to a target table that its rows can do without. Each takes a lock that keeps readers
// out, and readers would queue behind a statement that waits for one. So each is tried briefly and committed at once,
// or left for a later pass.
import { show } from '../../catalog/names.js';
import { uniqueOn } from '../../catalog/shape.js';
import { createUniqueIndex, promoteToPrimaryKey } from '../../catalog/table-ddl.js';
import { explain } from '../../errors.js';
import { indexInKeyOrder, keyIndexName, mayBePrimary } from './key.js';
import { identityStatements } from './replica-identity.js';
import type { TargetTable } from './table.js';

/** This is long enough for short queries to end, and too short for a reader to notice. */
export const UNNOTICED_WAIT_MS = 20;

/**
 * Runs one statement of housekeeping. Resolves to false where it has to be tried again. A refusal is final, and costs a
 * warning.
 */
async function tidy(target: TargetTable, what: string, statement: string): Promise<boolean> {
  const { run, plan, tx } = target;
  const isSettled = await tx.ifLockedWithin(UNNOTICED_WAIT_MS, [statement], (refusal) => {
    run.warn(plan.label, `Could not ${what}. ${explain(refusal)}`);
    return true;
  });
  if (isSettled) await tx.checkpoint().then(() => target.reread());
  else run.noteOnce(plan.label, `The table is in use on the target, so sslr will ${what} later`);
  return isSettled;
}

/** The Go tool left a unique index for a primary key, with its columns in the table's order. */
async function promoteGoKey(target: TargetTable): Promise<void> {
  const { plan, tx, shape } = target;
  const { key } = plan.definition;
  if (target.history.goFilter === undefined || !mayBePrimary(target) || uniqueOn(shape, key).length === 0) return;
  let name = indexInKeyOrder(shape, key)?.name;
  if (name === undefined) {
    name = await keyIndexName(plan, tx);
    if (await tx.attempt(createUniqueIndex(shape, name, key))) return;
    await target.reread();
  }
  await tidy(target, 'give it its primary key', promoteToPrimaryKey(shape, name));
}

/** This must run before any row is written, since it commits. */
export async function doHousekeeping(target: TargetTable): Promise<void> {
  const { plan, shapeIfAny: shape } = target;
  if (shape === undefined || !plan.managed) return;
  await target.indexes.drop((index, statement) => tidy(target, `drop the index ${show(index)}`, statement));
  await promoteGoKey(target);
  // A table that is about to get its primary key needs no other identity.
  if (plan.key.length > 0 && mayBePrimary(target) && uniqueOn(shape, plan.definition.key).length === 0) return;
  for (const statement of await identityStatements(target)) await tidy(target, 'give it a replica identity', statement);
}
