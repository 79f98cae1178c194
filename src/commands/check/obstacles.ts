// What a sync would meet on the target, and a trial cannot, as it writes no row to the real table and alters none.
import type { ForeignKey } from '../../catalog/foreign-keys.js';
import { includesName, namesOf, show, showPart } from '../../catalog/names.js';
import { ownRows } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import { arrayLiteral, identifier, literal, oidArray, qualified, type QualifiedName } from '../../pg/quote.js';
import type { DefinitionChange } from '../../plan/changes.js';
import { aliases, columnList } from '../../plan/sql/rows.js';
import { columnsOf, refers } from '../../target/constraints/changing.js';
import type { StagingTable } from '../../target/rows/staging.js';
import { notATable, type TargetTable } from '../../target/schema/table.js';
import type { Transaction } from '../../target/transaction.js';

/** A statement that would wait longer, as for a job that is at work, is not tried. */
export const TRIAL_PATIENCE_MS = 1000;

/** Whether a trigger may change a row before the table's constraints see it. */
async function adjustsRows({ run, tx, shape }: TargetTable): Promise<boolean> {
  if (run.config.disableUserTriggers || run.config.disableIntegrity) return false;
  // The three lowest bits stand for "for each row", "before" and "insert".
  const query = `select from pg_trigger
    where tgrelid = any (${oidArray([shape, ...shape.leaves])}) and tgtype & 7 = 7 and tgenabled in ('O', 'A')`;
  return tx.session.finds(query);
}

/** Fails where the target has a column of its own for which an insert must give a value. */
async function refuseUnfilledColumn(target: TargetTable): Promise<void> {
  const { plan, tx, shape } = target;
  const [unfilled] = await tx.session.rows<{ name: string; inKey: boolean }>(`
    select attname as name,
           exists (select from pg_index where indrelid = attrelid and attnum = any (indkey)
                   and (indisprimary or indisreplident)) as "inKey"
    from pg_attribute join pg_type t on t.oid = atttypid
    where attrelid = ${shape.oid} and attnum > 0 and not attisdropped
      and attname <> all (${arrayLiteral(namesOf(plan.columns), 'name')})
      and attnotnull and not atthasdef and attidentity = '' and t.typdefaultbin is null`);
  if (unfilled === undefined || (await adjustsRows(target))) return;
  const column = showPart(unfilled.name);
  const orElse = `, or run on the target: ALTER TABLE ${show(shape)} ALTER ${column} DROP NOT NULL;`;
  throw new SslrError(`The target's column ${column} is not copied, may not be NULL, and has no default`, {
    remedy: `Give it a default${unfilled.inKey ? '.' : orElse}`,
  });
}

/** Fails where a column of the target's own has no default, or draws it from a sequence that the role may not use. */
export async function refuseOwnColumns(target: TargetTable): Promise<void> {
  const { plan, tx, shape } = target;
  await refuseUnfilledColumn(target);
  const [sequence] = await tx.catalogRows<{ name: string }>(`
    select seqrelid::regclass::text as name
    from pg_attribute join pg_attrdef d on (adrelid, adnum) = (attrelid, attnum)
    join pg_depend on classid = 'pg_attrdef'::regclass and objid = d.oid and refclassid = 'pg_class'::regclass
    join pg_sequence on seqrelid = refobjid
    where attrelid = ${shape.oid} and attname <> all (${arrayLiteral(namesOf(plan.columns), 'name')})
      and not has_sequence_privilege(seqrelid, 'usage, update')`);
  if (sequence === undefined) return;
  throw new SslrError(`The target role may not use the sequence ${sequence.name}, which fills a column`, {
    remedy: `Run on the target: GRANT USAGE ON SEQUENCE ${sequence.name} TO ${showPart(plan.servers.target.role)};`,
  });
}

const TWIN = 'pg_temp.sslr_trial';

/** Whether a row `t` of the twin meets the condition. It is false if the server refuses the question. */
async function twinHas(tx: Transaction, condition: string): Promise<boolean> {
  const query = `select from ${TWIN} t where ${condition} limit 1`;
  const answers = await tx.tryBatch([query]);
  return !(answers instanceof SslrError) && answers(query).length > 0;
}

