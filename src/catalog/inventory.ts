import type { Query } from '../pg/session.js';
import type { Ask } from './features.js';
import { collationSql } from './shape.js';
import { madeByUser, MINOR_CATALOGS, withUserObjects, type Ignored } from './user-objects.js';

/** One object of a database's schema. It is spelled alike on every supported version, as far as they allow. */
export interface Item {
  kind: string;
  name: string;
  /** The relation or type that the object is part of, spelled as in the `name` of that relation or type. */
  within: string | null;
  definition: string;
  /** Statements that make the object where it is lacking, that give it this definition, and that remove it. */
  add?: string;
  alter?: string;
  drop?: string;
  /** For an index or a partition: the index or table at the top of its tree. An index can be that itself. */
  root?: string;
  /** For a column or an identity: the column's name, as SQL writes it. */
  column?: string;
  /** For a constraint: it comes from a parent table, or the rows have not been checked against it. */
  isInherited?: true;
  isUnvalidated?: true;
  /** For a check: it calls a function of the user's that may read other tables. */
  callsFunction?: true;
}

/** The parts of a query for one kind of item. Each is SQL, and `from` is all that follows that word. */
type Part = Partial<Record<keyof Item, string>> & { from: string };

/** Before PostgreSQL 18 a NOT NULL is no row of pg_constraint, and is always validated. */
const IS_NOT_NULL = `attnotnull and not exists (
  select from pg_constraint where conrelid = attrelid and contype = 'n' and conkey[1] = attnum and not convalidated)`;

const COLUMN_TYPE = `concat(format_type(atttypid, atttypmod), ' collate ' || ${collationSql('attcollation')})`;
const GENERATION = `(select pg_get_expr(adbin, adrelid, true) from pg_attrdef where attgenerated <> '' and adrelid = attrelid and adnum = attnum)`;
const OF_A_COLUMN = { name: `format('of %s.%I', label, attname)`, within: 'label' };
const OF_A_DOMAIN = { within: 'oid::regtype::text' };
const OF_A_TABLE = { name: `'of ' || label`, within: 'label' };

/**
 * Gives, for each row to its left in FROM, that one's rows in a catalog, through the catalog's index. The catalogs of a new database
 * have no statistics, and a plain join of thousands of tables can take minutes there.
 */
function withRows(catalog: string, alias: string, condition: string): string {
  return `lateral (select tableoid, * from ${catalog} where ${condition} offset 0) ${alias}`;
}

function alterColumn(action: string, table = 'label'): string {
  return `format('alter table %s alter %I %s', ${table}, attname, ${action})`;
}

const TYPES: Part[] = [
  {
    kind: `'type'`,
    name: 't.oid::regtype::text',
    definition: `case typtype
      when 'e' then (select concat('enum ', string_agg(quote_literal(enumlabel), ', ' order by enumsortorder)) from pg_enum where enumtypid = t.oid)
      when 'd' then 'domain over ' || format_type(typbasetype, typtypmod)
      when 'c' then (select string_agg(format('%I %s', attname, format_type(atttypid, atttypmod)), ', ' order by attnum)
                     from pg_attribute where attrelid = typrelid and not attisdropped)
      else (select 'range of ' || rngsubtype::regtype from pg_range where rngtypid = t.oid) end`,
    from: 'types t',
  },
  {
    ...OF_A_DOMAIN,
    kind: `'default'`,
    name: `'of ' || oid::regtype`,
    definition: 'pg_get_expr(typdefaultbin, 0, true)',
    add: `format('alter domain %s set default %s', oid::regtype, pg_get_expr(typdefaultbin, 0))`,
    drop: `format('alter domain %s drop default', oid::regtype)`,
    from: 'types where typdefaultbin is not null',
  },
  {
    ...OF_A_DOMAIN,
    kind: `'constraint'`,
    name: `'NOT NULL of ' || oid::regtype`,
    add: `format('alter domain %s set not null', oid::regtype)`,
    drop: `format('alter domain %s drop not null', oid::regtype)`,
    from: 'types where typnotnull',
  },
];

