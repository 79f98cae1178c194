import { identifier, type QualifiedName } from '../pg/quote.js';
import type { Query } from '../pg/session.js';
import { collateClause } from './collations.js';
import { collationSql, IS_HYPERTABLE, leavesSql, type Column, type Shape } from './shape.js';

export interface KeyEnd extends QualifiedName, Pick<Shape, 'oid' | 'kind' | 'leaves' | 'withChildren'> {
  columns: KeyColumn[];
}

export interface KeyColumn extends Pick<Column, 'name' | 'type' | 'notNull' | 'collation'> {
  /** SQL that converts the column to `type`, as the two ends of a reference from the config may differ in type. */
  converted?: string;
}

export interface ForeignKey {
  name: string;
  child: KeyEnd;
  parent: KeyEnd;
  onDelete: Action;
  onUpdate: Action;
  /** Whether the key's last column is a period, which refers to every parent that it overlaps. */
  temporal: boolean;
  /** For a reference from the config: the condition under which a row of the child refers to the parent. */
  where?: string;
}

type ColumnSql = (name: string, at: number) => string;

type Action = 'no action' | 'restrict' | 'cascade' | 'set null' | 'set default';

function actionSql(letter: string): string {
  return `case ${letter} when 'r' then 'restrict' when 'c' then 'cascade' when 'n' then 'set null'
    when 'd' then 'set default' else 'no action' end`;
}

function keyEndSql(table: string, numbers: string): string {
  return `(
    select json_build_object('oid', c.oid::int8, 'kind', c.relkind, 'name', c.relname, 'leaves', ${leavesSql(IS_HYPERTABLE)},
      'withChildren', ${IS_HYPERTABLE},
      'schema', (select nspname from pg_namespace where oid = c.relnamespace),
      'columns', (select json_agg(json_build_object('name', attname, 'type', format_type(atttypid, atttypmod), 'notNull', attnotnull,
                    'collation', ${collationSql('attcollation')})
                    order by array_position(${numbers}, attnum))
                  from pg_attribute where attrelid = c.oid and attnum = any (${numbers})))
    from pg_class c where c.oid = ${table})`;
}

/**
 * Reads the foreign keys as they were declared, without the copies that partitions get. The search path must be
 * pg_catalog alone.
 */
export const FOREIGN_KEYS_QUERY: Query<ForeignKey> = `
  select k.conname as name, ${keyEndSql('k.conrelid', 'k.conkey')} as child, ${keyEndSql('k.confrelid', 'k.confkey')} as parent,
         ${actionSql('k.confdeltype')} as "onDelete", ${actionSql('k.confupdtype')} as "onUpdate",
         coalesce((to_jsonb(k) ->> 'conperiod')::bool, false) as temporal
  from pg_constraint k where k.contype = 'f' and k.conparentid = 0 order by k.conname, k.conrelid::regclass::text`;

/**
 * The COLLATE clause for comparing the key's columns at this position. The server cannot choose between two collations
 * when neither is the default.
 */
export function comparedAs({ child, parent }: ForeignKey, at: number): string {
  const [own = null, referenced = null] = [child, parent].map(({ columns }) => columns[at]?.collation);
  return own !== null && own !== referenced ? collateClause(referenced) : '';
}

/** SQL for the value by which a column of a key is compared. */
export function keyValue({ name, converted }: KeyColumn): string {
  return converted ?? identifier(name);
}

/** The operator that compares the key's columns at this position. */
export function operatorAt({ child, temporal }: ForeignKey, at: number): string {
  return temporal && at === child.columns.length - 1 ? '&&' : '=';
}

/**
 * A condition that holds where a child row refers to a parent row. `ofChild` and `ofParent` give the SQL for each row's
 * column of a given name and position.
 */
export function refersTo(key: ForeignKey, ofChild: ColumnSql, ofParent: ColumnSql): string {
  const { child, parent } = key;
  const terms = child.columns.map(
    ({ name }, at) =>
      `${ofChild(name, at)} ${operatorAt(key, at)} ${ofParent(parent.columns[at]?.name ?? '', at)}${comparedAs(key, at)}`,
  );
  return terms.join(' and ');
}

/** Whether the two are one table, or one is a partition of the other. A relation without `leaves` is its own leaf. */
export function sharesRows(relation: { oid: number; leaves?: { oid: number }[] }, shape: Shape | undefined): boolean {
  if (shape === undefined) return false;
  const { oid, leaves = [relation] } = relation;
  return shape.oid === oid || shape.leaves.some((leaf) => leaves.some((each) => each.oid === leaf.oid));
}
