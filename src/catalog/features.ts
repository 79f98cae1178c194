// Features that a hosted service may withhold, or grant and then break. Each is tried once, and sslr can do without any
// of them.
import { SslrError } from '../errors.js';
import type { Side } from '../pg/codes.js';
import type { Query } from '../pg/session.js';

/** Each feature lists the functions that it calls, and gives its value as SQL. */
const FEATURES = {
  systemId: {
    calls: ['pg_control_system'],
    sql: '(select system_identifier::text from pg_catalog.pg_control_system())',
  },
  checkpointTimeline: {
    calls: ['pg_control_checkpoint'],
    sql: '(select timeline_id::text from pg_catalog.pg_control_checkpoint())',
  },
  walTimeline: {
    calls: ['pg_walfile_name', 'pg_current_wal_lsn'],
    sql: `case when not pg_catalog.pg_is_in_recovery()
      then pg_catalog.left(pg_catalog.pg_walfile_name(pg_catalog.pg_current_wal_lsn()), 8) end`,
  },
  statisticsReset: {
    calls: ['pg_stat_get_bgwriter_stat_reset_time'],
    sql: 'extract(epoch from pg_catalog.pg_stat_get_bgwriter_stat_reset_time())::text',
  },
  counters: {
    calls: ['pg_stat_get_tuples_inserted', 'pg_stat_get_tuples_updated', 'pg_stat_get_tuples_deleted'],
    sql: `(pg_catalog.pg_stat_get_tuples_inserted(0) + pg_catalog.pg_stat_get_tuples_updated(0)
      + pg_catalog.pg_stat_get_tuples_deleted(0))::text`,
  },
  exportSnapshot: { calls: ['pg_export_snapshot'], sql: 'pg_catalog.pg_export_snapshot()' },
  /** The features from here on are about a standby's replay, and are NULL on a primary. */
  replayedAt: {
    calls: ['pg_last_xact_replay_timestamp'],
    sql: onStandby('coalesce(pg_catalog.pg_last_xact_replay_timestamp(), pg_catalog.pg_postmaster_start_time())::text'),
  },
  replayPaused: { calls: ['pg_is_wal_replay_paused'], sql: onStandby('pg_catalog.pg_is_wal_replay_paused()::text') },
  replayBehind: {
    calls: ['pg_last_wal_receive_lsn', 'pg_last_wal_replay_lsn'],
    sql: onStandby('(pg_catalog.pg_last_wal_receive_lsn() > pg_catalog.pg_last_wal_replay_lsn())::text'),
  },
  cutOff: {
    calls: ['pg_stat_get_wal_receiver', 'pg_last_wal_receive_lsn'],
    // A read replica that shares the primary's storage has no WAL receiver, and never had one.
    sql: onStandby(`(pg_catalog.pg_last_wal_receive_lsn() is not null
      and (select pid from pg_catalog.pg_stat_get_wal_receiver()) is null)::text`),
  },
};

export type Feature = keyof typeof FEATURES;

export type Ask = <Row>(query: Query<Row>) => Promise<Row[]>;

function onStandby(sql: string): string {
  return `case when pg_catalog.pg_is_in_recovery() then ${sql} end`;
}

const FUNCTIONS = Object.values(FEATURES).flatMap(({ calls }) => calls);

/**
 * SQL for the names of the features' functions that exist and that the role may call. Asking first keeps errors out of
 * the server's log.
 */
export const CALLABLE = `array(
  select proname::text from pg_catalog.pg_proc
  where proname = any ('{${FUNCTIONS.join()}}') and pronamespace = 'pg_catalog'::regnamespace and pg_catalog.has_function_privilege(oid, 'execute'))`;

/** A feature's value as text, or NULL where the server lacks it. */
export function featureSql({ features }: { features: readonly Feature[] }, feature: Feature): string {
  return features.includes(feature) ? `(${FEATURES[feature].sql})` : 'null::text';
}

async function allWork(features: readonly Feature[], ask: Ask): Promise<boolean> {
  try {
    await ask(`select ${features.map((feature) => FEATURES[feature].sql).join(', ')}`);
    return true;
  } catch (error) {
    if (error instanceof SslrError && !error.transient) return false;
    throw error;
  }
}

/** Returns the features that work. They are tried all at once, and one by one only if that fails. */
export async function tryFeatures(side: Side, callable: readonly string[], ask: Ask): Promise<Feature[]> {
  const wanted: Feature[] = side === 'source' ? (Object.keys(FEATURES) as Feature[]) : ['systemId'];
  const granted = wanted.filter((feature) => FEATURES[feature].calls.every((name) => callable.includes(name)));
  if (await allWork(granted, ask)) return granted;
  const working: Feature[] = [];
  for (const feature of granted) if (await allWork([feature], ask)) working.push(feature);
  return working;
}
