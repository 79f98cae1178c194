import { distance } from '../nearest.js';

/** libpq's parameters, each with the environment variable that supplies it. */
export const KEYWORDS = {
  host: 'PGHOST',
  hostaddr: 'PGHOSTADDR',
  port: 'PGPORT',
  dbname: 'PGDATABASE',
  user: 'PGUSER',
  password: 'PGPASSWORD',
  passfile: 'PGPASSFILE',
  service: 'PGSERVICE',
  servicefile: 'PGSERVICEFILE',
  options: 'PGOPTIONS',
  application_name: 'PGAPPNAME',
  fallback_application_name: null,
  client_encoding: null,
  connect_timeout: 'PGCONNECT_TIMEOUT',
  target_session_attrs: 'PGTARGETSESSIONATTRS',
  load_balance_hosts: 'PGLOADBALANCEHOSTS',
  keepalives: null,
  keepalives_idle: null,
  keepalives_interval: null,
  keepalives_count: null,
  tcp_user_timeout: null,
  replication: null,
  require_auth: 'PGREQUIREAUTH',
  requirepeer: 'PGREQUIREPEER',
  channel_binding: 'PGCHANNELBINDING',
  gssencmode: 'PGGSSENCMODE',
  gsslib: null,
  gssdelegation: null,
  krbsrvname: null,
  min_protocol_version: null,
  max_protocol_version: null,
  requiressl: 'PGREQUIRESSL',
  sslmode: 'PGSSLMODE',
  sslnegotiation: 'PGSSLNEGOTIATION',
  sslcompression: null,
  sslrootcert: 'PGSSLROOTCERT',
  sslcert: 'PGSSLCERT',
  sslcertmode: 'PGSSLCERTMODE',
  sslkey: 'PGSSLKEY',
  sslpassword: 'PGSSLPASSWORD',
  sslcrl: 'PGSSLCRL',
  sslcrldir: 'PGSSLCRLDIR',
  sslsni: 'PGSSLSNI',
  ssl_min_protocol_version: 'PGSSLMINPROTOCOLVERSION',
  ssl_max_protocol_version: 'PGSSLMAXPROTOCOLVERSION',
} as const;

export type Keyword = keyof typeof KEYWORDS;
export type KeywordValues = Partial<Record<Keyword, string>>;

export function isKeyword(key: string): key is Keyword {
  return Object.hasOwn(KEYWORDS, key);
}

/** Options of other clients (pgx, Prisma, JDBC, Rails, node-postgres, Supabase), which a server would refuse. */
const FOREIGN = new Set(
  `statement_cache_mode statement_cache_capacity description_cache_capacity default_query_exec_mode
   prefer_simple_protocol min_read_buffer_size binary_parameters pgbouncer schema connection_limit socket_timeout
   statement_cache_size max_connection_lifetime max_idle_connection_lifetime currentschema preparethreshold
   rewritebatchedinserts pool encoding prepared_statements reconnect uselibpqcompat supa`.split(/\s+/),
);

export function isForeign(key: string): boolean {
  return key.startsWith('pool_') || FOREIGN.has(key.toLowerCase());
}

/**
 * The keyword that an unknown parameter was probably meant to be. The server would refuse `sslmod` too, but only
 * after the password had crossed a connection with less protection than was asked for.
 */
export function intendedKeyword(key: string): Keyword | undefined {
  const name = key.toLowerCase();
  if (name.includes('.')) return undefined;
  const near = (Object.keys(KEYWORDS) as Keyword[]).find((word) => {
    const edits = word.length > 6 ? 2 : 1;
    return Math.abs(name.length - word.length) <= edits && distance(name, word) <= edits;
  });
  return near ?? (/^(ssl|tls)|ssl$/.test(name) ? 'sslmode' : undefined);
}
