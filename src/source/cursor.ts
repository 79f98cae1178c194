import { featureSql } from '../catalog/features.js';
import type { Server } from '../catalog/server.js';
import type { Query } from '../pg/session.js';
import { delayMs, replaySql, type Replay } from './standby.js';

/** A point in the source's history. */
export interface Moment {
  /** The snapshot as PostgreSQL writes it, `xmin:xmax:open ids`, with ids of 64 bits. */
  snapshot: string;
  systemId: string | null;
  /** This changes with every restart, crash, restore and failover, after which transaction ids may be reused. */
  epoch: string;
  pid: number;
  /** How a standby's replay stands. It is null on a primary. */
  replay: Replay | null;
}

/** A moment, and when it was, by `performance.now()`. */
export interface TimedMoment extends Moment {
  at: number;
  /** How far a standby was behind its primary, at most. */
  delayMs: number;
}

export function timed(moment: Moment, at: number): TimedMoment {
  return { ...moment, at, delayMs: moment.replay ? delayMs(moment.replay) : 0 };
}

export function momentQuery(server: Server): Query<Moment> {
  // The control file's timeline lags a promotion, but is all that a standby has, or a primary that hides its WAL.
  const checkpointed = featureSql(server, 'checkpointTimeline');
  return `
    select txid_current_snapshot()::text as snapshot, ${featureSql(server, 'systemId')} as "systemId", pg_backend_pid() as pid,
           ${server.standby ? replaySql(server) : 'null'} as replay,
           concat_ws(' ', extract(epoch from pg_postmaster_start_time()),
             ${featureSql(server, 'statisticsReset')},
             case when pg_is_in_recovery() then 'standby ' || ${checkpointed}
               else coalesce(${featureSql(server, 'walTimeline')}, ${checkpointed}) end,
             (select oid from pg_database where datname = current_database())) as epoch`;
}

/**
 * What is left of an epoch without the times of the start and of the statistics' reset: the timeline and the database.
 */
function lineageOf(epoch: string): string[] {
  return epoch.split(' ').filter((part, at, all) => at === all.length - 1 || !/^\d{9,}(\.\d+)?$/.test(part));
}

/**
 * Whether the transaction ids of an epoch still mean the same. With `trustsRestarts` a restart does not end that, as
 * long as the server shows that its cluster and its timeline are the same.
 */
export function isSameEpoch(before: string, now: Moment, trustsRestarts: boolean): boolean {
  if (before === now.epoch || !trustsRestarts) return before === now.epoch;
  const lineage = lineageOf(now.epoch);
  return now.systemId !== null && lineage.length > 1 && String(lineage) === String(lineageOf(before));
}

function parse(snapshot: string): { xmin: bigint; xmax: bigint; open: bigint[] } {
  const [xmin = '', xmax = '', open = ''] = snapshot.split(':');
  return { xmin: BigInt(xmin), xmax: BigInt(xmax), open: open === '' ? [] : open.split(',').map(BigInt) };
}

/** A standby does not list its open transactions. */
function hidesOpenIds({ xmin, xmax, open }: ReturnType<typeof parse>): boolean {
  return xmin < xmax && !open.includes(xmin);
}

/**
 * The lowest id that can have committed between two snapshots. Savepoints have ids of their own that no snapshot
 * lists, but these are above their parent's. A transaction still open in `current` is left for a later window.
 */
function windowStart(previous: string, current: string | undefined): bigint {
  const before = parse(previous);
  if (hidesOpenIds(before)) return before.xmin;
  const stillOpen = new Set(current === undefined ? [] : parse(current).open);
  return before.open.reduce((low, id) => (id < low && !stillOpen.has(id) ? id : low), before.xmax);
}

/**
 * SQL that holds for rows written between two snapshots; an old row that matches by chance is only read again.
 * Without `current`, every transaction that was open counts as ended.
 */
export function changedSince(previous: string, current?: string, xid?: string): string {
  return writtenFrom(windowStart(previous, current), xid);
}

/** SQL that holds for the rows of the transactions from this id on. `xid` is the column that names the transaction. */
export function writtenFrom(id: bigint, xid = 'r.xid'): string {
  // Ids 0 to 2 are reserved, and have no age.
  const low = Math.max(3, Number(id % 2n ** 32n));
  return `(age(${xid}) <= (select age('${low}'::xid)) and age(${xid}) >= 0)`;
}

/** SQL that holds for the rows of these transactions, whose ids have 32 bits. */
export function writtenBy(ids: readonly string[]): string {
  return ids.length === 0 ? 'false' : `(r.xid in (select unnest('{${ids.join()}}'::xid[])))`;
}

/** The first id that the snapshot has not seen begin. */
export function xmaxOf(snapshot: string): bigint {
  return parse(snapshot).xmax;
}

/** SQL that holds for rows which the snapshot cannot have seen. It misses those of an open transaction's savepoints. */
export function writtenAfter(snapshot: string): string {
  const { xmax, open } = parse(snapshot);
  return `(${writtenFrom(xmax)} or ${writtenBy(open.map((id) => String(id % 2n ** 32n)))})`;
}

/**
 * Whether a transaction was open in the snapshot. The next xmin window may then reach back to rows that the snapshot
 * saw.
 */
export function isUnsettled(snapshot: string): boolean {
  const { xmin, xmax } = parse(snapshot);
  return xmin < xmax;
}

/** Bounds what the state holds for a table without a key. Leaving some out costs a comparison, and no more. */
const MOST_WRITERS = 2000;

/** Of these 32-bit ids, the newest that a window after the snapshot can reach back to. */
export function newestOf(ids: readonly string[], snapshot: string): string[] {
  const { xmin, xmax } = parse(snapshot);
  return [...new Set(ids)]
    .map((id) => ({ id, age: Number(BigInt.asUintN(32, xmax - BigInt(id))) }))
    .filter(({ age }) => age > 0 && age <= xmax - xmin)
    .sort((a, b) => a.age - b.age)
    .slice(0, MOST_WRITERS)
    .map(({ id }) => id);
}

/** `age` works in 31 bits. This limit leaves room for the ids that are used while a pass runs. */
const WIDEST_WINDOW = 1_500_000_000n;

export const WENT_BACK = "the source's transaction ids went backwards";

/** Whether the source has lost transactions that the earlier snapshot saw. */
export function wentBack(previous: string, current: string): boolean {
  const [before, now] = [parse(previous), parse(current)];
  return now.xmax < before.xmax || now.xmin < before.xmin;
}

/** Gives the reason why xmin cannot show what changed between the two snapshots, or undefined if it can. */
export function windowFault(previous: string, current: string): string | undefined {
  if (wentBack(previous, current)) return WENT_BACK;
  if (xmaxOf(current) - windowStart(previous, current) > WIDEST_WINDOW)
    return 'too many transactions have passed to trust xmin';
  return undefined;
}

/** Whether it is certain that nothing has committed between the two snapshots. */
export function unmoved(previous: string, current: string): boolean {
  return previous === current && !hidesOpenIds(parse(current));
}
