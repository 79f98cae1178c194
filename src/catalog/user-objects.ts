import { arrayLiteral, literal, type QualifiedName } from '../pg/quote.js';

/** What is no part of the schema that is to be moved. */
export interface Ignored {
  /** A regular expression for the names of tables, in any schema. */
  pattern: string;
  schemas: string[];
  tables: QualifiedName[];
}

/** A condition that holds for objects that belong neither to the system nor to an extension. */
export function madeByUser(catalog: string, oid: string, namespace: string): string {
  return `${namespace} in (select oid from spaces) and ('${catalog}'::regclass::oid, ${oid}) not in (select * from members)`;
}

/**
 * A WITH clause for the user's own `spaces`, `relations`, `types` and `functions`, and for the `members` of extensions.
 * The search path must be pg_catalog alone.
 */
export function withUserObjects({ pattern, schemas, tables }: Ignored): string {
  const [theirSchemas, theirNames] = [tables.map(({ schema }) => schema), tables.map(({ name }) => name)];
  return `
    with spaces as (
      select * from pg_namespace where nspname !~ '^(pg_|information_schema$)' and nspname <> all (${arrayLiteral(schemas, 'name')})),
    members as (select classid, objid from pg_depend where deptype = 'e'),
    ignored as (
      select c.oid from unnest(${arrayLiteral(theirSchemas, 'name')}, ${arrayLiteral(theirNames, 'name')}) t(schema, name)
      join pg_namespace n on nspname = t.schema join pg_class c on relname = t.name and relnamespace = n.oid),
    relations as (
      select *, oid::regclass::text as label from pg_class
      where relkind in ('r', 'p', 'v', 'm', 'f', 'S') and relname !~ ${literal(pattern)} and oid not in (select oid from ignored)
        and ${madeByUser('pg_class', 'oid', 'relnamespace')}),
    types as (
      select * from pg_type where ${madeByUser('pg_type', 'oid', 'typnamespace')}
        and (typtype in ('e', 'd', 'r') or (select relkind from pg_class where oid = typrelid) = 'c')),
    functions as (
      select * from pg_proc p where ${madeByUser('pg_proc', 'oid', 'pronamespace')}
        and not exists (select from pg_depend where classid = 'pg_proc'::regclass and objid = p.oid and deptype = 'i'))`;
}

/** The catalogs of the objects in a schema that have only a name and an owner, each with the prefix of its columns. */
export const MINOR_CATALOGS = Object.entries({
  pg_collation: 'coll',
  pg_conversion: 'con',
  pg_operator: 'opr',
  pg_opclass: 'opc',
  pg_ts_config: 'cfg',
  pg_ts_dict: 'dict',
  pg_statistic_ext: 'stx',
});
