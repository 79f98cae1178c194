import type { Query } from '../pg/session.js';
import type { Shape } from './shape.js';

/** How a table is partitioned, where that is by the ranges or the lists of one column. */
export interface Partitioning {
  column: string;
  /** The bounds of the partitions on the first level, such as `FOR VALUES IN (1, 2)` or `DEFAULT`. */
  bounds: string[];
}

/** Gives no row for any other table. It locks no partition. */
export function partitioningQuery({ oid }: Shape): Query<Partitioning> {
  return `
    select attname as column,
           to_json(array(select pg_get_expr(relpartbound, 0) from pg_inherits join pg_class c on c.oid = inhrelid
                         where inhparent = partrelid and relpartbound is not null)) as bounds
    from pg_partitioned_table join pg_attribute on attrelid = partrelid and attnum = partattrs[0]
    where partrelid = ${oid} and partnatts = 1 and partstrat in ('r', 'l')`;
}