const RELATIONS: Part[] = [
  {
    kind: `'relation'`,
    name: 'label',
    definition: `concat(
      case relkind when 'r' then 'table' when 'p' then 'table partitioned by ' || pg_get_partkeydef(oid) when 'v' then 'view'
        when 'm' then 'materialized view' when 'f' then 'foreign table' else 'sequence' end,
      case when relkind = 'r' and relpersistence = 'u' then ', unlogged' end,
      ' under ' || parents, ' ' || pg_get_expr(relpartbound, oid, true),
      case when relkind = 'v' then (select ' with ' || string_agg(o, ', ' order by o) from unnest(reloptions) o) end,
      ' ' || limits)`,
    alter: `case relkind when 'S' then format('alter sequence %s %s start %s', label, limits, seqstart)
      when 'r' then format('alter table %s set %slogged', label, case when relpersistence = 'u' then 'un' end) end`,
    drop: `case when relispartition then format('alter table %s detach partition %s', parents, label) end`,
    root: `case when relispartition then pg_partition_root(oid)::text end`,
    from: `relations r left join ${withRows('pg_sequence', 's', 'seqrelid = r.oid')} on true, lateral (select
      (select string_agg(inhparent::regclass::text, ', ' order by inhseqno) from pg_inherits where inhrelid = r.oid) as parents,
      'as ' || seqtypid::regtype || format(' minvalue %s maxvalue %s increment %s cache %s %scycle', seqmin, seqmax, seqincrement, seqcache,
        case when not seqcycle then 'no ' end) as limits) facts`,
  },
  { ...OF_A_TABLE, kind: `'query'`, definition: 'pg_get_viewdef(oid)', from: `relations where relkind in ('v', 'm')` },
  {
    kind: `'column'`,
    name: `format('%s.%I', label, attname)`,
    within: 'label',
    column: 'quote_ident(attname)',
    definition: `concat(${COLUMN_TYPE}, ' generated as ' || ${GENERATION})`,
    add: `case when attinhcount = 0 then format('alter table %s add %I %s%s', label, attname, ${COLUMN_TYPE},
      ' generated always as (' || ${GENERATION} || case attgenerated when 's' then ') stored' else ') virtual' end)
      -- Only a column without a NULL can become an identity. A sync brings its values.
      || case when attidentity = '' then '' else ' not null default 0; ' || ${alterColumn(`'drop default'`)} end end`,
    alter: `case when attinhcount = 0 and attgenerated = '' then ${alterColumn(
      `format('type %s using %I::%s', ${COLUMN_TYPE}, attname, format_type(atttypid, atttypmod))`,
    )} end`,
    drop: `case when attinhcount = 0 then format('alter table %s drop %I', label, attname) end`,
    from: 'columns',
  },
  {
    ...OF_A_TABLE,
    kind: `'column order'`,
    definition: `string_agg(quote_ident(attname), ', ' order by attnum)`,
    from: 'columns where not inherited group by label',
  },
  {
    ...OF_A_COLUMN,
    kind: `'NOT NULL'`,
    add: alterColumn(`'set not null'`),
    drop: alterColumn(`'drop not null'`),
    from: `columns where ${IS_NOT_NULL}`,
  },
  {
    ...OF_A_COLUMN,
    kind: `'identity'`,
    column: 'quote_ident(attname)',
    definition: `case attidentity when 'a' then 'always' else 'by default' end`,
    alter: alterColumn(`case attidentity when 'a' then 'set generated always' else 'set generated by default' end`),
    drop: alterColumn(`'drop identity'`),
    // From PostgreSQL 17 on, a partition shows its table's identity as its own.
    from: `columns where attidentity <> '' and not relispartition`,
  },
  {
    ...OF_A_COLUMN,
    kind: `'default'`,
    definition: 'pg_get_expr(adbin, adrelid, true)',
    add: alterColumn(`'set default ' || pg_get_expr(adbin, adrelid)`, `'only ' || label`),
    drop: alterColumn(`'drop default'`, `'only ' || label`),
    from: `columns, ${withRows('pg_attrdef', 'd', 'adrelid = attrelid and adnum = attnum')} where attgenerated = ''`,
  },
];

