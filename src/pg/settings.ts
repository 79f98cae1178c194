import { literal } from './quote.js';

export type Settings = Record<string, string>;

/** With these, both servers spell a value alike and read back what the other wrote. */
const EXACT_VALUES: Settings = {
  // No field order: ISO output needs none, and a filter's dates are read in the source's own.
  DateStyle: 'ISO',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  extra_float_digits: '3',
  bytea_output: 'hex',
  array_nulls: 'on',
  xmloption: 'content',
  lc_monetary: 'C',
  quote_all_identifiers: 'off',
};

const COMMON: Settings = {
  ...EXACT_VALUES,
  search_path: 'pg_catalog',
  row_security: 'off',
  statement_timeout: '0',
  jit: 'off',
  // sslr reads runs of neighbouring keys and pages; at the default cost the planner would scan whole tables for them.
  random_page_cost: '1.1',
  enable_tidscan: 'on',
};

export const SOURCE_SETTINGS: Settings = {
  ...COMMON,
  max_parallel_workers_per_gather: '0',
  lock_timeout: '100ms',
  // Frees the snapshot and locks of a client that vanished. A live one speaks twice a second.
  idle_in_transaction_session_timeout: '10s',
};

export const TARGET_SETTINGS: Settings = {
  ...COMMON,
  lock_timeout: '60s',
  idle_in_transaction_session_timeout: '0',
};

/** One statement that makes the settings until the end of the transaction. */
export function setLocal(settings: Settings): string {
  const calls = Object.entries(settings).map(
    ([name, value]) => `pg_catalog.set_config(${literal(name)}, ${literal(value)}, true)`,
  );
  return `select ${calls.join(', ')}`;
}

/** Makes a setting that older servers lack. */
export function setIfKnown(name: string, value: string, scope: 'local' | 'session'): string {
  return `case when pg_catalog.current_setting(${literal(name)}, true) is not null
    then pg_catalog.set_config(${literal(name)}, ${literal(value)}, ${scope === 'local'}) end`;
}

/** The statement that every transaction starts with. */
export function transactionSettings(settings: Settings): string {
  return `${setLocal(settings)}, ${setIfKnown('transaction_timeout', '0', 'local')}`;
}
