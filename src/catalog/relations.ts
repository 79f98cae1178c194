import type { QualifiedName } from '../pg/quote.js';
import type { Query } from '../pg/session.js';
import { IS_HYPERTABLE } from './shape.js';

/** Anything that has rows. */
export interface Relation extends QualifiedName {
  oid: number;
  /** True for a table, and false for a view or a foreign table. */
  stored: boolean;
  partition: boolean;
  /** The relations that this one inherits from, or is a partition of. */
  parents: QualifiedName[];
  hypertable: boolean;
  /** The extension that the relation belongs to. */
  extension: string | null;
}

/** SQL for the `parents` of the pg_class row `c`. */
export const PARENTS = `
  to_json(array(select json_build_object('schema', pn.nspname, 'name', p.relname)
                from pg_inherits join pg_class p on p.oid = inhparent join pg_namespace pn on pn.oid = p.relnamespace
                where inhrelid = c.oid))`;

export const RELATIONS_QUERY: Query<Relation> = `
  select c.oid, n.nspname as schema, c.relname as name, c.relispartition as partition, e.extname as extension,
         c.relkind in ('r', 'p') as stored, ${IS_HYPERTABLE} as hypertable,
         ${PARENTS} as parents
  from pg_class c
  join pg_namespace n on n.oid = c.relnamespace
  left join pg_depend d on d.classid = 'pg_class'::regclass and d.objid = c.oid and d.deptype = 'e'
  left join pg_extension e on e.oid = d.refobjid
  where c.relkind in ('r', 'p', 'm', 'v', 'f') and c.relpersistence <> 't'
    and n.nspname not in ('pg_catalog', 'information_schema')
  order by n.nspname, c.relname`;
