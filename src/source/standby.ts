// A standby shows its primary's past. What sslr copies from it is as old as its replay is behind.
import { featureSql } from '../catalog/features.js';
import type { Server } from '../catalog/server.js';

/** How a standby's replay stands. A part is null where the server will not tell it. */
export interface Replay {
  paused: boolean | null;
  /** It has received changes that it has not replayed. */
  behind: boolean | null;
  /** It has lost the connection to its primary. */
  cutOff: boolean | null;
  /** It is set to replay late. */
  delayed: boolean;
  /** How long ago the primary committed the last transaction that it has replayed. */
  ageMs: number | null;
}

/** A standby that keeps up is behind for moments, and after a quiet spell its last transaction is then old. */
const FAR_BEHIND_MS = 10_000;

export function replaySql(server: Server): string {
  return `json_build_object(
    'paused', ${featureSql(server, 'replayPaused')}::bool, 'behind', ${featureSql(server, 'replayBehind')}::bool,
    'cutOff', ${featureSql(server, 'cutOff')}::bool, 'delayed', current_setting('recovery_min_apply_delay') <> '0',
    'ageMs', extract(epoch from clock_timestamp() - ${featureSql(server, 'replayedAt')}::timestamptz) * 1000)`;
}

/** How far the standby is behind at most. One that has replayed all it got is current, even if its primary is idle. */
export function delayMs({ paused, behind, cutOff, ageMs }: Replay): number {
  return (behind ?? paused) || cutOff ? Math.max(0, ageMs ?? 0) : 0;
}

/** The words stay the same while the trouble lasts, so that it is said once. */
export function replayWarning(replay: Replay): string | undefined {
  const isLate = delayMs(replay) > (replay.delayed ? 0 : FAR_BEHIND_MS);
  const trouble = [
    replay.paused && 'whose replay is paused',
    replay.cutOff && 'that is cut off from its primary',
    isLate && 'whose replay is far behind',
  ].find(Boolean);
  if (!trouble) return undefined;
  const lag = replay.ageMs === null ? 'It does not say by how much, so the lag leaves that out' : 'That counts as lag';
  return `The source is a standby ${trouble}, so the copy is as stale as it is. ${lag}`;
}
