import type { Query } from '../pg/session.js';
import { oidArray } from '../pg/quote.js';
import type { Shape } from './shape.js';

/** A column whose greatest values an index can give. Its statistics are null until the table has been analyzed. */
export interface IndexedColumn {
  name: string;
  /** From -1 to 1: how well the order of its values follows the order of the rows on disk. */
  correlation: number | null;
  nullShare: number | null;
}

/** Reads the columns that lead a b-tree over all of the table's rows, with the statistics of its partitions. */
export function indexedColumnsQuery({ oid, leaves }: Shape, withStatistics: boolean): Query<IndexedColumn> {
  const statistics = `
    select avg(correlation)::float8 as correlation, avg(null_frac)::float8 as "nullShare"
    from pg_class l join pg_namespace n on n.oid = l.relnamespace, lateral (
      select * from pg_stats where schemaname = n.nspname and tablename = l.relname and attname = a.attname and not inherited offset 0) s
    where l.oid = any (${oidArray(leaves.slice(-20))})`;
  return `
    select a.attname as name, s.*
    from pg_attribute a, lateral (${withStatistics ? statistics : 'select null as correlation, null as "nullShare"'}) s
    where attrelid = ${oid} and exists (
      select from pg_index i join pg_opclass o on o.oid = indclass[0] join pg_am m on m.oid = opcmethod
      where indrelid = attrelid and indkey[0] = attnum and indisvalid and indpred is null and amname = 'btree' and opcdefault
        and indcollation[0] = attcollation and indoption[0] in (0, 3))
    order by attnum`;
}
