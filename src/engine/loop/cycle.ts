import { show } from '../../catalog/names.js';
import { explain } from '../../errors.js';
import { firstOf } from '../../pg/session.js';
import type { Plan, Unit } from '../../plan/plan.js';
import { hasChanges, type Counts } from '../../runtime/counts.js';
import { idleMsFor, type State } from '../../target/state/state.js';
import { LARGE_OBJECTS, passLargeObjects, wantsLargeObjects } from '../large-objects/index.js';
import { runPass, type PassOptions } from '../pass/index.js';
import { Prober } from '../probe/index.js';
import type { Run } from '../run.js';
import { syncSequences } from '../sequences.js';
import { refuseReadOnlyTarget, rememberHidden, storedState, type Survey } from '../survey/index.js';
import type { Tracker } from '../tracker/index.js';
import { FaultLog } from './fault-log.js';
import { Hints } from './hints.js';
import type { Ledger } from './ledger.js';
import type { Task } from './loop.js';
import { copyNewTables } from './new-tables.js';
import { skipQuietUnits } from './quiet.js';

/**
 * Whether a continuous run should sync the table now. The state holds the time of the last pass, so that jobs do not
 * repeat each other's.
 */
function isDue({ mode, config }: Run, plan: Plan, state: State | undefined): boolean {
  if (state === undefined || state.snapshot === null) return true;
  // Timers may fire a little early.
  return idleMsFor(mode, state) + 5 >= (plan.every ?? config.waitBetweenJobs);
}

function warnOf(run: Run, what: string, error: unknown): void {
  run.signal.throwIfAborted();
  run.warn(null, `${what}. ${explain(error)}`);
}

/** Under `continuous` the next cycle is the retry, and meets any fault of the connection for itself. */
async function advanceSequences(run: Run, plans: readonly Plan[], continuous: boolean): Promise<void> {
  if (!continuous) return run.persist(() => syncSequences(run, plans));
  await syncSequences(run, plans).catch((error: unknown) => warnOf(run, 'The sequences were not advanced', error));
}

/** Passes over the large objects. Together they have one result, as a table has. */
export async function followLargeObjects(run: Run, survey: Survey, ledger: Ledger, write: boolean): Promise<void> {
  const [label, mode, start] = [show(LARGE_OBJECTS), run.mode, performance.now()];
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

/** What a sync does in each cycle of the loop. The last syncs of a cutover have a `tracker`. */
export function syncTask(run: Run, ledger: Ledger, continuous: boolean, tracker?: Tracker): Task {
  const faults = new FaultLog(run);
  const hints = continuous ? new Hints(run) : undefined;
  const prober = continuous ? new Prober(run) : undefined;
  const stillDue = continuous ? isDue.bind(null, run) : undefined;
  const ended = (plan: Plan, seconds: number) => {
    faults.clear(plan.label);
    return ledger.end(plan.label, { seconds });
  };
  const commitToLedger = ({ label }: Plan, counts: Counts) => ledger.commit(label, counts);

  async function copyTogether(survey: Survey, batch: Unit): Promise<boolean> {
    const start = performance.now();
    const options = { survey, unrelated: true, stillDue: () => true, onCommit: commitToLedger };
    const passed = await runPass(run, batch, options);
    for (const plan of passed ? batch : []) ended(plan, (performance.now() - start) / 1000 / batch.length);
    return passed;
  }

  return {
    async select(survey, units) {
      refuseReadOnlyTarget(survey);
      await faults.review(survey);
      ledger.order = survey.plans.map(({ label }) => label);
      const { due: probed = [], waiting = [] } = (await prober?.select(survey, units)) ?? {};
      const { unwritten = [], large = [] } = (await tracker?.select(survey, units)) ?? {};
      for (const plan of unwritten.flat()) ended(plan, 0);
      const [settled, tracked] = [new Set([...probed, ...waiting, ...unwritten]), new Set(large)];
      const others = units.filter((unit) => !settled.has(unit));
      const due = others.filter((unit) => unit.some((plan) => stillDue?.(plan, storedState(survey, plan)) ?? true));
      const canWait = await hints?.findUnitsThatCanWait(survey, due);
      const dueNow = due.filter((unit) => !canWait?.has(unit));
      const scannedLately = new Set(dueNow.flat().filter((plan) => hints?.scannedLately(plan)));
      const untracked = dueNow.filter((unit) => !tracked.has(unit));
      const quiet = await skipQuietUnits(run, survey, untracked, (plan) => scannedLately.has(plan));
      for (const plan of [...quiet].flat()) {
        ended(plan, 0);
        if (!scannedLately.has(plan)) hints?.noteScan(plan, false);
      }
      const copied = await copyNewTables(run, survey, dueNow, (batch) => copyTogether(survey, batch));
      const needed = new Set([...probed, ...dueNow.filter((unit) => !quiet.has(unit) && !copied.has(unit))]);
      return units.filter((unit) => needed.has(unit));
    },

    selectInPause: (units) => prober?.nextToScan(units),
    async perform(survey, unit, onProgress, until) {
      const start = performance.now();
      const onCommit: PassOptions['onCommit'] = (plan, counts) => {
        commitToLedger(plan, counts);
        if (hasChanges(counts)) onProgress();
      };
      const turn = await prober?.takeTurn(unit, { survey, onCommit }, until);
      if (turn === 'done') ended(firstOf(unit), (performance.now() - start) / 1000);
      if (turn === 'done' || turn === 'left') return;
      const options = { survey, stillDue: turn ? () => true : stillDue, onCommit };
      const passed = await (tracker?.pass(unit, options) ?? runPass(run, unit, options));
      for (const plan of passed ? unit : []) {
        const seconds = (performance.now() - start) / 1000;
        const result = ended(plan, seconds);
        hints?.noteScan(plan, hasChanges(result));
        prober?.notePass(survey, plan, seconds);
      }
    },

    failed(failure, final) {
      if (final || continuous) faults.add(failure);
      if (final) ledger.end(failure.label, { error: failure.error });
    },
    faulted: (error) => faults.flush(error),
    async cycleEnded(survey) {
      if (wantsLargeObjects(run)) await followLargeObjects(run, survey, ledger, true);
      if (run.config.syncUpdates) await advanceSequences(run, survey.plans, continuous);
      await rememberHidden(run, survey).catch((error: unknown) =>
        warnOf(run, 'What is hidden was not recorded', error),
      );
      await faults.flush();
      if (continuous) ledger.endCycle();
    },
  };
}
