import type { Leaf, Shape } from '../../catalog/shape.js';
import { Account, type Tallied } from '../../plan/accounts.js';
import { showsLeaves, type Plan } from '../../plan/plan.js';
import type { KeyRange } from '../../plan/sql/key-range.js';
import type { TableRange } from '../../plan/sql/table-range.js';
import type { Counts } from '../../runtime/counts.js';
import type { Counters } from './counters.js';
import type { Mark, ProbeChoice } from './probe.js';
import type { RangeSizes } from './ranges.js';
import type { PageSearch } from './search.js';

/** A backend may report its counters this late. A partition that has changed is read in every cycle for as long. */
const LATE_COUNTERS_MS = 10_000;

/** A read of one partition's changes, which may take several turns. */
interface Errand {
  /** Its counters show updates that no probe has seen. */
  hasUpdates?: boolean;
  /** It is new, so all of its rows are brought. */
  isWhole?: boolean;
  /** Once the read has begun: its first snapshot, the table's files at that time, and what is left. */
  begun?: { snapshot: string; filenodes: string; rest?: TableRange };
}

/** What is known of one partition. A table without partitions counts as its own. */
export interface Partition {
  leaf: Leaf;
  /** It is absent where the source keeps no counters. */
  account?: Account;
  /** The partition's own cursor, where that is ahead of the table's. */
  cursor?: string;
  /** When the partition was last read by itself, and when that last brought a row, by `performance.now()`. */
  readAt: number;
  changedAt: number;
  /** An errand has added rows since the counters last showed updates. */
  hasAdded?: boolean;
  errand?: Errand;
}

function tallied({ inserted, updated, deleted }: Counts): Tallied {
  return { writes: inserted + updated, updates: updated, deletes: deleted };
}

/**
 * What a continuous run remembers of a probed table from one turn to the next. All of it is a hint. A new watch knows
 * nothing, and so begins with a scan.
 */
export class Watch {
  /** How the table is probed. It is chosen again with every scan, as the table's statistics may have changed. */
  choice: ProbeChoice | undefined;
  /** The last probe's snapshot, and its mark for each kind of probe, by the column's name. */
  since: string | undefined;
  readonly marks = new Map<string, Mark>();
  readonly partitions = new Map<number, Partition>();
  /** Something has been written that only a whole scan can find. */
  needsScan = true;
  /** A partition has been dropped. These were added meanwhile, and so many of its rows have been removed. */
  drop: { added: readonly Leaf[]; removed: number } | undefined;
  /** Rows may be gone from a dropped partition, or from these. */
  vacated: Set<Leaf> | undefined;
  /** The ranges of keys in which such rows are being looked for. */
  ranges: KeyRange[] = [];
  rangeSizes: RangeSizes = {};
  /** A whole scan is under way. */
  isScanning = false;
  /** The search of the pages for the scan that is under way, once it has been tried. */
  search: PageSearch | undefined;
  /** The state's revision after the last turn. */
  revision = 0;
  /** The cursor that this job's last scan left. */
  scannedTo: string | undefined;
  /** A turn has begun to change these memories, and has not committed its rows. */
  isAhead = false;
  /** When the last turn began, and the last one in a pause, by `performance.now()`. */
  turnAt = 0;
  pauseTurnAt = 0;
  private targetFiles = new Set<number>();

  /** `basis` changes with whatever would make these memories wrong. */
  constructor(readonly basis: string) {}

  /** Whether there is work for the pause between two cycles. */
  get hasWork(): boolean {
    return this.isScanning || this.hasPartitionWork;
  }

  get hasPartitionWork(): boolean {
    const hasErrands = [...this.partitions.values()].some(({ errand }) => errand);
    return hasErrands || (this.drop ?? this.vacated) !== undefined || this.ranges.length > 0;
  }

