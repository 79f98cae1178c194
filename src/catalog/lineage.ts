import type { QualifiedName } from '../pg/quote.js';
import type { Query } from '../pg/session.js';
import { PARENTS, type Relation } from './relations.js';
import type { Shape } from './shape.js';

/** Where a relation's values come from. */
export interface Lineage extends QualifiedName, Pick<Shape, 'oid' | 'kind'>, Pick<Relation, 'parents'> {
  columns: {
    number: number;
    name: string;
    /** The numbers of the columns that a generated column is computed from. */
    inputs: number[];
    /** The relations whose row types the column's type is made of, as in a history table. */
    rowsOf: number[];
    /** The columns that this column's foreign keys refer to, and whose values it therefore holds. */
    refersTo: { oid: number; column: number }[];
  }[];
  view: {
    /** The stored form of the view's query. */
    tree: string;
    /** The columns that the view reads. Column 0 stands for the relation as such. */
    reads: { oid: number; column: number }[];
    /**
     * The view may read anything, because it calls a user's function, calls a function that runs a query given as text,
     * or reads the statistics.
     */
    opaque: boolean;
  } | null;
}

const ROW_TYPES = `
  with recursive made_of(oid) as (
    select a.atttypid
    union select part from made_of join pg_type t using (oid), unnest(
      array[t.typelem, t.typbasetype] || array(select atttypid from pg_attribute where attrelid = t.typrelid)) part
    where part >= 16384)
  select typrelid::int8 from made_of join pg_type using (oid) where typrelid <> 0`;

/** The view's tree is searched, since pg_depend records neither built-in objects nor queries given as text. */
const READS_ANYTHING = `
  exists (select from regexp_matches(r.ev_action::text, ':(func|rel)id ([0-9]+)', 'g') m
    where case m[1] when 'func' then (select proname ~ '_to_xml|^ts_stat$|^crosstab|^connectby$|^dblink' from pg_proc where oid = m[2]::oid)
          else (select relname ~ '^pg_stat(s|istic)' from pg_class where oid = m[2]::oid) end)`;

/** Reads the lineage of every user relation. Constants are cut out of a view's tree on the server. */
export const LINEAGE_QUERY: Query<Lineage> = `
  select c.oid, c.relkind as kind, n.nspname as schema, c.relname as name,
         ${PARENTS} as parents,
         (select coalesce(json_agg(json_build_object('number', a.attnum, 'name', a.attname, 'inputs',
            case when a.attgenerated = '' then '{}' else array(
              select m[1]::int from pg_attrdef d, regexp_matches(d.adbin::text, ':varattno ([0-9]+)', 'g') m
              where d.adrelid = c.oid and d.adnum = a.attnum) end,
            'refersTo', array(select json_build_object('oid', confrelid::int8, 'column', confkey[array_position(conkey, a.attnum)])
              from pg_constraint where conrelid = c.oid and contype = 'f' and a.attnum = any (conkey)),
            'rowsOf', case when a.atttypid < 16384 then '{}' else array(${ROW_TYPES}) end)), '[]')
          from pg_attribute a where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped) as columns,
         (select json_build_object(
            'tree', regexp_replace(r.ev_action::text, ':constvalue [0-9]+ [[][-0-9 ]*[]]', '', 'g'),
            'reads', array(select json_build_object('oid', refobjid::int8, 'column', refobjsubid) from pg_depend
              where classid = 'pg_rewrite'::regclass and objid = r.oid and refclassid = 'pg_class'::regclass and refobjid <> c.oid),
            'opaque', ${READS_ANYTHING} or exists (select from pg_depend d
              where classid = 'pg_rewrite'::regclass and objid = r.oid and refclassid in ('pg_proc'::regclass, 'pg_operator'::regclass)
                and not exists (select from pg_depend where classid = d.refclassid and objid = d.refobjid and deptype = 'e')))
          from pg_rewrite r where r.ev_class = c.oid and r.ev_type = '1') as view
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where c.relkind in ('r', 'p', 'm', 'v', 'f') and c.oid >= 16384 and c.relpersistence <> 't'`;

const TREE_TOKEN = /\\.|[{}]| :resno (\d+)| :resorigtbl (\d+) :resorigcol (\d+)/gs;

/**
 * Maps the number of each output column that is simply another relation's column to that column. The view's other
 * columns are computed.
 */
export function plainColumns(tree: string): Map<number, { oid: number; column: number }> {
  const plain = new Map<number, { oid: number; column: number }>();
  let depth = 0;
  let number = 0;
  // The view's own entries are at depth 2. A name's braces and spaces are escaped, so it cannot pose as a field.
  for (const [token, resno, oid, column] of tree.matchAll(TREE_TOKEN)) {
    if (token === '{') depth++;
    else if (token === '}') depth--;
    else if (depth === 2 && resno !== undefined) number = Number(resno);
    else if (depth === 2 && Number(oid) > 0 && Number(column) > 0)
      plain.set(number, { oid: Number(oid), column: Number(column) });
  }
  return plain;
}

export function readsWholeRows(tree: string): boolean {
  return tree.includes(':varattno 0 ');
}
