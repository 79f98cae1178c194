import { arrayLiteral, qualified, type QualifiedName } from '../pg/quote.js';
import type { Query } from '../pg/session.js';

export interface Column {
  number: number;
  name: string;
  /** The type as SQL writes it, with its schema unless that is pg_catalog. */
  type: string;
  typeOid: number;
  notNull: boolean;
  collatable: boolean;
  /** The collation as SQL writes it, or null for the database's default. */
  collation: string | null;
  /**
   * A hash of the value that rows older than the column show in it. A new value changes all those rows, and none of
   * their xmins.
   */
  storedDefault: string | null;
  generated: boolean;
  /** This number changes with a virtual column's expression, although such a change rewrites no row. */
  generation: number | null;
  alwaysIdentity: boolean;
  readable: boolean;
}

export interface Index {
  oid: number;
  name: string;
  primary: boolean;
  /** Whether the index can reject rows, as a unique index or an exclusion constraint does. */
  restrictive: boolean;
  /** The key's columns, if this is a valid unique b-tree over whole columns and all rows. */
  uniqueColumns: string[] | null;
  /**
   * Whether the index's order is that of the columns' own operators, so that it serves ranges of keys. hstore, for one,
   * has no `<`.
   */
  ordered: boolean;
  /** The index has a collation of its own, and tells apart values that a column's collation takes for equal. */
  finer: boolean;
}

export interface Leaf {
  oid: number;
  foreign: boolean;
  unlogged: boolean;
  filenode: number;
  /** This also holds for the triggers of a foreign key, and for a while after the last trigger was dropped. */
  hasTriggers: boolean;
  /** How many unique indexes and exclusion constraints a partition has, including those from its table. */
  restrictions: number;
  /**
   * For a partition or a child, this changes when it is attached again. While it was detached, its columns may have
   * been altered in ways that no xmin shows.
   */
  attachment?: string;
  /** The name of a partition or a child, if the role may read all of its rows by that name. */
  name?: QualifiedName | null;
}

/** The description of a relation on the source or the target. */
export interface Shape extends QualifiedName {
  oid: number;
  kind: 'r' | 'p' | 'm' | 'v' | 'f';
  populated: boolean;
  hasChildren: boolean;
  /** Whether it is a TimescaleDB hypertable, which keeps its rows in inheritance children. */
  hypertable: boolean;
  /** The rows of its inheritance children count as its own. */
  withChildren: boolean;
  schemaUsable: boolean;
  /** Whether the role has SELECT on the whole table, which LOCK asks for. */
  readable: boolean;
  /** The role may read xmin and ctid. */
  systemColumns: boolean;
  rowSecurity: boolean;
  columns: Column[];
  indexes: Index[];
  /**
   * The relations that hold the rows: the relation itself with any children that count, or else its partitions at the
   * lowest level.
   */
  leaves: Leaf[];
}

/** A relation to describe. Unless `withChildren` says otherwise, only a hypertable is taken with its children. */
export interface RelationName extends QualifiedName {
  withChildren?: boolean;
}

export const TIMESCALE_SCHEMA = '_timescaledb_internal';

/**
 * A condition that holds for a pg_inherits row whose child is a TimescaleDB chunk. TimescaleDB's own catalog would say
 * the same, but the role may not read that catalog.
 */
const IS_CHUNK = `inhrelid::regclass::text ~ '^"?${TIMESCALE_SCHEMA}"?[.]|_hyper_[0-9]+_[0-9]+_chunk"?$'`;

/** A condition that holds if the pg_class row `c` is a hypertable. */
export const IS_HYPERTABLE = `(c.relkind = 'r' and c.relhassubclass and exists (select from pg_inherits where inhparent = c.oid and ${IS_CHUNK}))`;

/** SQL that gives a collation's name. It gives null for no collation and for the default one. */
export function collationSql(oid: string): string {
  return `case when ${oid} not in (0, 100) then (select format('%s.%I', collnamespace::regnamespace, collname)
    from pg_collation where oid = ${oid}) end`;
}

