// One turn of a probed table: a probe, and in the pause between two cycles a stretch of its scans too. A turn is short,
// holds the table's lock, and commits rows and state together, so no row is ever overwritten by an older version.
import { filenodesOf, type Leaf } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import { firstOf } from '../../pg/session.js';
import type { Plan } from '../../plan/plan.js';
import { whyScannedWhole } from '../../plan/probe.js';
import type { Since } from '../../plan/strategy.js';
import type { Mode } from '../../runtime/context.js';
import { hasChanges } from '../../runtime/counts.js';
import { unmoved } from '../../source/cursor.js';
import { DirectSink } from '../../target/rows/direct-sink.js';
import type { Sink } from '../../target/rows/sink.js';
import { mayHoldRaw } from '../../target/schema/raw-values.js';
import { targetFingerprint, targetLeavesOf } from '../../target/schema/table.js';
import { idleMsFor, type Detail, type ScanProgress, type State } from '../../target/state/state.js';
import { assess, currentDetail, cursorFault, trustedCursor, withUnit, type AssessedTable } from '../pass/index.js';
import { scanUnderWay } from '../pass/table.js';
import { leavesOf } from '../pass/trust.js';
import type { UnitOptions } from '../pass/unit.js';
import type { Run } from '../run.js';
import type { Counters } from './counters.js';
import { runErrands, sweepVacated } from './partitions.js';
import { findProbe, runProbe, type ProbeChoice } from './probe.js';
import { scanRanges } from './ranges.js';
import { isWorthSearching, PageSearch } from './search.js';
import type { Watch } from './watch.js';

export interface TurnOptions extends Pick<UnitOptions, 'survey' | 'onCommit'> {
  /** For a turn in a cycle: the counters, which were read before it. */
  counters?: Counters;
  /** For a turn in a pause: until when it may scan, by `performance.now()`. */
  deadline?: number;
}

/** A table is `left` while another job holds it, and `needsPass` where a turn cannot do what it needs. */
export type TurnResult = 'done' | 'left' | 'needsPass';

/** Whether the table needs nothing but rows. Anything else, such as a new column or index, takes a pass. */
function needsOnlyRows({ plan, target, strategy, situation, prerequisites }: AssessedTable): boolean {
  if (strategy.kind !== 'update' && strategy.kind !== 'repair') return false;
  const { detail } = target.history;
  const work = [situation.changes, prerequisites, target.indexes.toCreate, target.indexes.toDrop].flat();
  return work.length === 0 && detail?.targetPrint === targetFingerprint(plan, target.shape) && !mayHoldRaw(target);
}

async function probe(table: AssessedTable, sink: Sink, watch: Watch, cursor: string | undefined): Promise<void> {
  const { source, counter } = table;
  const { probe } = watch.choice ?? {};
  const { snapshot } = source.reader.moment;
  if (probe === undefined) return;
  const name = probe.kind === 'column' ? probe.name : '';
  const { mark, written } = await runProbe(source, sink, probe, {
    since: watch.since ?? cursor,
    mark: watch.marks.get(name),
  });
  // What the first probe finds was written before the counters were first read.
  if (watch.since !== undefined)
    for (const [oid, rows] of written) watch.partitions.get(oid)?.account?.credit(rows, counter.uncommitted.updated);
  watch.marks.set(name, mark);
  watch.since = snapshot;
}

/** A table's state as a turn changes it. */
type Standing = Pick<State, 'snapshot' | 'rows'> & { detail: Detail; syncedAt?: string; scanned?: Mode };

class Turn {
  private readonly sink: Sink;
  private readonly standing: Standing;
  /** The time of the turn's snapshot by the target's clock, or a moment before that. */
  private readonly now: string;
  /** The watch's choice, which the watch forgets when a scan begins. */
  private readonly choice: ProbeChoice | undefined;

  constructor(
    private readonly table: AssessedTable,
    private readonly stored: State,
    private readonly watch: Watch,
  ) {
    const { strategy, source, target, counter } = table;
    this.sink = new DirectSink(target, counter, true);
    this.now = new Date(stored.readAt - source.reader.moment.delayMs).toISOString();
    this.choice = watch.choice;
    const scan = scanUnderWay(table);
    const hasCursor = strategy.kind === 'update';
    // Without a cursor, the state starts anew, as what it says of the source no longer holds.
    const detail =
      (hasCursor || scan?.by === 'row') && stored.detail ? { ...stored.detail, scan } : currentDetail(table);
    this.standing = { snapshot: hasCursor ? stored.snapshot : null, rows: stored.rows, detail };
  }

