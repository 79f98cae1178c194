import { ownRows } from '../../catalog/shape.js';
import { alterColumn, columnType, type ColumnDefinition } from '../../catalog/table-ddl.js';
import { explain, SslrError } from '../../errors.js';
import { identifier, qualified } from '../../pg/quote.js';
import type { Assessment } from '../pass/assess.js';
import { requireShape, type Work } from '../pass/work.js';
import { rewritesValues, type Change } from './changes.js';
import { dropIndex, forgetIndex } from './indexing.js';
import { identityStatements } from './replica-identity.js';
import { dropKey, keyStatements } from './target-key.js';

/** A statement that waits for a table's exclusive lock keeps all new readers waiting too. */
const IMPATIENT = `set local lock_timeout = '5s'`;

/** Resolves to false where the values could not be converted, and were lost. */
async function retype({ plan, tx }: Work, column: ColumnDefinition): Promise<boolean> {
  const convert = (value: string) => alterColumn(plan.target, column.name, `type ${columnType(column)}${value}`);
  if (!(await tx.attempt(convert('')))) return true;
  if (!(await tx.attempt(convert(` using ${identifier(column.name)}::text::${column.type}`)))) return true;
  const isKey = plan.definition.key.includes(column.name);
  const way = isKey ? `delete from ${qualified(plan.target)}` : alterColumn(plan.target, column.name, 'drop not null');
  const refusal = await tx.attempt(way, convert(' using null'));
  if (refusal) {
    throw new SslrError(`The column ${column.name} cannot become ${column.type}. ${refusal.message}`, {
      remedy: 'sslr never uses CASCADE. Drop what depends on the column on the target, sync, and make that again.',
      cause: refusal,
    });
  }
  return !isKey;
}

/**
 * Alters the target's table in place, so that its grants, indexes and views stay, and gives it its key. Resolves to
 * true where its rows can no longer be matched with the source's, and must all be replaced.
 */
export async function reshape(work: Work, { changes, indexes }: Assessment): Promise<boolean> {
  const { plan, tx } = work;
  const table = qualified(plan.target);
  const newKey = changes.some((change) => change.kind === 'add' && plan.definition.key.includes(change.column.name));
  let matchable = plan.key.length > 0 ? !newKey : !changes.some(rewritesValues);
  if (changes.length > 0) {
    await tx.session.run(IMPATIENT);
    // An index that the source had to drop for a new type would stand in the way here too.
    for (const name of indexes?.drop ?? []) {
      await tx.attempt(dropIndex(plan, name));
      if (indexes) forgetIndex(work, indexes, name);
    }
    for (const change of changes) if (change.kind === 'key') await dropKey(work, change.former);
    for (const change of changes) {
      if (change.kind === 'drop') await tx.session.run(`alter table ${table} drop ${identifier(change.name)}`);
      if (change.kind === 'add')
        await tx.session.run(`alter table ${table} add ${identifier(change.column.name)} ${columnType(change.column)}`);
      if (change.kind === 'nullable')
        await tx.session.run(alterColumn(plan.target, change.column.name, 'drop not null'));
      if (change.kind === 'retype' && !(await retype(work, change.column))) matchable = false;
    }
    work.shape = await tx.describe(plan.target);
  }
  const statements = await keyStatements(work);
  if (statements.length > 0) {
    if (await tx.attempt(IMPATIENT, ...statements)) matchable = false;
    work.shape = await tx.describe(plan.target);
  }
  // Otherwise it is left to housekeeping, which keeps no reader waiting.
  if (changes.length > 0 || !matchable) await tx.session.run(...(await identityStatements(work)));
  return !matchable;
}

/** Removes every row, in the transaction that will copy them anew. Resolves to their number. */
export async function clear(work: Work): Promise<number> {
  if (!work.mode.deletes || !work.mode.updates) {
    throw new SslrError(
      `The target's rows cannot be matched with the source's, and ${work.mode.updates ? 'an update' : 'a delete'}-only job may not replace them`,
      {
        remedy: 'Run one sync with both updates and deletes.',
      },
    );
  }
  const [referrer] = work.plan.ties.referrers;
  if (referrer) {
    throw new SslrError(
      `The target's rows cannot be matched with the source's, nor replaced while ${referrer.name} refers to them`,
      {
        remedy: 'Drop that foreign key on the target, sync, and add it again.',
      },
    );
  }
  const { rows } = await work.tx.session.one<{ rows: number }>(
    `with gone as (delete from ${ownRows(requireShape(work))} returning 1) select count(*)::float8 as rows from gone`,
  );
  work.counts.deleted += rows;
  // The copy may meet a key twice, and makes the index again when it has ended.
  if (work.plan.managed) await dropKey(work, work.plan.definition.key);
  work.shape = await work.tx.describe(work.plan.target);
  return rows;
}

/** Once the rows are there. An update-only job may have kept some that stand in the way. */
export async function restoreNotNull(work: Work, changes: readonly Change[]): Promise<void> {
  const columns = changes.flatMap((change) => ('column' in change && change.column.notNull ? change.column.name : []));
  for (const name of new Set(columns)) {
    const refusal = await work.tx.attempt(alterColumn(work.plan.target, name, 'set not null'));
    if (refusal) work.run.mention('warning', work.plan.label, `The column ${name} stays nullable. ${explain(refusal)}`);
  }
}
