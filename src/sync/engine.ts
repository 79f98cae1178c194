import { show } from '../catalog/names.js';
import type { Config } from '../config/config.js';
import { explain } from '../errors.js';
import { rehearse } from './dry-run.js';
import type { RunOptions, SyncResult } from './events.js';
import { Hints } from './hints.js';
import { LARGE_OBJECTS, passLargeObjects, wantsLargeObjects } from './large-objects.js';
import { Ledger } from './ledger.js';
import { rememberHidden } from './masks/screen.js';
import { blame } from './pass/blame.js';
import { runPass } from './pass/pass.js';
import { modeOf, withUnit } from './pass/unit.js';
import { refuseReadOnlyTarget } from './plan/identity.js';
import type { Plan } from './plan/plan.js';
import { requestedNames } from './plan/selection.js';
import type { Survey } from './plan/survey.js';
import { passQuietUnits } from './quiet.js';
import { Retries } from './retry.js';
import { withRun, type Run } from './run.js';
import { Scheduler, type Task } from './scheduler.js';
import { syncSequences } from './sequences.js';
import { FaultLog } from './state/faults.js';
import { refuseCutOver } from './state/records.js';
import type { State } from './state/state.js';

export interface SyncOptions extends RunOptions {
  /** Goes on, cycle after cycle, until the signal stops it. */
  continuous?: boolean | undefined;
  /** This config has worked before, so a continuous run outlasts a refused login from its very start. */
  resumed?: boolean | undefined;
  /** Writes nothing, and reports what a pass would do. */
  dryRun?: boolean | undefined;
  /** Lets in a source with another system identifier, and compares every row. */
  acceptNewSource?: boolean | undefined;
}

/** Under `continuous`. The state holds the time of the last pass, so that workers do not repeat each other's. */
function isDue({ syncUpdates, syncDeletes, waitBetweenJobs }: Config, plan: Plan, state: State | undefined): boolean {
  if (state === undefined || state.snapshot === null) return true;
  const idleMs = Math.max(syncUpdates ? state.idleMs.updates : 0, syncDeletes ? state.idleMs.deletes : 0);
  // Timers may fire a little early.
  return idleMs + 5 >= (plan.every ?? waitBetweenJobs);
}

function warnOf(run: Run, what: string, error: unknown): void {
  run.signal.throwIfAborted();
  run.mention('warning', null, `${what}. ${explain(error)}`);
}

/** Under `continuous` the next cycle is the retry, and meets any fault of the connection for itself. */
async function advanceSequences(run: Run, plans: readonly Plan[], continuous: boolean): Promise<void> {
  if (!continuous) return new Retries(run, false).persist(() => syncSequences(run, plans));
  await syncSequences(run, plans).catch((error: unknown) => warnOf(run, 'The sequences were not advanced', error));
}

/** They have one result, as a table has. */
async function followLargeObjects(run: Run, survey: Survey, ledger: Ledger, write: boolean): Promise<void> {
  const [label, mode, start] = [show(LARGE_OBJECTS), modeOf(run.config), performance.now()];
  const count = (counted: boolean, oids: readonly number[]) => (counted ? oids.length : 0);
  const error = await passLargeObjects(run, survey, {
    mode: write ? mode : undefined,
    onBatch: ({ missing, different, extra }) =>
      ledger.commit(label, {
        inserted: count(mode.updates, missing),
        updated: count(mode.updates, different),
        deleted: count(mode.deletes, extra),
      }),
  }).catch((thrown: unknown) => thrown);
  run.signal.throwIfAborted();
  ledger.end(label, { error, seconds: (performance.now() - start) / 1000 });
}

