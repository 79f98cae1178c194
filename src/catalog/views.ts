import { arrayLiteral } from '../pg/quote.js';
import type { Query } from '../pg/session.js';

/**
 * Lists the materialized views. Each comes after those that it reads, directly or through views. `readers` are the oids
 * of the view itself and of the materialized views that read it.
 */
export const MATERIALIZED_VIEWS_QUERY: Query<{ name: string; populated: boolean; readers: number[] }> = `
  with recursive reads(top, oid, depth) as (
    select oid, oid, 0 from pg_class where relkind = 'm'
    union
    select top, refobjid, depth + 1 from reads join pg_rewrite w on ev_class = reads.oid and rulename = '_RETURN'
    join pg_depend on classid = 'pg_rewrite'::regclass and objid = w.oid and refclassid = 'pg_class'::regclass
    where refobjid <> reads.oid and depth < 100)
  select top::regclass::text as name, relispopulated as populated,
         to_json(array(select r.top::int8 from reads r where r.oid = reads.top)) as readers
  from reads join pg_class c on c.oid = top group by top, relispopulated order by max(depth), top`;

/**
 * Lists the views and materialized views that are among these relations or read one of them, however indirectly. Each
 * comes before those that it reads. The search path must be pg_catalog alone.
 */
export function dependentViewsQuery(names: readonly string[]): Query<{ name: string; kind: string }> {
  return `
    with recursive readers(oid, depth) as (
      select to_regclass(name)::oid, 0 from unnest(${arrayLiteral(names)}) name
      union
      select ev_class, depth + 1 from readers
      join pg_depend on refobjid = readers.oid and refclassid = 'pg_class'::regclass and classid = 'pg_rewrite'::regclass
      join pg_rewrite w on w.oid = objid where ev_class <> readers.oid and rulename = '_RETURN' and depth < 100)
    select oid::regclass::text as name, case relkind when 'm' then 'materialized view' else 'view' end as kind
    from readers join pg_class using (oid) where relkind in ('v', 'm') group by oid, relkind order by max(depth) desc, oid`;
}
