import { SslrError } from '../errors.js';
import { hasCode, UNDEFINED_FUNCTION, type Side } from '../pg/codes.js';
import { firstOf, type Query } from '../pg/session.js';
import { CALLABLE, tryFeatures, type Ask, type Feature } from './features.js';

/** Facts about a server and a database as a whole. */
export interface Server {
  version: number;
  database: string;
  databaseOid: number;
  /** The start time is exact to the microsecond, so it tells a running server from a clone that shares all else. */
  startedAt: string;
  role: string;
  encoding: string;
  /** The default collation's provider and locale. */
  locale: string;
  timeZone: string;
  /** The role's own search path, then the schemas of extensions, where their types' operators are. */
  searchPath: string[];
  standby: boolean;
  /** The database's own `default_transaction_read_only` is on, as after a cutover's freeze. */
  closed: boolean;
  /** Whether the database has a publication, and whether it has one that takes in a table as soon as it is made. */
  publishes: boolean;
  publishesNewTables: boolean;
  /** The optional functions that the role is granted, and the features that have been seen to work. */
  callable: string[];
  features: Feature[];
  /** What the built-in hashes make of fixed values. They depend on the machine's byte order. */
  hashSample: string;
  /** All sessions together can hold at least this many locks. */
  lockSlots: number;
}

export const LOCK_SLOTS = `pg_catalog.current_setting('max_locks_per_transaction')::float8
  * pg_catalog.current_setting('max_connections')::int`;

/**
 * SQL for the schemas on the role's search path. Asking for them would make a temporary schema if the path began with
 * pg_temp, so that is replaced for the rest of the transaction.
 */
export const ROLE_PATH = `(select pg_catalog.current_schemas(false) from pg_catalog.set_config('search_path',
  pg_catalog.regexp_replace(pg_catalog.current_setting('search_path'), '[[:<:]]pg_temp[[:>:]]', 'pg_catalog', 'g'), true))`;

/** This query must run before the transaction's settings are made, so that it sees the role's own settings. */
export const SERVER_QUERY: Query<Omit<Server, 'features'>> = `
  select pg_catalog.current_setting('server_version_num')::int as version,
         d.datname as database, d.oid as "databaseOid", current_user as role,
         extract(epoch from pg_catalog.pg_postmaster_start_time())::text as "startedAt",
         pg_catalog.getdatabaseencoding() as encoding,
         pg_catalog.concat_ws(' ', coalesce(j.d ->> 'datlocprovider', 'c'),
           coalesce(j.d ->> 'datlocale', j.d ->> 'daticulocale', d.datcollate::text), j.d ->> 'daticurules') as locale,
         pg_catalog.current_setting('TimeZone') as "timeZone",
         pg_catalog.to_json(${ROLE_PATH} || array(
           select distinct n.nspname from pg_catalog.pg_extension e
           join pg_catalog.pg_namespace n on n.oid = e.extnamespace order by 1)) as "searchPath",
         pg_catalog.pg_is_in_recovery() as standby,
         exists (select from pg_catalog.pg_db_role_setting where setdatabase = d.oid and setrole = 0
           and 'default_transaction_read_only=on' = any (setconfig)) as closed,
         exists (select from pg_catalog.pg_publication) as publishes,
         exists (select from pg_catalog.pg_publication where puballtables) or exists (select from pg_catalog.pg_depend
           where classid = pg_catalog.to_regclass('pg_catalog.pg_publication_namespace')) as "publishesNewTables",
         pg_catalog.to_json(${CALLABLE}) as callable, ${LOCK_SLOTS} as "lockSlots",
         pg_catalog.concat_ws(' ', pg_catalog.hashtextextended('keys, rows and ranges', 1),
           pg_catalog.hashint8extended(-81985529216486895, 1),
           pg_catalog.uuid_hash_extended('01234567-89ab-cdef-0123-456789abcdef', 1)) as "hashSample"
  from pg_catalog.pg_database d, pg_catalog.to_jsonb(d) j(d)
  where d.datname = pg_catalog.current_database()`;

const VERSION_QUERY: Query<{ version: number }> =
  `select pg_catalog.current_setting('server_version_num')::int as version`;

function refuseOld(side: Side, { version }: { version: number }): void {
  if (version >= 120000) return;
  throw new SslrError(`The ${side} runs PostgreSQL ${Math.floor(version / 10_000)}, and sslr needs 12 or later`, {
    remedy: 'Upgrade that server first.',
  });
}

/** Whether the features that were found to work still hold. They do until the server restarts or is promoted. */
export function isSameServer(known: Server, now: Omit<Server, 'features'>): boolean {
  const sameGrants = String(known.callable) === String(now.callable);
  return known.startedAt === now.startedAt && known.standby === now.standby && sameGrants;
}

/** `known` is the result of an earlier call. With it, the features need not be tried again. */
export async function readServer(side: Side, ask: Ask, known?: Server): Promise<Server> {
  const servers = await ask(SERVER_QUERY).catch(async (error: unknown) => {
    // The newest functions in the query came with PostgreSQL 11.
    if (hasCode(error, UNDEFINED_FUNCTION)) refuseOld(side, firstOf(await ask(VERSION_QUERY)));
    throw error;
  });
  const server = firstOf(servers);
  refuseOld(side, server);
  const features =
    known && isSameServer(known, server) ? known.features : await tryFeatures(side, server.callable, ask);
  return { ...server, features };
}
