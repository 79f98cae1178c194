import { refersTo, sharesRows, type ForeignKey, type KeyEnd } from '../../catalog/foreign-keys.js';
import { findNamed } from '../../catalog/names.js';
import { generationsQuery, ungeneratedColumns } from '../../catalog/shape.js';
import { columnType } from '../../catalog/table-ddl.js';
import { identifier } from '../../pg/quote.js';
import type { GatheredChanges } from '../rows/gathered.js';
import type { GatheringSink } from '../rows/gathering-sink.js';
import type { TargetTable } from '../schema/table.js';

/** A table on the target, with the changes that were gathered for it. */
export interface Changing extends Pick<TargetTable, 'run' | 'plan' | 'shape' | 'tx'> {
  gathered: GatheredChanges;
  /**
   * A subquery for the gathered rows as the table will hold them, under its own column names. `sslr_stage` and
   * `sslr_row` say where each was gathered. `sslr_leaf` and `sslr_tid` say which stored row it replaces, if any.
   */
  newRows: string;
}

/** The tables of a unit, parents first. */
export type ChangingUnit = readonly Changing[];

/** A table that has gathered nothing is given empty changes, so that all of a unit can be treated alike. */
export async function changingOf({ target: { run, plan, tx, shape }, gathered }: GatheringSink): Promise<Changing> {
  await tx.session.run(...gathered.open());
  const hasGenerated = shape.columns.some(({ generated }) => generated);
  const generations = hasGenerated ? await tx.catalogRows(generationsQuery(shape)) : [];
  const values = ungeneratedColumns(shape).map(({ name, type }) => {
    const alias = findNamed(plan.columns, name)?.alias;
    return `${alias === undefined ? `t.${identifier(name)}` : `s.${alias}::${type}`} as ${identifier(name)}`;
  });
  const ctids = 's.tableoid as sslr_stage, s.ctid as sslr_row, t.tableoid as sslr_leaf, t.ctid as sslr_tid';
  const computed = shape.columns.flatMap((column) =>
    generations
      .filter(({ name }) => name === column.name)
      .map(({ name, sql }) => `(${sql})::${columnType(column)} as ${identifier(name)}`),
  );
  const newRows = `(select ${['*', ...computed].join(', ')} from (
    select ${[ctids, ...values].join(', ')} from ${gathered.rows.name} s left join ${gathered.rows.table} t on ${gathered.replaces()}) x)`;
  return { run, plan, shape, tx, gathered, newRows };
}

/** The tables that hold rows of one end of a foreign key. There are several where partitions are named one by one. */
export function holding(tables: ChangingUnit, end: KeyEnd): Changing[] {
  return tables.filter(({ shape }) => sharesRows(end, shape));
}

/** These columns of the row `of`, as a list. */
export function columnsOf(of: string, columns: readonly { name: string }[]): string {
  return columns.map(({ name }) => `${of}.${identifier(name)}`).join(', ');
}

/** SQL that holds where the row named `child` refers to the row named `parent`. */
export function refers(foreignKey: ForeignKey, child: string, parent: string): string {
  const of = (row: string) => (name: string) => `${row}.${identifier(name)}`;
  return refersTo(foreignKey, of(child), of(parent));
}

/**
 * SQL that holds where the row named `child` refers to one of `values`, which is a query for the referenced columns.
 */
export function refersToAny(foreignKey: ForeignKey, child: string, values: string): string {
  return `exists (select from (${values}) referenced where ${refers(foreignKey, child, 'referenced')})`;
}
