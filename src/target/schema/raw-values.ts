// Deals with raw values that reached the target before their rule did. They are in its statistics, and in rows that an
// update-only job keeps.
import { includesName, namesOf, showPart } from '../../catalog/names.js';
import { ownRows, ungeneratedColumns, type Shape } from '../../catalog/shape.js';
import { alterColumn, columnType } from '../../catalog/table-ddl.js';
import { SslrError } from '../../errors.js';
import { arrayLiteral, qualified } from '../../pg/quote.js';
import type { Query } from '../../pg/session.js';
import type { TargetTable } from './table.js';

export const RAW_ROWS_WARNING =
  'Rows that the source no longer has keep their values from before the rule changed, until a job removes them. An ANALYZE can sample them into pg_stats';

const LOCK_PATIENCE_MS = 200;

/**
 * Whether the table may hold values that its rules would now mask, because a rule is new or because sslr did not fill
 * the table.
 */
export function mayHoldRaw({ plan, history: { detail }, shapeIfAny: shape, made }: TargetTable): boolean {
  const { masks } = plan.definition;
  if (masks.length === 0 || shape === undefined) return false;
  if (!detail) return made !== shape.oid;
  const isRecorded = (mask: (typeof masks)[number]) =>
    detail.definition.masks.some(({ name, print }) => name === mask.name && print === mask.print);
  return detail.raw === true || !masks.every(isRecorded);
}

/** ANALYZE leaves the old statistics where the table is empty, the column is exempt, or the role is not the owner. */
function unrefreshedQuery(shape: Shape, columns: readonly string[], keepsRaw: boolean): Query<{ name: string }> {
  return `
    select distinct a.attname as name from pg_class c join pg_namespace n on n.oid = c.relnamespace
    join pg_attribute a on a.attrelid = c.oid and a.attname = any (${arrayLiteral(columns, 'name')})
    join pg_stats s on (s.schemaname, s.tablename, s.attname) = (n.nspname, c.relname, a.attname)
    where c.oid = ${shape.oid}
      and (${keepsRaw} or a.attstattarget = 0 or not pg_has_role(c.relowner, 'usage') or not exists (select from ${ownRows(shape)}))`;
}

/**
 * Has the target forget the samples that it took of the masked columns, which `pg_stats` shows to every reader. With
 * `keepsRaw`, new samples would be raw too.
 */
export async function refreshStatistics({ run, plan, tx, shape }: TargetTable, keepsRaw = false): Promise<void> {
  await tx.session.run(`analyze ${qualified(shape)}`);
  const query = unrefreshedQuery(shape, namesOf(plan.definition.masks), keepsRaw);
  const answers = await tx.tryBatch([query]);
  // A target may withhold pg_stats.
  const unrefreshed = answers instanceof SslrError ? [] : answers(query);
  for (const column of shape.columns.filter(({ name }) => includesName(unrefreshed, name))) {
    // Giving a column the type that it has rewrites nothing, and drops its statistics.
    const retype = alterColumn(shape, column.name, `type ${columnType(column)}`);
    const done = await tx.ifLockedWithin(LOCK_PATIENCE_MS, [retype], () => false);
    const message = `pg_stats on the target may still show raw values of ${showPart(column.name)}, until the table's owner analyzes it with rows in it`;
    if (!done) run.warn(plan.label, message);
  }
}

/** sslr drops a column that is newly left out of a table that it made. In any other table, the column stays. */
export function warnOfKeptColumns({ run, plan, history, shape }: TargetTable): void {
  const recorded = history.detail?.definition.columns;
  const stored = ungeneratedColumns(shape);
  const kept = plan.source.columns
    .filter(({ name }) => includesName(stored, name) && !includesName(plan.columns, name))
    .filter(({ name }) => recorded === undefined || includesName(recorded, name));
  if (kept.length === 0) return;
  const names = kept.map(({ name }) => showPart(name)).join(', ');
  run.warn(plan.label, `The target keeps the values that it has in ${names}, which sslr does not copy`);
}