  /**
   * Keeps to the partitions that the table has now. One that was truncated, rewritten or attached again starts anew.
   */
  follow(plan: Plan): void {
    const now = new Map(plan.source.leaves.map((leaf) => [leaf.oid, leaf]));
    for (const [oid, { leaf: before }] of this.partitions) {
      const leaf = now.get(oid);
      if (leaf?.filenode === before.filenode && leaf.attachment === before.attachment) continue;
      this.partitions.delete(oid);
      if (leaf) this.suspect(plan, [leaf]);
      else this.noteDrop([]);
    }
    for (const leaf of now.values())
      if (!this.partitions.has(leaf.oid)) this.partitions.set(leaf.oid, { leaf, readAt: 0, changedAt: -Infinity });
  }

  /**
   * Whether the target's table, or a partition of it, has been dropped, truncated or rewritten since the last turn. It
   * then needs a new scan.
   */
  hasTargetLostRows({ leaves }: Shape): boolean {
    const files = new Set(leaves.map(({ filenode }) => filenode));
    const hasLost = [...this.targetFiles].some((file) => !files.has(file));
    this.targetFiles = files;
    if (hasLost) Object.assign(this, { needsScan: true, scannedTo: undefined });
    return hasLost;
  }

  endSearch(): void {
    this.search?.close();
    this.search = undefined;
  }

  noteDrop(added: readonly Leaf[]): void {
    this.drop = { added: [...(this.drop?.added ?? []), ...added], removed: 0 };
  }

  /** Notes that rows may be gone from these partitions or, if none is given, with one that was dropped. */
  suspect(plan: Plan, leaves: readonly Leaf[]): void {
    if (showsLeaves(plan)) this.vacated = new Set([...(this.vacated ?? []), ...leaves]);
    else this.needsScan = true;
  }

  /** Holds counters that were read before the last probe against what the probes have seen, and plans the rest. */
  review(plan: Plan, counters: Counters): void {
    for (const partition of this.partitions.values()) {
      const counts = counters.get(partition.leaf.oid);
      const { account } = partition;
      if (counts && account?.observe(tallied(counts))) this.explain(plan, partition, account);
      else {
        partition.account = counts && new Account(tallied(counts));
        // What has been counted so far is unexplained. For a partition that is new, a look at that one will do.
        if (!counts || account || !showsLeaves(plan)) this.needsScan = true;
        else if (!this.needsScan) partition.errand ??= {};
      }
    }
    // Rows enter and leave such a filter with no write.
    this.needsScan ||= plan.varies;
  }

  /** Notes that all that has been counted is on the target, or will be when the scan that begins now has ended. */
  settle(): void {
    for (const { account } of this.partitions.values()) account?.settle();
    this.needsScan = false;
  }

  /** Notes that an errand has had its turn, and how many rows that brought. */
  noteErrand(plan: Plan, partition: Partition, { inserted, updated }: Counts): void {
    const { hasUpdates, begun } = partition.errand ?? {};
    partition.readAt = performance.now();
    if (inserted + updated > 0) partition.changedAt = partition.readAt;
    partition.hasAdded ||= inserted > 0;
    if (begun?.rest) return;
    Object.assign(partition, { errand: undefined, cursor: begun?.snapshot });
    if (!hasUpdates) return;
    // An update can take a row out of the filter, or give it another key. The old row is then left on the target.
    if (plan.filter !== '' || partition.hasAdded || !isHot(partition)) this.suspect(plan, [partition.leaf]);
    partition.hasAdded = false;
  }

  private explain(plan: Plan, partition: Partition, account: Account): void {
    const [isWritten, isDeleted] = [account.isUnexplained('writes', 'updates'), account.isUnexplained('deletes')];
    if (!showsLeaves(plan)) this.needsScan ||= isWritten || isDeleted;
    else if (!partition.errand && (isWritten || isDeleted || isHot(partition))) {
      if (isDeleted) this.suspect(plan, [partition.leaf]);
      partition.errand = { hasUpdates: account.isUnexplained('updates') };
      if (isWritten || isDeleted) account.settle();
    }
  }
}

function isHot({ changedAt }: Partition): boolean {
  return performance.now() - changedAt < LATE_COUNTERS_MS;
}
