import type { Query } from '../pg/session.js';
import { collationSql, type Shape } from './shape.js';

/** A unique index or an exclusion constraint, which the server checks as each row is written. */
export interface RestrictiveIndex {
  /** The rows that the index or constraint covers, as SQL over the table's bare column names. */
  predicate: string;
  nullsClash: boolean;
  /** Two rows clash if all terms do. A term is compared by its operator, or by equality if it has none. */
  terms: { sql: string; collation: string | null; operator: string | null }[];
  /** The columns that the index or constraint reads. */
  columns: string[];
}

/** SQL for the names of the columns that the pg_index row `i` reads, as JSON. */
export const INDEXED_COLUMNS = `
  to_json(array(
    select attname from pg_attribute
    where attrelid = i.indrelid and (attnum = any (i.indkey) or attnum in (
      select refobjsubid from pg_depend
      where classid = 'pg_class'::regclass and objid = i.indexrelid and refobjid = i.indrelid))))`;

/**
 * Reads the unique indexes and exclusion constraints of a table and its partitions, except the deferrable ones. The
 * search path must be pg_catalog alone.
 */
export function restrictiveIndexesQuery({ oid, leaves }: Shape): Query<RestrictiveIndex> {
  return `
    select format('(%s) and (%s)', coalesce(pg_get_expr(i.indpred, i.indrelid), 'true'),
             coalesce(case when i.indrelid <> ${oid} then pg_get_partition_constraintdef(i.indrelid) end, 'true')) as predicate,
           coalesce((to_jsonb(i) ->> 'indnullsnotdistinct')::bool, false) as "nullsClash",
           (select json_agg(json_build_object(
              'sql', pg_get_indexdef(i.indexrelid, n + 1, false),
              'collation', ${collationSql('i.indcollation[n]')},
              'operator', (select format('operator(%s.%s)', oprnamespace::regnamespace, oprname)
                           from pg_constraint k join pg_operator o on o.oid = k.conexclop[n + 1]
                           where k.conindid = i.indexrelid and k.conrelid = i.indrelid)))
            from generate_series(0, i.indnkeyatts - 1) n) as terms,
           ${INDEXED_COLUMNS} as columns
    from pg_index i
    where (i.indisunique or i.indisexclusion) and i.indimmediate and i.indisready
      and (i.indrelid = ${oid} or (
        (i.indrelid = any ('{${leaves.map((leaf) => leaf.oid).join()}}') or i.indrelid in (select relid from pg_partition_tree(${oid})))
        and not exists (select from pg_inherits where inhrelid = i.indexrelid)))
    order by i.indexrelid`;
}