async function refuseRowsWithoutPartition({ tx, shape }: TargetTable): Promise<void> {
  if (shape.kind !== 'p') return;
  const { bounds } = await tx.session.one<{ bounds: string }>(`
    select coalesce(string_agg('(' || coalesce(pg_get_partition_constraintdef(leaf), 'true') || ')', ' or '), 'false') as bounds
    from unnest(${oidArray(shape.leaves)}) leaf`);
  if (!(await twinHas(tx, `(${bounds}) is not true`))) return;
  throw new SslrError(`The target's ${show(shape)} has no partition for some of the source's rows`, {
    remedy: 'Add the missing partitions, or a default one.',
  });
}

async function refuseOrphans({ tx, shape }: TargetTable, foreignKeys: readonly ForeignKey[]): Promise<void> {
  for (const foreignKey of foreignKeys) {
    const { name, child, parent } = foreignKey;
    // A foreign key that only a partition has does not hold for all of the table's rows.
    if (child.oid !== shape.oid) continue;
    const hasParent = `exists (select from ${ownRows(parent)} p where ${refers(foreignKey, 't', 'p')})`;
    if (!(await twinHas(tx, `num_nulls(${columnsOf('t', child.columns)}) = 0 and not ${hasParent}`))) continue;
    throw new SslrError(`Rows refer by ${showPart(name)} to rows that the target's ${show(parent)} lacks`, {
      remedy: 'Sync that table too, or drop the foreign key on the target.',
    });
  }
}

/**
 * Has a temporary twin of the table, with its NOT NULLs, checks and unique indexes, take the staged rows. They must have
 * their parents by the foreign `keys`.
 */
export async function tryConstraints(target: TargetTable, staging: StagingTable, keys: ForeignKey[]): Promise<void> {
  const { tx, shape } = target;
  if (await adjustsRows(target)) return;
  const uncopied = shape.columns.filter(({ name }) => !includesName(staging.writable, name));
  const making = [
    `create temporary table ${TWIN} (like ${qualified(shape)} including constraints including indexes)`,
    ...uncopied.map(({ name }) => `alter table ${TWIN} drop ${identifier(name)} cascade`),
  ];
  if (!(await tx.ifLockedWithin(TRIAL_PATIENCE_MS, making))) return;
  const { writable, name } = staging;
  await tx.session.run(`insert into ${TWIN}${columnList(writable)} select ${aliases(writable, 's')} from ${name} s`);
  await refuseRowsWithoutPartition(target);
  await refuseOrphans(target, keys);
}

/** Fails where a view on the target reads a column that the sync is to drop or retype. */
export async function refuseDependents({ tx, shape }: TargetTable, changes: DefinitionChange[]): Promise<void> {
  const names = changes.flatMap((each) =>
    each.kind === 'drop' ? each.name : each.kind === 'retype' ? each.column.name : [],
  );
  const [found] = await tx.catalogRows<{ view: string; name: string }>(`
    select ev_class::regclass::text as view, attname as name
    from pg_attribute join pg_depend on refclassid = 'pg_class'::regclass and (refobjid, refobjsubid) = (attrelid, attnum)
    join pg_rewrite r on classid = 'pg_rewrite'::regclass and r.oid = objid
    where attrelid = ${shape.oid} and attname = any (${arrayLiteral(names, 'name')})`);
  if (found === undefined) return;
  throw new SslrError(`The column ${showPart(found.name)} must change, and ${found.view} on the target depends on it`, {
    remedy: 'sslr never uses CASCADE. Drop that on the target, sync, and make it again.',
  });
}

/** Fails where a type, a sequence or an index has the name of a table that is to be made. */
export async function refuseTakenName(tx: Transaction, table: QualifiedName): Promise<void> {
  const [schema, name] = [literal(table.schema), literal(table.name)];
  // An array type is renamed by the server to make room.
  const isTaken = await tx.session.finds(`select from pg_namespace n where nspname = ${schema} and (
    exists (select from pg_class where relnamespace = n.oid and relname = ${name} and relkind not in ('r', 'p')) or
    exists (select from pg_type where typnamespace = n.oid and typname = ${name} and typelem = 0 and typrelid = 0))`);
  if (isTaken) throw notATable(table);
}