  /** Resolves to false if the table needs a pass. */
  async take({ counters, deadline }: TurnOptions): Promise<boolean> {
    const { table, sink, watch, standing } = this;
    const { run, plan, target } = table;
    const scansWhole = whyScannedWhole(run.config, plan, target.shape) !== undefined;
    watch.follow(plan);
    if (watch.hasTargetLostRows(target.shape)) Object.assign(standing.detail, { scan: undefined, seen: null });
    const changed = this.changedPartitions();
    if (scansWhole && (standing.snapshot === null || standing.detail.scan || changed?.added)) return false;
    await probe(table, sink, watch, standing.snapshot ?? undefined);
    if (watch.choice?.probe) standing.detail.probedAt = this.now;
    if (counters) watch.review(plan, counters);
    if (changed?.added) this.notePartitions(changed);
    if (deadline !== undefined && changed) await this.readPartitions(changed, deadline);
    if (scansWhole && (watch.vacated ?? watch.drop))
      Object.assign(watch, { needsScan: true, vacated: undefined, drop: undefined });
    if (deadline !== undefined && changed) await sweepVacated(table, sink, watch, { since: changed.since, deadline });
    if (!standing.detail.scan && this.isScanDue()) {
      watch.settle();
      [watch.choice, watch.rangeSizes] = [undefined, {}];
      if (scansWhole) return false;
      this.beginScan();
    }
    if (watch.search?.scan !== standing.detail.scan?.startedAt) watch.endSearch();
    const isMoving = deadline === undefined || (await this.scan(deadline));
    watch.isScanning = standing.detail.scan !== undefined;
    return isMoving;
  }

  async save(): Promise<void> {
    const { source, target, state, counter } = this.table;
    const { snapshot, rows, detail, syncedAt, scanned } = this.standing;
    await source.reader.release();
    const { moment } = source.reader;
    const { inserted, deleted } = counter.uncommitted;
    // What the last pass knew of the target's keys holds only until something is written.
    const isAsLeft = !hasChanges(counter.uncommitted) && snapshot === this.stored.snapshot && !detail.scan;
    await state.save(target.tx.session, {
      phase: snapshot === null ? 'repairing' : 'replicating',
      rows: scanned || rows === null ? rows : Math.max(0, rows + inserted - deleted),
      detail: {
        ...detail,
        indexes: target.indexes.record,
        targetLeaves: targetLeavesOf(target.shape),
        seen: isAsLeft ? detail.seen : null,
        lastTurn: moment.snapshot,
      },
      passed: scanned && { ...scanned, moment },
      snapshot,
      // A standby's delay is an upper bound, and must not take the time back.
      syncedAt: syncedAt && [syncedAt, this.stored.syncedAt ?? ''].sort()[1],
    });
  }

  /**
   * The cursor, or the first snapshot of a comparison that is under way, with the partitions that it does not cover.
   */
  private changedPartitions(): Since | undefined {
    const { plan, source, target } = this.table;
    const { detail, snapshot } = this.standing;
    const since = snapshot ?? detail.scan?.snapshot ?? null;
    const cursor = trustedCursor(plan, { ...this.stored, detail, snapshot: since }, target.shape, source.reader.moment);
    return 'fault' in cursor
      ? undefined
      : { since: cursor.snapshot, added: cursor.added, hasDropped: cursor.hasDropped };
  }

  /** Gives each new partition an errand, and has the state list only those that are there. */
  private notePartitions({ added = [], hasDropped }: Since): void {
    for (const { oid } of added) {
      const partition = this.watch.partitions.get(oid);
      // A read that has begun was only for the rows since a cursor, unless it began as one of a new partition.
      if (partition && !partition.errand?.isWhole) partition.errand = { isWhole: true };
    }
    if (hasDropped) this.watch.noteDrop(added);
    this.cover(added);
  }

  /** Has the state say that its cursor holds for all partitions but these. */
  private cover(uncovered: readonly Leaf[]): void {
    const { plan } = this.table;
    const covered = plan.source.leaves.filter((leaf) => !uncovered.includes(leaf));
    const fingerprint = plan.fingerprintWith(covered.map(({ oid }) => oid));
    Object.assign(this.standing.detail, { fingerprint, leaves: leavesOf(plan, covered), seen: null });
  }

