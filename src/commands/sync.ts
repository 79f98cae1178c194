import type { Config } from '../config/config.js';
import { Ledger, Loop, syncTask } from '../engine/loop/index.js';
import { withRun, type Run } from '../engine/run.js';
import type { Tracker } from '../engine/tracker/index.js';
import { requestedNames } from '../plan/selection.js';
import type { RunOptions, SyncResult } from '../runtime/events.js';
import { dryRunTask } from './dry-run.js';

export interface SyncOptions extends RunOptions {
  /** Goes on, cycle after cycle, until the signal stops it. */
  continuous?: boolean | undefined;
  /** This config has worked before, so a continuous run outlasts a refused login from its very start. */
  resumed?: boolean | undefined;
  /** Writes nothing, and reports what a sync would do. */
  dryRun?: boolean | undefined;
  /** Lets in a source with another system identifier, and compares every row. */
  acceptNewSource?: boolean | undefined;
}

export async function syncTables(run: Run, options: SyncOptions, tracker?: Tracker): Promise<SyncResult> {
  const { config } = run;
  const continuous = options.continuous === true && !options.dryRun;
  const ledger = new Ledger(run);
  if (config.consistent && (config.only || !config.syncUpdates || !config.syncDeletes)) {
    run.warn(null, '"consistent" holds only for a job that applies updates and deletes to all tables');
  }
  try {
    if ((requestedNames(config).length > 0 || config.largeObjects) && (config.syncUpdates || config.syncDeletes)) {
      const task = options.dryRun ? dryRunTask(run, ledger) : syncTask(run, ledger, continuous, tracker);
      const { acceptNewSource, resumed } = options;
      await new Loop(run, task, { continuous, acceptNewSource, resumed }).runCycles();
    }
    await run.governor.settle();
    ledger.endCycle();
  } catch (error) {
    if (!continuous || !options.signal?.aborted) throw error;
  }
  return ledger.result();
}

/**
 * Brings the target's tables up to the source's. A table that fails is in the result, with its error; a fault of the
 * whole job rejects. Stopped by the signal, a continuous run resolves, and any other rejects with the signal's reason.
 */
export async function sync(given: Config, options: SyncOptions = {}): Promise<SyncResult> {
  const config = given.reverse ? await (await import('./cutover/way-back.js')).openWayBack(given, options) : given;
  return withRun(config, options, (run) => syncTables(run, options));
}
