import type { Leaf } from '../../catalog/shape.js';
import type { Side } from '../../pg/codes.js';
import { oidArray } from '../../pg/quote.js';
import type { Plan } from '../../plan/plan.js';
import type { Counts } from '../../runtime/counts.js';
import type { Run } from '../run.js';

/** How many rows a server has counted as inserted, updated and deleted, by the oid of the table or partition. */
export type Counters = ReadonlyMap<number, Counts>;

/** Gives no rows where the server keeps no counters, as on a standby. */
export async function readLeafCounters(run: Run, side: Side, leaves: readonly Leaf[]): Promise<Counters> {
  const rows = await run.ask<Counts & { oid: number }>(
    side,
    `select oid, pg_stat_get_tuples_inserted(oid)::float8 as inserted, pg_stat_get_tuples_updated(oid)::float8 as updated,
            pg_stat_get_tuples_deleted(oid)::float8 as deleted
     from unnest(${oidArray(leaves)}) oid
     where current_setting('track_counts')::bool and not pg_is_in_recovery()`,
  );
  return new Map(rows.map(({ oid, ...counts }) => [oid, counts]));
}

/** Gives none where the source keeps none. */
export async function readCounters(run: Run, plans: readonly Plan[]): Promise<Counters> {
  if (!plans[0]?.servers.source.features.includes('counters')) return new Map();
  return readLeafCounters(
    run,
    'source',
    plans.flatMap(({ source }) => source.leaves),
  );
}
