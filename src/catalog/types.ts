import { arrayLiteral, type QualifiedName } from '../pg/quote.js';
import type { Query } from '../pg/session.js';
import type { Ask } from './features.js';
import { collationSql } from './shape.js';

export interface Attribute {
  number: number;
  name: string;
  type: string;
  collation: string | null;
}

/** A type that is not built in. */
export interface TypeDefinition extends QualifiedName {
  oid: number;
  sql: string;
  kind: 'array' | 'base' | 'composite' | 'domain' | 'enum' | 'multirange' | 'range';
  extension: { name: string; schema: string } | null;
  /** The types that this type is made of. */
  needs: number[];
  /** Whether the type is a composite that is a table's row type. */
  ofTable: boolean;
  labels: { oid: number; label: string }[];
  /** The labels that were made together with the type, and have not been renamed since. */
  firstLabels: string[];
  attributes: Attribute[];
  /** A domain's base type, or a range's subtype. */
  base: string | null;
  collation: string | null;
  rangeOptions: string[];
  multirange: string | null;
}

/** Objects below this oid come with every cluster. */
const FIRST_USER_OID = 16384;

function definitionsQuery(oids: string): Query<TypeDefinition> {
  return `
    select t.oid, n.nspname as schema, t.typname as name, format_type(t.oid, null) as sql,
           case when t.typtype = 'b' and t.typelem <> 0 and t.typlen = -1 then 'array'
             else case t.typtype when 'c' then 'composite' when 'd' then 'domain' when 'e' then 'enum'
               when 'r' then 'range' when 'm' then 'multirange' else 'base' end end as kind,
           (select json_build_object('name', e.extname, 'schema', e.extnamespace::regnamespace)
            from pg_depend d join pg_extension e on e.oid = d.refobjid
            where d.classid = 'pg_type'::regclass and d.objid = t.oid and d.deptype = 'e') as extension,
           to_json(array(
             select x::int8 from unnest(array[t.typelem, t.typbasetype, r.rngsubtype]) x where x <> 0
             union select atttypid::int8 from pg_attribute where attrelid = t.typrelid and attnum > 0 and not attisdropped
             union select rngtypid::int8 from pg_range m where to_jsonb(m) ->> 'rngmultitypid' = t.oid::text
             order by 1)) as needs,
           exists (select from pg_class where oid = t.typrelid and relkind <> 'c') as "ofTable",
           (select coalesce(json_agg(json_build_object('oid', oid::int8, 'label', enumlabel) order by enumsortorder), '[]')
            from pg_enum where enumtypid = t.oid) as labels,
           -- The array type's dependency is written when the type is made, and no rename touches it.
           to_json(array(select enumlabel from pg_enum e join pg_depend d on d.xmin = e.xmin
                         where enumtypid = t.oid and d.classid = 'pg_type'::regclass and d.objid = t.typarray
                           and d.deptype = 'i' order by enumsortorder)) as "firstLabels",
           (select coalesce(json_agg(x order by number), '[]') from (
              select attnum as number, attname as name, format_type(atttypid, atttypmod) as type,
                     ${collationSql('attcollation')} as collation
              from pg_attribute where attrelid = t.typrelid and attnum > 0 and not attisdropped) x) as attributes,
           case t.typtype when 'd' then format_type(t.typbasetype, t.typtypmod)
             when 'r' then format_type(r.rngsubtype, null) end as base,
           ${collationSql('coalesce(r.rngcollation, t.typcollation)')} as collation,
           to_json(array(
             select format('subtype_opclass = %s.%I', opcnamespace::regnamespace, opcname)
             from pg_opclass where oid = r.rngsubopc and not opcdefault
             union all select format('subtype_diff = %s', r.rngsubdiff)
             where r.rngsubdiff::oid between 1 and ${FIRST_USER_OID - 1})) as "rangeOptions",
           format_type((to_jsonb(r) ->> 'rngmultitypid')::oid, null) as multirange
    from pg_type t join pg_namespace n on n.oid = t.typnamespace left join pg_range r on r.rngtypid = t.oid
    where t.oid = any (${oids}) order by t.oid`;
}

/** The search path must be pg_catalog alone. */
export function typesQuery(oids: readonly number[]): Query<TypeDefinition> {
  return definitionsQuery(arrayLiteral(oids.map(String), 'oid'));
}

export function namedTypesQuery(names: readonly string[]): Query<TypeDefinition> {
  return definitionsQuery(`array(select to_regtype(name)::oid from unnest(${arrayLiteral(names)}) name)`);
}

/** Reads the types, and those that they are made of, a level at a time. */
export async function readTypes(oids: readonly number[], ask: Ask): Promise<Map<number, TypeDefinition>> {
  const types = new Map<number, TypeDefinition>();
  for (let wanted = oids; ;) {
    const unknown = [...new Set(wanted)].filter((oid) => oid >= FIRST_USER_OID && !types.has(oid));
    if (unknown.length === 0) return types;
    const found = await ask(typesQuery(unknown));
    for (const type of found) types.set(type.oid, type);
    wanted = found.flatMap(({ needs }) => needs);
  }
}

/** The types of `oids` and those that they are made of. Each type comes after its parts. */
export function typesInOrder(oids: readonly number[], types: ReadonlyMap<number, TypeDefinition>): TypeDefinition[] {
  const ordered = new Set<TypeDefinition>();
  const visit = (oid: number) => {
    const type = types.get(oid);
    if (type === undefined || ordered.has(type)) return;
    type.needs.forEach(visit);
    ordered.add(type);
  };
  oids.forEach(visit);
  return [...ordered];
}

/** The type under any domains. */
export function baseType(type: string, oid: number, types: ReadonlyMap<number, TypeDefinition>): string {
  const { kind, base = null, needs = [] } = types.get(oid) ?? {};
  return kind === 'domain' && base !== null ? baseType(base, needs.at(-1) ?? 0, types) : type;
}

/** Each extension of a database, with its schema as SQL writes it. */
export const EXTENSIONS_QUERY: Query<{ name: string; schema: string }> =
  'select extname as name, extnamespace::regnamespace::text as schema from pg_extension';

export type Respell = (type: string) => string;

/** Respells a source type for a target that has the type's extension in another schema. */
export function respeller(types: readonly TypeDefinition[], targetExtensions: ReadonlyMap<string, string>): Respell {
  return (type) => {
    const bare = type.replace(/(\([^()"]*\))?(\[\])?$/, '');
    const extension = types.find(({ sql }) => sql === bare)?.extension;
    const schema = extension && targetExtensions.get(extension.name);
    return schema && type.startsWith(`${extension.schema}.`) ? schema + type.slice(extension.schema.length) : type;
  };
}
