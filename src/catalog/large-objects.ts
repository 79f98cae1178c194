import { identifier } from '../pg/quote.js';
import type { Query } from '../pg/session.js';

/** The modes of `lo_open`. */
const LO_READ = 0x40000;
export const LO_WRITE = 0x20000;

export interface LargeObject {
  oid: number;
  /** The size, or null if the role may not read the object. */
  bytes: number | null;
  owner: string;
  /** The grants to roles other than the owner. A null grantee is PUBLIC. */
  grants: { privilege: string; grantee: string | null }[];
}

/** A condition on pg_largeobject_metadata that holds for the objects that the role may read. */
export const MAY_READ = `current_setting('is_superuser')::bool or current_setting('lo_compat_privileges')::bool
    or exists (select from aclexplode(coalesce(lomacl, acldefault('L', lomowner)))
               where privilege_type = 'SELECT' and (grantee = 0 or pg_has_role(grantee, 'usage')))`;

/** Lists large objects in the order of their oids. An object that the role may not read causes no error. */
export function largeObjectsQuery(where: string, limit: number | 'all'): Query<LargeObject> {
  return `
    select m.oid::int8::float8 as oid, pg_get_userbyid(lomowner) as owner,
           case when ${MAY_READ} then lo_lseek64(lo_open(m.oid, ${LO_READ}), 0, 2)::float8 end as bytes,
           (select coalesce(json_agg(g order by grantee, privilege), '[]') from (
              select distinct privilege_type as privilege, pg_get_userbyid(nullif(grantee, 0)) as grantee
              from aclexplode(lomacl) where grantee <> lomowner) g) as grants
    from (select * from pg_largeobject_metadata where ${where} order by oid limit ${limit}) m order by m.oid`;
}

/** The roles that a session can name, and whether it may hand an object to each. */
export const ROLES_QUERY: Query<{ name: string; member: boolean }> =
  `select rolname as name, pg_has_role(oid, 'usage') as member from pg_roles`;

export type Roles = ReadonlyMap<string, boolean>;

/**
 * Statements that give the target's object the owner and grants of the source's, as far as the target's roles allow.
 */
export function accessStatements(source: LargeObject, target: LargeObject | undefined, roles: Roles): string[] {
  const lacking = (from: LargeObject | undefined, other: LargeObject | undefined) =>
    (from?.grants ?? [])
      .filter((grant) => !other?.grants.some((each) => JSON.stringify(each) === JSON.stringify(grant)))
      .filter(({ grantee }) => grantee === null || roles.has(grantee))
      .map(({ privilege, grantee }) => ({
        what: `${privilege} on large object ${source.oid}`,
        who: grantee === null ? 'public' : identifier(grantee),
      }));
  const handOver = source.owner !== target?.owner && roles.get(source.owner) === true;
  return [
    ...(handOver ? [`alter large object ${source.oid} owner to ${identifier(source.owner)}`] : []),
    ...lacking(target, source).map(({ what, who }) => `revoke ${what} from ${who}`),
    ...lacking(source, target).map(({ what, who }) => `grant ${what} to ${who}`),
  ];
}
