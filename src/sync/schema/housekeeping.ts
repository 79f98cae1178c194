// Changes to a target table that its rows can do without. Each takes a lock that keeps readers out, and readers would
// queue behind a statement that waits for one. So each is tried briefly, committed at once, or left for a later pass.
import { show } from '../../catalog/names.js';
import { createUniqueIndex, promoteToPrimaryKey } from '../../catalog/table-ddl.js';
import { explain } from '../../errors.js';
import { isRefusal } from '../../pg/codes.js';
import { requireShape, type Work } from '../pass/work.js';
import { dropIndex, forgetIndex, type IndexWork } from './indexing.js';
import { identityStatements } from './replica-identity.js';
import { indexInKeyOrder, keyIndexName, mayBePrimary, uniqueOn } from './target-key.js';

/** Enough for short queries to end, and too little for a reader to notice. */
const LOCK_PATIENCE_MS = 20;

/** Resolves to false where it has to be tried again. A refusal is final, and costs a warning. */
async function tidy(work: Work, what: string, statement: string): Promise<boolean> {
  const { run, plan, tx } = work;
  try {
    if (!(await tx.ifLockedWithin(LOCK_PATIENCE_MS, [statement]))) {
      run.mention('note', plan.label, `The table is in use on the target, so sslr will ${what} later`);
      return false;
    }
    await tx.checkpoint();
    work.shape = await tx.describe(plan.target);
  } catch (error) {
    if (!isRefusal(error)) throw error;
    run.mention('warning', plan.label, `Could not ${what}. ${explain(error)}`);
  }
  return true;
}

/** The Go tool left a unique index for a primary key, with its columns in the table's order. */
async function promoteGoKey(work: Work): Promise<void> {
  const { plan, tx } = work;
  const shape = requireShape(work);
  const { key } = plan.definition;
  if (work.goFilter === undefined || !mayBePrimary(work) || uniqueOn(shape, key).length === 0) return;
  let name = indexInKeyOrder(shape, key)?.name;
  if (name === undefined) {
    name = await keyIndexName(plan, tx);
    if (await tx.attempt(createUniqueIndex(shape, name, key))) return;
    work.shape = await tx.describe(shape);
  }
  await tidy(work, 'give it its primary key', promoteToPrimaryKey(shape, name));
}

/** To run before any row is written, since it commits. */
export async function keepHouse(work: Work, indexes: IndexWork | undefined): Promise<void> {
  const { plan, shape } = work;
  if (shape === undefined || !plan.managed) return;
  for (const name of [...(indexes?.drop ?? [])]) {
    const index = { schema: shape.schema, name };
    if (indexes && (await tidy(work, `drop the index ${show(index)}`, dropIndex(plan, name))))
      forgetIndex(work, indexes, name);
  }
  await promoteGoKey(work);
  // A table that is about to get its primary key needs no other identity.
  if (plan.key.length > 0 && mayBePrimary(work) && uniqueOn(shape, plan.definition.key).length === 0) return;
  for (const statement of await identityStatements(work)) await tidy(work, 'give it a replica identity', statement);
}
