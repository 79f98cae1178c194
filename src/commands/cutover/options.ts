import type { RunOptions } from '../../runtime/events.js';

export const DEFAULT_MAX_PAUSE_MS = 30_000;

export interface CutoverOptions extends RunOptions {
  /** A privileged connection to the source, through which sslr stops its writers. The way back has it in its config. */
  freezeUrl?: string | undefined;
  /** Lines for the shell. They get their facts from `SSLR_*` variables. */
  freezeCommand?: string | undefined;
  unfreezeCommand?: string | undefined;
  afterCommand?: string | undefined;
  /** The longest pause to allow, in milliseconds. */
  maxPause?: number | undefined;
  /** Checks and plans, and changes nothing. */
  dryRun?: boolean | undefined;
  /** Undoes the freeze of a cutover that was killed. */
  abort?: boolean | undefined;
  /** Goes on although the schemas differ. */
  allowDrift?: boolean | undefined;
  /** Goes on although tables, rows, columns or values stay behind. */
  allowPartial?: boolean | undefined;
  /** Called once the checks have passed. To reject is to cancel. */
  confirm?: (() => Promise<void>) | undefined;
  /** Called where sslr has no means to freeze. It resolves when the user says that the writers are stopped. */
  untilStopped?: (() => Promise<void>) | undefined;
}

export interface CutoverResult {
  /** From the start of the freeze to the end of `afterCommand`. */
  pauseSeconds: number | null;
  /** Every value was compared before the freeze, and every change since was accounted for under it. */
  verified: boolean;
  completedAt: string | null;
  /** The steps that a cutover would take. Only a dry run gives this, and the pause to expect. */
  plan?: string[];
  expectedPauseSeconds?: number;
  /** The pause to expect if the source's visibility map can be read, and if it cannot. */
  expectedPauseSecondsWithMap?: number;
  expectedPauseSecondsWithoutMap?: number;
  /** The statements that would make the map readable, where it is not. */
  mapStatements?: string[];
}

export const NOT_DONE: CutoverResult = { pauseSeconds: null, verified: false, completedAt: null };