const CONSTRAINTS: Part[] = [
  {
    kind: `case when contype = 'f' then 'foreign key' else 'constraint' end`,
    name: `format('%I of %s', conname, o.label)`,
    within: 'o.label',
    definition: `regexp_replace(pg_get_constraintdef(k.oid, true), ' NOT VALID$', '')`,
    add: `format('alter %s %s add constraint %I %s', o.word, o.label, conname, pg_get_constraintdef(k.oid))`,
    alter: `format('alter %s %s validate constraint %I', o.word, o.label, conname)`,
    drop: `format('alter %s %s drop constraint if exists %I', o.word, o.label, conname)`,
    isInherited: 'nullif(coninhcount > 0, false)',
    isUnvalidated: 'nullif(not convalidated, false)',
    callsFunction: `(select true from pg_depend join pg_proc p on p.oid = refobjid
      where classid = k.tableoid and objid = k.oid and refclassid = p.tableoid and contype = 'c' and conrelid <> 0
        and provolatile <> 'i' and (p.tableoid, p.oid) not in (select * from members) limit 1)`,
    from: `(select oid, 0::oid, 'table', label from relations union all select 0, oid, 'domain', oid::regtype::text from types)
        o(relation, type, word, label), ${withRows('pg_constraint', 'k', 'conrelid = o.relation and contypid = o.type')}
      where (contype in ('c', 'f') or contype = 'n' and not convalidated) and conparentid = 0`,
  },
  {
    kind: `'index'`,
    name: 'indexrelid::regclass::text',
    within: 'label',
    definition: `concat(pg_get_indexdef(indexrelid, 0, true), ', as ' || pg_get_constraintdef(k.oid, true),
      ', under ' || nullif(top, indexrelid)::regclass, case when not indisvalid then ', INVALID' end)`,
    add: `case when relkind <> 'p' and top = indexrelid then coalesce(
      'alter table ' || label || ' add constraint ' || quote_ident(conname) || ' ' || pg_get_constraintdef(k.oid), pg_get_indexdef(indexrelid)) end`,
    drop: `coalesce((select format('alter table %s drop constraint %I', conrelid::regclass, conname) from pg_constraint
      where conrelid = (select indrelid from pg_index where indexrelid = top) and conindid = top and contype in ('p', 'u', 'x')), 'drop index ' || top::regclass)`,
    root: 'top::regclass::text',
    from: `relations r cross join ${withRows('pg_index', 'i', 'indrelid = r.oid')}
      left join ${withRows('pg_constraint', 'k', `conrelid = r.oid and conindid = indexrelid and contype in ('p', 'u', 'x')`)} on true,
      coalesce(pg_partition_root(indexrelid)::oid, indexrelid) top`,
  },
];

const BEHAVIOUR: Part[] = [
  {
    kind: `'trigger'`,
    name: `format('%I of %s', tgname, label)`,
    within: 'label',
    definition: 'pg_get_triggerdef(oid, true)',
    add: 'pg_get_triggerdef(oid)',
    drop: `format('drop trigger %I on %s', tgname, label)`,
    from: 'triggers where not "isCopy"',
  },
  {
    kind: `'trigger state'`,
    name: `format('%I of %s', tgname, label)`,
    within: 'label',
    definition: 'state',
    add: `format('alter table only %s %s trigger %I', label, state, tgname)`,
    from: `triggers, lateral (select case tgenabled when 'O' then 'enable' when 'A' then 'enable always'
      when 'R' then 'enable replica' else 'disable' end) s(state)
      where not "isCopy" or tgname in (select tgname from pg_trigger where tgenabled <> 'O')`,
  },
  {
    kind: `'rule'`,
    name: `format('%I of %s', rulename, label)`,
    within: 'label',
    definition: 'pg_get_ruledef(w.oid, true)',
    drop: `format('drop rule %I on %s', rulename, label)`,
    from: `relations r, ${withRows('pg_rewrite', 'w', 'ev_class = r.oid')} where rulename <> '_RETURN'`,
  },
  {
    ...OF_A_TABLE,
    kind: `'row security'`,
    add: `format('alter table %s enable row level security', label)`,
    drop: `format('alter table %s disable row level security', label)`,
    from: 'relations where relrowsecurity',
  },
  {
    ...OF_A_TABLE,
    kind: `'forced row security'`,
    add: `format('alter table %s force row level security', label)`,
    drop: `format('alter table %s no force row level security', label)`,
    from: 'relations where relforcerowsecurity',
  },
  {
    kind: `'policy'`,
    name: `format('%I of %s', polname, label)`,
    within: 'label',
    definition: `concat_ws(' ', polcmd, case when not polpermissive then 'restrictive' end,
      (select 'to ' || string_agg(role::regrole::text, ', ' order by role::regrole::text collate "C") from unnest(polroles) role where role <> 0),
      'using ' || pg_get_expr(polqual, polrelid, true), 'with check ' || pg_get_expr(polwithcheck, polrelid, true))`,
    drop: `format('drop policy %I on %s', polname, label)`,
    from: `relations r, ${withRows('pg_policy', 'p', 'polrelid = r.oid')}`,
  },
  {
    kind: `'function'`,
    name: 'p.oid::regprocedure::text',
    definition: `concat_ws(' ', prokind, prorettype::regtype, proretset, provolatile, proisstrict, prosecdef,
      proconfig, proargnames, pg_get_expr(proargdefaults, 0, true),
      (select concat_ws(' ', aggtransfn, aggfinalfn, aggtranstype::regtype, agginitval) from pg_aggregate where aggfnoid = p.oid),
      case when prosrc = '' then substring(pg_get_functiondef(p.oid) from '\\n(?:BEGIN ATOMIC|RETURN ).*')
        else encode(sha256(convert_to(prosrc, 'UTF8')), 'hex') end)`,
    drop: `'drop routine ' || p.oid::regprocedure`,
    from: 'functions p',
  },
  {
    kind: `'event trigger'`,
    name: 'quote_ident(evtname)',
    definition: `concat_ws(' ', evtevent, evtfoid::regproc, evttags)`,
    from: `pg_event_trigger where (tableoid, oid) not in (select * from members)
      and (select pronamespace from pg_proc where oid = evtfoid) in (select oid from spaces)`,
  },
];

