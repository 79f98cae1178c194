import type { Side } from './codes.js';
import { literal } from './quote.js';

export type Settings = Record<string, string>;

/** A statement's text, or settings to make until the end of the transaction. */
export type Statement = string | { local: Settings };

/** With these settings, both servers spell values and SQL alike, and each reads back what the other wrote. */
export const SPELLING: Settings = {
  // The order of the fields is not set. ISO output needs none, and a filter's dates are read in the source's own order.
  DateStyle: 'ISO',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  extra_float_digits: '3',
  bytea_output: 'hex',
  array_nulls: 'on',
  xmloption: 'content',
  lc_monetary: 'C',
  xmlbinary: 'base64',
  quote_all_identifiers: 'off',
  standard_conforming_strings: 'on',
  backslash_quote: 'safe_encoding',
};

const ESSENTIAL: Settings = { ...SPELLING, search_path: 'pg_catalog', row_security: 'off', statement_timeout: '0' };

/** From here on the settings are optional, save for `lock_timeout`: sslr does without any that a server refuses. */
const PLANNING: Settings = {
  jit: 'off',
  // sslr reads runs of neighbouring keys and pages; at the default cost the planner would scan whole tables for them.
  random_page_cost: '1.1',
  enable_tidscan: 'on',
  enable_indexscan: 'on',
  // With any other value, a GIN index would give only some of a filter's rows.
  gin_fuzzy_search_limit: '0',
  transaction_timeout: '0',
};

const ON_THE_SOURCE: Settings = {
  ...PLANNING,
  max_parallel_workers_per_gather: '0',
  // This frees the snapshot and locks of a client that vanished. A live client speaks twice a second.
  idle_in_transaction_session_timeout: '10s',
};

const ON_THE_TARGET: Settings = { ...PLANNING, idle_in_transaction_session_timeout: '0', transform_null_equals: 'off' };

/**
 * Settings for a whole session on the target. Its backend holds its tables' locks until it notices that its client is
 * gone.
 */
export const LIVENESS: Settings = {
  client_connection_check_interval: '1s',
  tcp_keepalives_idle: '20',
  tcp_keepalives_interval: '5',
  tcp_keepalives_count: '3',
  idle_session_timeout: '0',
};

const SOURCE_SETTINGS: Settings = { ...ESSENTIAL, ...ON_THE_SOURCE, lock_timeout: '100ms' };
export const TARGET_SETTINGS: Settings = { ...ESSENTIAL, ...ON_THE_TARGET, lock_timeout: '60s' };

/** Every optional setting that sslr may make, with a value to try. */
export const OPTIONAL_SETTINGS: Record<Side, Settings> = {
  source: { ...ON_THE_SOURCE, tcp_user_timeout: '31000' },
  target: { ...ON_THE_TARGET, ...LIVENESS, synchronous_commit: 'off' },
};

function setConfig(settings: [string, string][], local: boolean): string {
  const calls = settings.map(([name, value]) => `pg_catalog.set_config(${literal(name)}, ${literal(value)}, ${local})`);
  return `select ${calls.join(', ')}`;
}

/** One statement that makes essential settings until the end of the transaction. */
export function setLocal(settings: Settings): string {
  return setConfig(Object.entries(settings), true);
}

/** Statements that make the settings, less those that the server does not take. */
export function spellSettings(settings: Settings, unavailable: ReadonlySet<string>, local = true): string[] {
  const { session_replication_role: role, ...others } = settings;
  const available = Object.entries(others).filter(([name]) => !unavailable.has(name));
  // Supabase lets its administrators make this setting by SET, and not by set_config.
  const bySet = role === undefined ? [] : [`set ${local ? 'local ' : ''}session_replication_role = ${literal(role)}`];
  return [setConfig(available, local), ...bySet];
}

export function settingsStatement(side: Side, settings: Settings = {}): Statement {
  return { local: { ...(side === 'source' ? SOURCE_SETTINGS : TARGET_SETTINGS), ...settings } };
}

/** Runs queries with only pg_catalog on the search path, since only then do they spell names in full. */
export function inCatalog(settings: Settings, queries: readonly string[]): string[] {
  return [
    setLocal({ search_path: 'pg_catalog' }),
    ...queries,
    setLocal({ search_path: settings.search_path ?? 'pg_catalog' }),
  ];
}

export const BEGIN_READING = 'begin isolation level repeatable read read only';
