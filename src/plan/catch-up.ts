// A long read gives up its snapshot, and goes on under a new one. In between, an update can move a row from a page that
// is still to be read to one that has been read, so the row is missed, or the other way, so it is met twice. This file
// decides which step puts that right. Nothing here talks to a server.
import type { Mode } from '../runtime/context.js';
import type { Plan } from './plan.js';
import { changesOnlyByWrites, updateOf, xminShowsChanges, type Repair, type Update } from './strategy.js';

/** What a step that spanned snapshots may have left wrong. */
export type Gap =
  /** `since` is the copy's first snapshot. It is absent if xmin cannot be trusted back to there. */
  | { after: 'copy'; since: string | undefined }
  /** `since` is the repair's first snapshot. It is absent where a catch-up from there might need a repair in turn. */
  | { after: 'repair'; since?: string; removedRows: boolean }
  /** `rest` brings any rows that the updater missed. With `isQuick`, a second scan would fit in one snapshot. */
  | { after: 'update'; rest: Update; isQuick: boolean }
  /** The updater missed no row, but the delete scanner ran under a later snapshot than the updater's first. */
  | { after: 'deleteScan' };

const REPAIR: Repair = { kind: 'repair' };

/** The step that closes a gap, or undefined if it can wait for the next pass. `earlier` are this pass's gaps. */
export function chooseCatchUp(plan: Plan, mode: Mode, gap: Gap, earlier: readonly Gap[]): Update | Repair | undefined {
  const isFirstOfItsKind = !earlier.some(({ after }) => after === gap.after);
  const hasKey = plan.key.length > 0;
  switch (gap.after) {
    case 'copy':
      // Without a key, xmin cannot tell whether the copy met a row twice. In any mode, a copy may remove rows.
      if (gap.since === undefined || !hasKey || !xminShowsChanges(plan, true)) return REPAIR;
      return updateOf(plan, { since: gap.since });
    case 'repair':
      // Without a key, a row that was updated meanwhile may have lost its old version and not gained its new one.
      if (!hasKey) return gap.removedRows && isFirstOfItsKind ? REPAIR : undefined;
      return gap.since !== undefined && changesOnlyByWrites(plan) ? updateOf(plan, { since: gap.since }) : undefined;
    case 'update':
      // A changed row that was outside the filter for this scan may be back inside for the next, with no new xmin.
      if (plan.varies) return REPAIR;
      if (gap.rest.slicing === 'keys' || (gap.isQuick && isFirstOfItsKind)) return gap.rest;
      // In the order of the keys, no row can move past the scan.
      return plan.keyIndex?.ordered ? { ...gap.rest, slicing: 'keys' } : REPAIR;
    case 'deleteScan':
      // A changed row that was outside the filter for the updater may have been back inside for the delete scanner.
      return plan.varies && mode.updates ? REPAIR : undefined;
  }
}
