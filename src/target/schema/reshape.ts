import { showPart } from '../../catalog/names.js';
import { ownRows } from '../../catalog/shape.js';
import { alterColumn, columnType, type ColumnDefinition } from '../../catalog/table-ddl.js';
import { explain, SslrError } from '../../errors.js';
import { identifier, qualified } from '../../pg/quote.js';
import type { DefinitionChange } from '../../plan/changes.js';
import type { Mode } from '../../runtime/context.js';
import { dropKey, keyStatements } from './key.js';
import { identityStatements } from './replica-identity.js';
import type { TargetTable } from './table.js';
import { withoutTriggers } from './triggers.js';

/** A statement that waits for a table's exclusive lock keeps all new readers waiting too. */
const IMPATIENT = `set local lock_timeout = '5s'`;

export function needsFullSync({ updates }: Mode): SslrError {
  const job = updates ? 'an update-only job' : 'a delete-only job';
  return new SslrError(`The target's rows cannot be matched with the source's, and ${job} may not replace them`, {
    remedy: 'Run one sync with both updates and deletes.',
  });
}

/** Resolves to false where the values could not be converted, and were lost. */
async function retype(target: TargetTable, column: ColumnDefinition): Promise<boolean> {
  const { run, plan, tx } = target;
  const convert = (value: string) => alterColumn(plan.target, column.name, `type ${columnType(column)}${value}`);
  if (!(await tx.attempt(convert('')))) return true;
  if (!(await tx.attempt(convert(` using ${identifier(column.name)}::text::${column.type}`)))) return true;
  if (!run.mode.deletes) {
    throw new SslrError(
      `The target's values of ${showPart(column.name)} cannot become ${column.type}, and an update-only job would lose those of the rows that it keeps`,
      { remedy: 'Convert the column on the target yourself, or run one sync with both updates and deletes.' },
    );
  }
  const isKey = plan.definition.key.includes(column.name);
  const way = isKey ? `delete from ${qualified(plan.target)}` : alterColumn(plan.target, column.name, 'drop not null');
  const refusal = await withoutTriggers(target, {}, () => tx.attempt(way, convert(' using null')));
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
 * whether its rows can still be matched with the source's.
 */
export async function reshape(target: TargetTable, changes: readonly DefinitionChange[]): Promise<boolean> {
  const { plan, tx } = target;
  const table = qualified(plan.target);
  let matchable = true;
  if (changes.length > 0) {
    await tx.session.run(IMPATIENT);
    // An index that the source had to drop for a new type would stand in the way here too.
    await target.indexes.drop((_, statement) => tx.attempt(statement).then(() => true));
    for (const change of changes) if (change.kind === 'key') await dropKey(target, change.former);
    for (const change of changes) {
      if (change.kind === 'drop') await tx.session.run(`alter table ${table} drop ${identifier(change.name)}`);
      if (change.kind === 'add')
        await tx.session.run(`alter table ${table} add ${identifier(change.column.name)} ${columnType(change.column)}`);
      if (change.kind === 'nullable')
        await tx.session.run(alterColumn(plan.target, change.column.name, 'drop not null'));
      if (change.kind === 'retype' && !(await retype(target, change.column))) matchable = false;
    }
    await target.reread();
  }
  const statements = await keyStatements(target);
  if (statements.length > 0) {
    if (await tx.attempt(IMPATIENT, ...statements)) matchable = false;
    await target.reread();
  }
  // Otherwise it is left to housekeeping, which keeps no reader waiting.
  if (changes.length > 0 || !matchable) await tx.session.run(...(await identityStatements(target)));
  return matchable;
}

/** Removes every row, in the transaction that will copy them anew. Resolves to their number. */
export async function clear(target: TargetTable, mayPostpone: boolean): Promise<number> {
  const { run, plan, tx } = target;
  if (!run.mode.deletes || !run.mode.updates) throw needsFullSync(run.mode);
  const [referrer] = plan.constraints.referrers;
  if (referrer) {
    throw new SslrError(
      `The target's rows cannot be matched with the source's, nor replaced while ${referrer.name} refers to them`,
      { remedy: 'Drop that foreign key on the target, sync, and add it again.' },
    );
  }
  const removal = `with gone as (delete from ${ownRows(target.shape)} returning 1) select count(*)::float8 as rows from gone`;
  const { rows } = await withoutTriggers(target, { mayPostpone }, () => tx.session.one<{ rows: number }>(removal));
  // The copy may meet a key twice, and makes the index again when it has ended.
  if (plan.managed) await dropKey(target, plan.definition.key);
  await target.reread();
  return rows;
}

/**
 * Makes columns NOT NULL once the new rows are there. An update-only job may have kept some rows that stand in the way.
 */
export async function restoreNotNull(target: TargetTable, changes: readonly DefinitionChange[]): Promise<void> {
  const columns = changes.flatMap((change) => ('column' in change && change.column.notNull ? change.column.name : []));
  for (const name of new Set(columns)) {
    const refusal = await target.tx.attempt(alterColumn(target.plan.target, name, 'set not null'));
    if (refusal) target.run.warn(target.plan.label, `The column ${name} stays nullable. ${explain(refusal)}`);
  }
  await target.reread();
}