const COLUMNS = `
  select coalesce(json_agg(x order by number), '[]') from (
    select a.attnum as number, a.attname as name, format_type(a.atttypid, a.atttypmod) as type,
           a.atttypid::int8 as "typeOid",
           a.attnotnull and c.relkind <> 'f' and a.attnum <> all (unproven.columns) as "notNull",
           a.attcollation <> 0 as collatable, ${collationSql('a.attcollation')} as collation,
           hashtextextended(a.attmissingval::text, 0)::text as "storedDefault", a.attgenerated <> '' as generated,
           case when a.attgenerated = 'v' then
             (select oid::int8 from pg_attrdef where adrelid = c.oid and adnum = a.attnum) end as generation,
           a.attidentity = 'a' as "alwaysIdentity",
           /* Null: dropped while this query runs, which the reader's check of the shape will notice. */
           has_column_privilege(c.oid, a.attnum, 'select') is not false as readable
    from pg_attribute a where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped) x`;

const INDEXES = `
  select coalesce(json_agg(x order by oid), '[]') from (
    select i.indexrelid::int8 as oid, (select relname from pg_class where oid = i.indexrelid) as name,
           i.indisprimary as primary, i.indisunique or i.indisexclusion as restrictive,
           case when i.indisunique and not i.indisexclusion and i.indpred is null and i.indexprs is null
             then k.columns end as "uniqueColumns", coalesce(k.ordered, false) as ordered, coalesce(k.finer, false) as finer
    from pg_index i, lateral (
      select json_agg(a.attname order by p) as columns,
             bool_or(a.attcollation <> i.indcollation[p]
                     and not (select collisdeterministic from pg_collation where oid = a.attcollation)) as finer,
             bool_and(a.attcollation = i.indcollation[p] and i.indoption[p] = 0
               and (select opcdefault and (oid < 16384 or exists (
                               select from pg_amop join pg_operator o on o.oid = amopopr
                               where amopfamily = opcfamily and amopstrategy = 1 and oprname = '<'))
                           from pg_opclass where oid = i.indclass[p])) as ordered
      from generate_series(0, i.indnkeyatts - 1) p,
           lateral (select * from pg_attribute where attrelid = c.oid and attnum = i.indkey[p] offset 0) a
      where i.indisunique) k
    where i.indrelid = c.oid and i.indisvalid) x`;

/** SQL for the `Leaf` of the pg_class row whose alias is `row`. */
function leafSql(row: string, more: string): string {
  return `json_build_object('oid', ${row}.oid::int8, 'foreign', ${row}.relkind = 'f', 'unlogged', ${row}.relpersistence = 'u',
    'filenode', ${row}.relfilenode::int8, 'hasTriggers', ${row}.relhastriggers, ${more})`;
}

const OF_A_PARTITION = `
  'restrictions', (select count(*) from pg_index where indrelid = l.oid and (indisunique or indisexclusion)),
  'attachment', attachment::text,
  'name', (select json_build_object('schema', nspname, 'name', l.relname) from pg_namespace where oid = l.relnamespace
           and has_schema_privilege(oid, 'usage') and has_table_privilege(l.oid, 'select') and not l.relrowsecurity)`;

// This walks pg_inherits, because pg_partition_tree would lock every partition.
const PARTITIONS = `
  with recursive tree(oid, xids) as (
    select c.oid, 0::int8 union select inhrelid, xids + i.xmin::text::int8 from pg_inherits i join tree on inhparent = tree.oid)
  select coalesce(json_agg(${leafSql('l', OF_A_PARTITION)} order by l.oid), '[]')
  from (select oid, sum(xids) as attachment from tree group by oid) found,
    lateral (select * from pg_class where oid = found.oid offset 0) l where l.relkind <> 'p'`;

/** SQL for the `leaves` of the pg_class row `c`. */
export function leavesSql(withChildren: string): string {
  return `case when c.relkind = 'p' or ${withChildren} then (${PARTITIONS}) else json_build_array(${leafSql('c', `'restrictions', 0`)}) end`;
}

/**
 * Describes those of the relations that exist. It takes no lock on them, so one table under a migration does not
 * stall the reading of all. The search path must be pg_catalog alone.
 */