function syncTask(run: Run, ledger: Ledger, continuous: boolean): Task {
  const faults = new FaultLog(run);
  const hints = continuous ? new Hints(run) : undefined;
  const stillDue = continuous ? isDue.bind(null, run.config) : undefined;
  const ended = (plan: Plan, seconds: number) => {
    faults.clear(plan.label);
    return ledger.end(plan.label, { seconds });
  };
  let latest: Survey | undefined;
  return {
    async sift(survey, units) {
      latest = survey;
      refuseReadOnlyTarget(survey);
      await faults.review(survey);
      ledger.order = survey.plans.map(({ label }) => label);
      const due = units.filter((unit) =>
        unit.some((plan) => stillDue?.(plan, survey.states.tables.get(show(plan.target))) ?? true),
      );
      const deferred = await hints?.deferrable(survey, due);
      const pressing = due.filter((unit) => !deferred?.has(unit));
      const unchecked = new Set(pressing.flat().filter((plan) => hints?.scannedLately(plan)));
      const quiet = await passQuietUnits(run, survey, pressing, (plan) => unchecked.has(plan));
      for (const plan of [...quiet].flat()) {
        ended(plan, 0);
        if (!unchecked.has(plan)) hints?.noteScan(plan, false);
      }
      return pressing.filter((unit) => !quiet.has(unit));
    },
    async perform(survey, unit, onProgress) {
      const start = performance.now();
      const passed = await runPass(run, unit, {
        survey,
        stillDue,
        onCommit: ({ label }, counts) => {
          ledger.commit(label, counts);
          if (counts.inserted + counts.updated + counts.deleted > 0) onProgress();
        },
      });
      for (const plan of passed ? unit : []) {
        const { inserted, updated, deleted } = ended(plan, (performance.now() - start) / 1000);
        hints?.noteScan(plan, inserted + updated + deleted > 0);
      }
    },
    failed(failure, final) {
      if (final || continuous) faults.add(failure);
      if (final) ledger.end(failure.label, { error: failure.error });
    },
    faulted: (error) => faults.flush(error),
    async cycleEnded() {
      if (latest && wantsLargeObjects(run)) await followLargeObjects(run, latest, ledger, true);
      if (latest && run.config.syncUpdates) await advanceSequences(run, latest.plans, continuous);
      if (latest)
        await rememberHidden(run, latest).catch((error: unknown) =>
          warnOf(run, 'What is hidden was not recorded', error),
        );
      await faults.flush();
      if (continuous) ledger.endCycle();
    },
  };
}

function dryRunTask(run: Run, ledger: Ledger): Task {
  return {
    async sift(survey, units) {
      refuseCutOver(survey.states.records);
      if (wantsLargeObjects(run)) await followLargeObjects(run, survey, ledger, false);
      return units;
    },
    async perform(survey, unit) {
      ledger.order = survey.plans.map(({ label }) => label);
      const rehearsed = await withUnit(run, unit, { survey, readOnly: true }, async (works) => {
        const results = [];
        for (const work of works) results.push({ label: work.plan.label, ...(await blame(work, rehearse(work))) });
        return results;
      });
      for (const { label, counts, planned } of rehearsed ?? []) {
        ledger.commit(label, counts);
        ledger.end(label, { planned });
      }
    },
    failed(failure, final) {
      if (final) ledger.end(failure.label, { error: failure.error });
    },
  };
}

export async function syncTables(run: Run, options: SyncOptions): Promise<SyncResult> {
  const { config } = run;
  const continuous = options.continuous === true && !options.dryRun;
  const ledger = new Ledger(run);
  if (config.consistent && (config.only || !config.syncUpdates || !config.syncDeletes)) {
    run.mention('warning', null, '"consistent" holds only for a job that applies updates and deletes to all tables');
  }
  try {
    if ((requestedNames(config).length > 0 || config.largeObjects) && (config.syncUpdates || config.syncDeletes)) {
      const task = options.dryRun ? dryRunTask(run, ledger) : syncTask(run, ledger, continuous);
      const { acceptNewSource, resumed } = options;
      await new Scheduler(run, task, { continuous, acceptNewSource, resumed }).loop();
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
export function sync(config: Config, options: SyncOptions = {}): Promise<SyncResult> {
  return withRun(config, options, (run) => syncTables(run, options));
}
