// From PostgreSQL 15 on, a backend reports its counters before it exits, and no report is dropped. So once the writers'
// sessions have ended, a table whose counters have not moved has not been written.
import { isDeepStrictEqual } from 'node:util';
import type { Leaf } from '../../catalog/shape.js';
import { isRefusal, type Side } from '../../pg/codes.js';
import type { Query } from '../../pg/session.js';
import { readLeafCounters, type Counters } from '../probe/index.js';
import type { Run } from '../run.js';

export interface ExactCounters {
  /** Counters can be compared only while this stays the same. */
  basis: string;
  counters: Counters;
}

/** It gives no row if some role's sessions keep no counts. A reload of the configuration may have switched them off. */
const BASIS_QUERY: Query<{ basis: string }> = `
  select concat_ws(' ', pg_postmaster_start_time(), pg_conf_load_time(), pg_stat_get_db_stat_reset_time(oid)) as basis
  from pg_database d where datname = current_database() and current_setting('server_version_num')::int >= 150000
    and not exists (select from pg_db_role_setting, unnest(setconfig) setting
                    where setdatabase in (0, d.oid) and setting like 'track_counts=%')`;

/** Gives undefined where the server's counters could never be relied on. */
export async function readExactCounters(
  run: Run,
  side: Side,
  leaves: readonly Leaf[],
): Promise<ExactCounters | undefined> {
  const readBasis = async () => (await run.ask(side, BASIS_QUERY))[0]?.basis;
  try {
    const [basis, counters] = [await readBasis(), await readLeafCounters(run, side, leaves)];
    const isSound = basis !== undefined && counters.size > 0 && basis === (await readBasis());
    return isSound ? { basis, counters } : undefined;
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return undefined;
  }
}

/** Whether the table or partition has been written between the two readings, or they cannot tell. */
export function mayHaveChanged(
  { oid }: Leaf,
  before: ExactCounters | undefined,
  now: ExactCounters | undefined,
): boolean {
  const counts = before?.counters.get(oid);
  return !counts || before?.basis !== now?.basis || !isDeepStrictEqual(counts, now?.counters.get(oid));
}
