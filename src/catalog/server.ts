import { SslrError } from '../errors.js';
import { hasCode, UNDEFINED_FUNCTION, type Side } from '../pg/codes.js';
import { firstOf, type Query } from '../pg/session.js';
import { CALLABLE, featureSql, tryFeatures, type Ask, type Feature } from './features.js';

/** What holds for a whole database. */
export interface Server {
  version: number;
  database: string;
  databaseOid: number;
  /** To the microsecond, so it tells two running servers apart where a clone shares all else. */
  startedAt: string;
  role: string;
  encoding: string;
  /** The default collation's provider and locale. */
  locale: string;
  timeZone: string;
  /** The role's own search path, then the schemas of extensions, where their types' operators are. */
  searchPath: string[];
  standby: boolean;
  /** It has a publication, and one that takes in a table as soon as it is made. */
  publishes: boolean;
  publishesNewTables: boolean;
  /** The optional functions that the role is granted, and the features that have been seen to work. */
  callable: string[];
  features: Feature[];
  /** What the built-in hashes make of fixed values. They depend on the machine's byte order. */
  hashSample: string;
}

/** Must run before the transaction's settings are made, to see the role's own. */
export const SERVER_QUERY: Query<Omit<Server, 'features'>> = `
  select pg_catalog.current_setting('server_version_num')::int as version,
         d.datname as database, d.oid as "databaseOid", current_user as role,
         extract(epoch from pg_catalog.pg_postmaster_start_time())::text as "startedAt",
         pg_catalog.getdatabaseencoding() as encoding,
         pg_catalog.concat_ws(' ', coalesce(j.d ->> 'datlocprovider', 'c'),
           coalesce(j.d ->> 'datlocale', j.d ->> 'daticulocale', d.datcollate::text), j.d ->> 'daticurules') as locale,
         pg_catalog.current_setting('TimeZone') as "timeZone",
         pg_catalog.to_json(pg_catalog.current_schemas(false) || array(
           select distinct n.nspname from pg_catalog.pg_extension e
           join pg_catalog.pg_namespace n on n.oid = e.extnamespace order by 1)) as "searchPath",
         pg_catalog.pg_is_in_recovery() as standby,
         exists (select from pg_catalog.pg_publication) as publishes,
         exists (select from pg_catalog.pg_publication where puballtables) or exists (select from pg_catalog.pg_depend
           where classid = pg_catalog.to_regclass('pg_catalog.pg_publication_namespace')) as "publishesNewTables",
         pg_catalog.to_json(${CALLABLE}) as callable,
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

/** What works on a server holds until it restarts or is promoted. */
export function isSameServer(known: Server, now: Omit<Server, 'features'>): boolean {
  return (
    known.startedAt === now.startedAt &&
    known.standby === now.standby &&
    String(known.callable) === String(now.callable)
  );
}

/** `known` is what an earlier call gave, and spares trying the features again. */
export async function readServer(side: Side, ask: Ask, known?: Server): Promise<Server> {
  const servers = await ask(SERVER_QUERY).catch(async (error: unknown) => {
    // The query's newest functions came with 11.
    if (hasCode(error, UNDEFINED_FUNCTION)) refuseOld(side, firstOf(await ask(VERSION_QUERY)));
    throw error;
  });
  const server = firstOf(servers);
  refuseOld(side, server);
  const features =
    known && isSameServer(known, server) ? known.features : await tryFeatures(side, server.callable, ask);
  return { ...server, features };
}

export function systemIdSql(server: Server): string {
  return featureSql(server, 'systemId');
}
