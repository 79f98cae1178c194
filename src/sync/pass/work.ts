import type { Shape } from '../../catalog/shape.js';
import type { TableResult } from '../events.js';
import { mayHoldRaw } from '../masks/leftovers.js';
import type { Digest } from '../scan/digest.js';
import type { Reading } from '../scan/sides.js';
import type { TimedMoment } from '../source/cursor.js';
import type { Detail, Mode, StateChange, StateRow } from '../state/state.js';
import type { StateTable } from '../state/state-table.js';
import { targetPrint } from '../state/trust.js';
import type { Pending } from '../write/pending.js';
import type { Transaction } from '../write/transaction.js';

export type Counts = Pick<TableResult, 'inserted' | 'updated' | 'deleted'>;

export function noCounts(): Counts {
  return { inserted: 0, updated: 0, deleted: 0 };
}

/** Ends a pass that would have to wait long for the target. It is no fault: the next cycle tries again. */
export class Postponed extends Error {}

/** One table in one pass, with its lock held. */
export interface Work extends Reading {
  tx: Transaction;
  stateTable: StateTable;
  state: StateRow;
  /** The filter that the Go tool had, if it filled the table. */
  goFilter: string | undefined;
  /** The table on the target, kept current as the pass alters it. */
  shape: Shape | undefined;
  /** What the next write of the state will say of the table's making. */
  making: Pick<Detail, 'made' | 'indexes'>;
  mode: Mode;
  /** The pass may throw `Postponed` rather than wait. */
  mayPostpone: boolean;
  /** Set where the table's changes must be gathered, and applied at once with the rest of its unit. */
  pending?: Pending | undefined;
  /** What has been written since the last commit. */
  counts: Counts;
  /** Hears of rows once they are committed. */
  onCommit: (counts: Counts) => void;
}

/** Where a table stands once its rows have been brought. */
export interface Outcome {
  /** The new cursor. */
  moment: TimedMoment;
  /** What the target's keys must now come to. Known where all was read under one snapshot. */
  expected?: { count: number; sum?: string } | undefined;
  /** The target's key digest, where nothing was written after it was taken. */
  digest?: Digest;
  /** The pass found the target as the one before had left it. */
  untouched?: boolean;
  /** For `Seen`. */
  writers?: string[];
}

export function requireShape({ shape, plan }: Work): Shape {
  if (shape === undefined) throw new Error(`${plan.label} has no table on the target yet`);
  return shape;
}

/** The state's detail as things stand, for a table whose rows are not yet vouched for. */
export function currentDetail(work: Work): Detail {
  const { plan, reader, shape, making } = work;
  return {
    systemId: reader.moment.systemId,
    database: plan.servers.source.database,
    epoch: reader.moment.epoch,
    fingerprint: plan.fingerprint,
    targetPrint: shape ? targetPrint(plan, shape) : null,
    definition: plan.definition,
    ...making,
    raw: mayHoldRaw(work) || undefined,
    stale: false,
    seen: null,
  };
}

export function reportCommitted(work: Work): void {
  work.onCommit(work.counts);
  work.counts = noCounts();
}

/** Commits the rows so far together with the state, and goes on. */
export async function checkpoint(work: Work, change: StateChange): Promise<void> {
  await work.state.save(work.tx.session, change);
  await work.tx.checkpoint();
  reportCommitted(work);
}

/** Wall time between two checkpoints, and so the most that a kill loses. */
export const CHECKPOINT_MS = 1000;
