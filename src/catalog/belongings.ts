// What a database has besides its schema and its rows: owners, privileges, roles and settings.
import { firstOf, type Query } from '../pg/session.js';
import type { Ask } from './features.js';
import { madeByUser, MINOR_CATALOGS, withUserObjects, type Ignored } from './user-objects.js';

export interface Grant {
  privilege: string;
  /** It is null for PUBLIC. */
  grantee: string | null;
  grantable: boolean;
}

/** Something that has an owner, or that privileges are granted on. */
export interface Securable {
  /** Its kind and name, which are the same on both sides. */
  title: string;
  /** The owner, or for default privileges the role that they are for. */
  owner: string;
  /** What follows ALTER to name it. It is null where it has no owner of its own. */
  alterAs: string | null;
  schema: string | null;
  /** What stands before GRANT or REVOKE, and what follows the privilege. */
  prefix: string;
  on: string | null;
  grants: Grant[];
  /** For a column or for default privileges, which are listed only once they are changed: the grants until then. */
  firstGrants: Grant[] | null;
}

export interface Role {
  name: string;
  superuser: boolean;
  login: boolean;
  bypassesRowSecurity: boolean;
  /** The session's role has its privileges, and may hand objects to it. */
  isUsable: boolean;
  isConnected: boolean;
  /** It owns the database, or something in it. */
  isOwner: boolean;
  ownsLargeObjects: boolean;
  memberOf: string[];
  /** Its settings for every database, and those for this one, each as `name=value`. */
  settings: string[];
  settingsHere: string[];
}

export interface Belongings {
  database: { name: string; connectionLimit: number; comment: string | null; settings: string[]; role: string };
  securables: Securable[];
  roles: Role[];
}

export const THE_DATABASE = 'the database';

/** Each part gives: title, owner, what follows ALTER, schema, prefix, what follows the privilege, ACL, first ACL. */
const PARTS = [
  `select '${THE_DATABASE}', datdba, format('database %I', datname), null::oid, '', format('on database %I', datname),
     coalesce(datacl, acldefault('d', datdba)), null::aclitem[] from here`,
  `select format('the schema %I', nspname), nspowner, format('schema %I', nspname), null, '', format('on schema %I', nspname),
     coalesce(nspacl, acldefault('n', nspowner)), null from spaces where ('pg_namespace'::regclass::oid, oid) not in (select * from members)`,
  // A column's sequence has its table's owner.
  `select label, relowner, case when relkind <> 'S' or not exists (
       select from pg_depend where classid = 'pg_class'::regclass and objid = r.oid and refclassid = classid and deptype in ('a', 'i'))
       then 'table ' || label end,
     relnamespace, '', case relkind when 'S' then 'on sequence ' else 'on table ' end || label,
     coalesce(relacl, acldefault(case relkind when 'S' then 's' else 'r' end::"char", relowner)), null from relations r`,
  `select format('%s.%I', label, attname), relowner, null, null, '', format('(%I) on table %s', attname, label), attacl, '{}'
   from relations r, lateral (select * from pg_attribute where attrelid = r.oid and attacl is not null and not attisdropped offset 0) a`,
  `select 'the type ' || oid::regtype, typowner, 'type ' || oid::regtype, typnamespace, '', 'on type ' || oid::regtype,
     coalesce(typacl, acldefault('T', typowner)), null from types`,
  `select 'the function ' || oid::regprocedure, proowner, 'routine ' || oid::regprocedure, pronamespace, '', 'on routine ' || oid::regprocedure,
     coalesce(proacl, acldefault('f', proowner)), null from functions`,
  `select format('the server %I', srvname), srvowner, format('server %I', srvname), null, '', format('on foreign server %I', srvname),
     coalesce(srvacl, acldefault('S', srvowner)), null from pg_foreign_server where (tableoid, oid) not in (select * from members)`,
  `select format('the publication %I', pubname), pubowner, format('publication %I', pubname), null, '', null, null, null from pg_publication`,
  `select format('the default privileges of %s for %s%s', defaclrole::regrole, objects, place), defaclrole, null, null,
     format('alter default privileges for role %s%s ', defaclrole::regrole, place), 'on ' || objects, defaclacl,
     case when defaclnamespace = 0 then acldefault(translate(defaclobjtype::text, 'S', 's')::"char", defaclrole) else '{}' end
   from pg_default_acl, lateral (select ' in schema ' || nullif(defaclnamespace, 0)::regnamespace as place,
     case defaclobjtype when 'r' then 'tables' when 'S' then 'sequences' when 'f' then 'functions' when 'T' then 'types'
       when 'n' then 'schemas' else 'large objects' end as objects) words
   where defaclnamespace = 0 or defaclnamespace in (select oid from spaces)`,
  ...MINOR_CATALOGS.map(
    ([catalog, prefix]) => `
      select concat_ws(' ', 'the', i.type, i.identity), ${prefix}owner, concat_ws(' ', replace(i.type, 'statistics object', 'statistics'), i.identity),
        ${prefix}namespace, '', null, null, null
      from ${catalog} o, pg_identify_object(o.tableoid, o.oid, 0) i where ${madeByUser(catalog, 'o.oid', `${prefix}namespace`)}`,
  ),
];