const NAMED_ONLY: Part[] = [
  { kind: `'schema'`, name: 'oid::regnamespace::text', from: 'spaces' },
  // A source may have pg_visibility only for the sake of the cutover.
  { kind: `'extension'`, name: 'extname::text', from: `pg_extension where extname <> 'pg_visibility'` },
  { kind: `'publication'`, name: 'quote_ident(pubname)', from: 'pg_publication' },
  ...MINOR_CATALOGS.map(([catalog, prefix]) => ({
    kind: 'i.type',
    name: 'i.identity',
    from: `${catalog} o, pg_identify_object(o.tableoid, o.oid, 0) i where ${madeByUser(catalog, 'o.oid', `${prefix}namespace`)}`,
  })),
];

function partQuery({ from, kind, name, within = 'null', definition = `''`, ...more }: Part): string {
  const fields = Object.entries(more).map(([field, sql]) => `'${field}', ${sql}`);
  return `select (${kind})::text, (${name})::text, (${within})::text, concat(${definition}),
    json_strip_nulls(json_build_object(${fields.join(', ')})) from ${from}`;
}

type Row = Pick<Item, 'kind' | 'name' | 'within' | 'definition'> & { more: Partial<Item> };

/** Lists the objects of a database's schema. `ask` must run its query with pg_catalog alone on the search path. */
export async function listItems(ask: Ask, ignored: Ignored): Promise<Item[]> {
  const parts = [...TYPES, ...RELATIONS, ...CONSTRAINTS, ...BEHAVIOUR, ...NAMED_ONLY];
  const query: Query<Row> = `${withUserObjects(ignored)},
    columns as (
      select a.*, label, relispartition, exists (select from pg_inherits where inhrelid = r.oid) as inherited
      from relations r, ${withRows('pg_attribute', 'a', 'attrelid = r.oid and attnum > 0')} where relkind in ('r', 'p', 'f') and not attisdropped),
    triggers as (
      select g.*, label, "isCopy" from relations r, ${withRows('pg_trigger', 'g', 'tgrelid = r.oid')},
        lateral (select count(*) > 0 as "isCopy" from pg_depend where classid = g.tableoid and objid = g.oid and deptype = 'P') d
      -- Before 15, a partition's copy of a user's trigger is marked as internal.
      where not tgisinternal or "isCopy" and (tgconstraint = 0 or tgfoid >= 16384))
    select * from (${parts.map(partQuery).join('\nunion all ')}) i(kind, name, within, definition, more)
    order by name collate "C", kind`;
  return (await ask(query)).map(({ more, ...item }) => Object.assign(item, more));
}