export function shapesQuery(names: readonly RelationName[]): Query<Shape> {
  const schemas = names.map(({ schema }) => schema);
  const tables = names.map(({ name }) => name);
  const choices = names.map((name) => name.withChildren ?? 'null');
  const withChildren = `(c.relkind = 'r' and coalesce(wanted.children, family.hypertable))`;
  return `
    select c.oid, n.nspname as schema, c.relname as name, c.relkind as kind, c.relispopulated as populated,
           family.children as "hasChildren", family.hypertable, ${withChildren} as "withChildren",
           has_schema_privilege(n.oid, 'usage') as "schemaUsable", has_table_privilege(c.oid, 'select') as readable,
           coalesce(has_column_privilege(c.oid, -1::int2, 'select')
             and has_column_privilege(c.oid, -2::int2, 'select'), false) as "systemColumns",
           row_security_active(c.oid) as "rowSecurity",
           (${COLUMNS}) as columns, (${INDEXES}) as indexes, ${leavesSql(withChildren)} as leaves
    from unnest(${arrayLiteral(schemas, 'name')},
                ${arrayLiteral(tables, 'name')}, '{${choices.join()}}'::bool[]) wanted(schema, name, children)
    join pg_namespace n on n.nspname = wanted.schema,
    lateral (select * from pg_class where relname = wanted.name and relnamespace = n.oid offset 0) c,
    lateral (select count(*) > 0 as children, coalesce(bool_or(${IS_CHUNK}), false) as hypertable
      from pg_inherits where inhparent = c.oid and c.relkind = 'r') family,
    -- PostgreSQL 18 can mark a column NOT NULL without checking the rows that it has.
    lateral (select array(select conkey[1] from pg_constraint
      where conrelid = c.oid and contype = 'n' and not convalidated) as columns offset 0) unproven
    where c.relkind in ('r', 'p', 'm', 'v', 'f')`;
}

/** Reads the expressions of a table's generated columns, which locks it. The search path must be pg_catalog alone. */
export function generationsQuery({ oid }: Shape): Query<{ name: string; sql: string }> {
  return `select attname as name, pg_get_expr(adbin, adrelid) as sql
          from pg_attribute join pg_attrdef on adrelid = attrelid and adnum = attnum
          where attrelid = ${oid} and attgenerated <> ''`;
}

/** Finds a relation among many by its name. */
export function byName<T extends QualifiedName>(items: readonly T[]): (name: QualifiedName) => T | undefined {
  const found = new Map(items.map((item) => [qualified(item), item]));
  return (name) => found.get(qualified(name));
}

/** Whether the rows of the relation's partitions or children count as its own. */
export function hasParts({ kind, withChildren }: Pick<Shape, 'kind' | 'withChildren'>): boolean {
  return kind === 'p' || withChildren;
}

/** The relation as a statement names it. Its inheritance children are left out, unless it is taken `withChildren`. */
export function ownRows(relation: QualifiedName & Pick<Shape, 'kind' | 'withChildren'>): string {
  return `${hasParts(relation) ? '' : 'only '}${qualified(relation)}`;
}

/** SQL for a table `t` with a row for each relation: `leaves` are the oids of its leaves, and `n` is its position. */
export function leavesTable(shapes: readonly Shape[]): string {
  const leaves = shapes.map((shape) => `{${shape.leaves.map(({ oid }) => oid).join()}}`);
  return `unnest(${arrayLiteral(leaves)}) with ordinality t(leaves, n)`;
}

/** A text that changes when the relation's rows are rewritten or truncated, and so may have moved. */
export function filenodesOf({ leaves }: Shape): string {
  return leaves.map(({ filenode }) => filenode).join();
}

/** The columns that a statement can write, as the server does not compute them. */
export function ungeneratedColumns({ columns }: Shape): Column[] {
  return columns.filter(({ generated }) => !generated);
}

/** The table's unique indexes on just these columns, in any order. */
export function uniqueOn(shape: Shape, columns: readonly string[]): Index[] {
  return shape.indexes.filter(
    ({ uniqueColumns, finer }) =>
      !finer && uniqueColumns?.length === columns.length && columns.every((name) => uniqueColumns.includes(name)),
  );
}