const HERE = `here as (select * from pg_database where datname = current_database())`;

/** The role pg_database_owner stands for whoever owns the database, and older servers lack it. */
function roleName(oid: string): string {
  return `case pg_get_userbyid(${oid}) when 'pg_database_owner' then (select pg_get_userbyid(datdba) from here) else pg_get_userbyid(${oid}) end`;
}

function grantsOf(acl: string): string {
  return `(select coalesce(json_agg(json_build_object('privilege', privilege_type, 'grantable', is_grantable,
      'grantee', case when grantee <> 0 then ${roleName('grantee')} end)), '[]')
    from aclexplode(nullif(${acl}, '{}')))`;
}

function securablesQuery(ignored: Ignored): Query<Securable> {
  return `${withUserObjects(ignored)}, ${HERE}
    select title, ${roleName('owner')} as owner, alter_as as "alterAs", (select nspname from pg_namespace where oid = space) as schema,
           prefix, "on", ${grantsOf('acl')} as grants, case when first is not null then ${grantsOf('first')} end as "firstGrants"
    from (${PARTS.join('\nunion all ')}) s(title, owner, alter_as, space, prefix, "on", acl, first)`;
}

function settingsOf(role: string, database: string): string {
  return `to_json(coalesce((select setconfig from pg_db_role_setting where setrole = ${role} and setdatabase = ${database}), '{}'))`;
}

export const ROLE_FACTS_QUERY: Query<Role> = `
  with ${HERE}, connected as (select distinct usesysid from pg_stat_activity where datname = current_database()),
    owners as (select distinct refobjid from pg_shdepend, here where deptype = 'o' and here.oid in (dbid, objid)),
    lo_owners as (select distinct lomowner from pg_largeobject_metadata)
  select rolname as name, rolsuper as superuser, rolcanlogin as login, rolbypassrls as "bypassesRowSecurity",
         pg_has_role(r.oid, 'usage') and pg_has_role(r.oid,
           case when current_setting('server_version_num')::int >= 160000 then 'set' else 'member' end) as "isUsable",
         exists (select from connected where usesysid = r.oid) as "isConnected",
         exists (select from owners where refobjid = r.oid) as "isOwner",
         exists (select from lo_owners where lomowner = r.oid) as "ownsLargeObjects",
         to_json(array(select distinct pg_get_userbyid(roleid) from pg_auth_members m where member = r.oid
           -- From 16 on, whoever makes a role gets a membership that only lets it administer that role.
           and coalesce((to_jsonb(m) ->> 'inherit_option')::bool or (to_jsonb(m) ->> 'set_option')::bool, true))) as "memberOf",
         ${settingsOf('r.oid', '0')} as settings, ${settingsOf('r.oid', 'here.oid')} as "settingsHere"
  from pg_roles r, here order by rolname`;

const DATABASE_QUERY: Query<Belongings['database']> = `
  select datname as name, datconnlimit as "connectionLimit", shobj_description(d.oid, 'pg_database') as comment,
         ${settingsOf('0', 'd.oid')} as settings, current_user as role
  from pg_database d where datname = current_database()`;

/** `ask` must run its queries with pg_catalog alone on the search path. */
export async function readBelongings(ask: Ask, ignored: Ignored): Promise<Belongings> {
  const database = firstOf(await ask(DATABASE_QUERY));
  return { database, securables: await ask(securablesQuery(ignored)), roles: await ask(ROLE_FACTS_QUERY) };
}