  private async readPartitions(from: Since, deadline: number): Promise<void> {
    const { table, sink, watch } = this;
    const brought = await runErrands(table, sink, watch, from.since, deadline);
    if (brought.length > 0 && from.added) this.cover(from.added.filter(({ oid }) => !brought.includes(oid)));
  }

  private isScanDue(): boolean {
    const { table, stored, watch, standing } = this;
    const { run, plan, source } = table;
    if (standing.snapshot === null) return true;
    // A scan vouches for all partitions, so it waits until the new ones are there.
    if (this.changedPartitions()?.added) return false;
    const { seen } = standing.detail;
    const isExact =
      watch.scannedTo === standing.snapshot ||
      (seen?.exact === true && seen.layout === filenodesOf(table.target.shape));
    if (isExact && !plan.varies && unmoved(standing.snapshot, source.reader.moment.snapshot)) {
      // Nothing has committed since the cursor, so the table is proven without being read.
      watch.settle();
      standing.syncedAt = this.now;
    }
    const least = Math.max(plan.scanInterval, plan.every ?? 0, watch.needsScan ? 0 : run.config.rescanInterval);
    return idleMsFor(run.mode, stored) >= least;
  }

  private beginScan(): void {
    const { run, plan, source, situation } = this.table;
    const { snapshot, detail } = this.standing;
    const reason = cursorFault(situation);
    if (reason !== undefined) run.note(plan.label, `Comparing every row, as ${reason}`);
    const by = snapshot === null ? 'row' : 'key';
    detail.scan = {
      snapshot: source.reader.moment.snapshot,
      startedAt: this.now,
      by,
      deletes: true,
      after: null,
      rows: 0,
    };
  }

  /** Gives the scan's search of the pages, if it is better off with one. */
  private searchFor({ startedAt }: ScanProgress): PageSearch | undefined {
    const { table, watch, standing } = this;
    const mayBegin = watch.search === undefined || watch.search.isWorthRepeating;
    if (mayBegin && standing.snapshot !== null && isWorthSearching(table.source, this.choice))
      watch.search = new PageSearch(table.run, standing.snapshot, startedAt);
    return watch.search?.isOpen ? watch.search : undefined;
  }

  /** Goes on with the scan, if there is one. Resolves to false if that cannot move. */
  private async scan(deadline: number): Promise<boolean> {
    const { table, sink, watch, standing } = this;
    const { scan } = standing.detail;
    if (scan === undefined) return true;
    const range = { after: scan.after, through: null };
    const job = { range, since: standing.snapshot ?? undefined, deadline, sizes: watch.rangeSizes };
    const search = this.searchFor(scan);
    const { rest, rows, isStuck } = await (search?.advance(table.source, sink, job, scan.search) ??
      scanRanges(table.source, sink, job));
    const done = { deletes: scan.deletes && sink.removes, rows: scan.rows + rows };
    standing.detail.scan = rest && {
      ...scan,
      ...done,
      after: rest.after,
      search: search?.isOpen ? search.receipt : scan.search,
    };
    if (rest) return !isStuck;
    // All that was committed before the scan began is on the target now.
    const scanned = { updates: true, deletes: done.deletes };
    Object.assign(standing, { snapshot: scan.snapshot, rows: done.rows, syncedAt: scan.startedAt, scanned });
    if (done.deletes === sink.removes) watch.scannedTo = scan.snapshot;
    return true;
  }
}

export async function takeTurn(run: Run, plan: Plan, watch: Watch, options: TurnOptions): Promise<TurnResult> {
  watch.choice ??= await findProbe(run, plan);
  const result = await withUnit(run, [plan], { ...options, stillDue: () => true }, async (tables) => {
    const table = await assess(firstOf(tables));
    const { stored } = table.state;
    if (!stored || !needsOnlyRows(table)) return 'needsPass';
    watch.isAhead = true;
    // After a crash or a failover, the target may lack rows that the watch takes for brought.
    if (stored.revision < watch.revision)
      throw new SslrError('The target has lost commits of this job', {
        remedy: 'sslr scans the table anew.',
        transient: true,
      });
    const turn = new Turn(table, stored, watch);
    const isEnough = await turn.take(options);
    if (isEnough || hasChanges(table.counter.uncommitted)) await turn.save();
    watch.revision = table.state.revision;
    return isEnough ? 'done' : 'needsPass';
  });
  watch.isAhead = false;
  return result ?? 'left';
}
