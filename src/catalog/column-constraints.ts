import type { Query } from '../pg/session.js';

/** Says that a constraint has a say in a column's values. The column is known by its table's oid and its number. */
export interface ColumnConstraint {
  oid: number;
  column: number;
  /** `joined` is either end of a foreign key. */
  kind: 'unique' | 'joined' | 'check';
}

/** A unique index counts for each column that it reads, also in an expression. So does a domain's check. */
export const COLUMN_CONSTRAINTS_QUERY: Query<ColumnConstraint> = `
  select indrelid as oid, number::int as column, 'unique' as kind from pg_index, unnest(
    (indkey::int2[])[:indnkeyatts - 1] || array(select m[1]::int2 from regexp_matches(indexprs::text, ':varattno ([0-9]+)', 'g') m)) number
  where indisunique and indrelid >= 16384
  union select conrelid, unnest(conkey), case contype when 'f' then 'joined' else 'check' end from pg_constraint where contype in ('f', 'c')
  union select confrelid, unnest(confkey), 'joined' from pg_constraint where contype = 'f'
  union select attrelid, attnum, 'check' from pg_attribute join pg_constraint on contypid = atttypid and contype = 'c' where attrelid >= 16384`;
