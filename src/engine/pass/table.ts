import type { Gap } from '../../plan/catch-up.js';
import type { Plan } from '../../plan/plan.js';
import type { Digest } from '../../plan/sql/digest.js';
import type { Counter } from '../../runtime/counts.js';
import type { TimedMoment } from '../../source/cursor.js';
import type { SourceTable } from '../../source/table.js';
import { applyGathered } from '../../target/constraints/apply.js';
import type { Sink } from '../../target/rows/sink.js';
import { mayHoldRaw } from '../../target/schema/raw-values.js';
import { targetFingerprint, targetLeavesOf, type TargetTable } from '../../target/schema/table.js';
import type { Detail, ScanProgress, State, StateRow } from '../../target/state/state.js';
import type { Transaction } from '../../target/transaction.js';
import type { Run } from '../run.js';
import { leavesOf, trustedCursor } from './trust.js';

/** One table in one pass, with its lock held and a transaction open on each side. */
export interface OpenTable {
  readonly run: Run;
  readonly plan: Plan;
  readonly source: SourceTable;
  readonly target: TargetTable;
  readonly state: StateRow;
  readonly counter: Counter;
  /** The job has other tables to go to, so this one may be left for later. */
  readonly mayPostpone: boolean;
  /** See `Situation`. */
  readonly atomic: boolean;
}

/** What a step has found, once it has brought a table's rows. */
export interface Outcome {
  /** The snapshot that becomes the cursor. */
  moment: TimedMoment;
  /** What the digest of the target's keys must now be. It is known only where all was read under one snapshot. */
  expected?: { count: number; sum?: string } | undefined;
  /** What the step may have missed, as it spanned snapshots. See `converge`. */
  gap?: Gap;
  /** The digest of the target's keys, where the step has kept it up. */
  digest?: Digest;
  /**
   * Where the target is not to be scanned: how many rows it had. Its `digest` is then worked out from the source's
   * changes, and the rows that were written must add up to that.
   */
  countedFrom?: number;
  /** The target's keys were as the last pass had left them. */
  untouched?: boolean;
  /** See `LastPass`. */
  writers?: string[];
}

/** The time between two checkpoints, and so the most work that a kill loses. */
export const CHECKPOINT_MS = 1000;

/** The state's detail as things stand, for a table whose rows are not yet known to be right. */
export function currentDetail({ plan, source, target }: OpenTable): Detail {
  const { systemId, epoch } = source.reader.moment;
  return {
    systemId,
    database: plan.servers.source.database,
    epoch,
    fingerprint: plan.fingerprint,
    leaves: leavesOf(plan),
    targetPrint: target.shapeIfAny ? targetFingerprint(plan, target.shape) : null,
    targetLeaves: targetLeavesOf(target.shapeIfAny),
    definition: plan.definition,
    made: target.made,
    indexes: target.indexes.record,
    raw: mayHoldRaw(target) || undefined,
    stale: false,
    seen: null,
  };
}

/** What a copy or a repair has done so far, and from which a later run can go on. */
type Progress = (Pick<Detail, 'copy'> | Pick<Detail, 'repair'>) & Pick<State, 'rows'>;

/** Commits the rows that `tx` has written, together with the progress. The table has no cursor until its pass ends. */
export async function commitProgress(
  table: OpenTable,
  tx: Transaction,
  { rows, ...progress }: Progress,
): Promise<void> {
  const phase = 'copy' in progress ? 'copying' : 'repairing';
  await table.state.save(tx.session, { phase, rows, snapshot: null, detail: { ...currentDetail(table), ...progress } });
  await tx.checkpoint();
}

/** Writes what the sinks of a unit have gathered. */
export function applySinks({ source, mayPostpone }: OpenTable, sinks: readonly Sink[]): Promise<void> {
  return applyGathered(sinks, { spanned: source.reader.hasSpanned, mayPostpone });
}

/** The scan that the state has, if what it has done still stands. */
export function scanUnderWay({ plan, source, target, state: { stored } }: OpenTable): ScanProgress | undefined {
  const scan = stored?.detail?.scan;
  if (!stored || !scan || (scan.by === 'row') !== (stored.snapshot === null)) return undefined;
  const holds = (snapshot: string) =>
    'snapshot' in trustedCursor(plan, { ...stored, snapshot }, target.shapeIfAny, source.reader.moment);
  return holds(scan.snapshot) && holds(stored.snapshot ?? scan.snapshot) ? scan : undefined;
}
