import { hasCode, READ_ONLY } from '../../pg/codes.js';
import { firstOf } from '../../pg/session.js';
import type { Plan, Unit } from '../../plan/plan.js';
import type { Failure } from '../../plan/selection.js';
import { errorFor, formUnits, predecessors } from '../../plan/units.js';
import { Retries } from '../../runtime/retry.js';
import { sleep, waitAtMost } from '../../runtime/time.js';
import type { Run } from '../run.js';
import { Surveyor, type Survey, type SurveyOptions } from '../survey/index.js';

/** A cycle does not wait longer for its slowest table, so that a long copy does not leave the others stale. */
const CYCLE_PATIENCE_MS = 1000;

/** What a command does with each unit. */
export interface Task {
  /** Sees each survey, and gives those of the due units that need `perform`. */
  select?: (survey: Survey, units: Unit[]) => Promise<Unit[]>;
  /** Calls `onProgress` when it has committed some of its work. In a pause it is told when that ends. */
  perform: (survey: Survey, unit: Unit, onProgress: () => void, until?: number) => Promise<void>;
  /** Chooses a unit that has work to do in the pause between two cycles. */
  selectInPause?: (units: Unit[]) => Unit | undefined;
  /** `final` is false for a fault that will be tried again. */
  failed: (failure: Failure, final: boolean) => void;
  /** The job as a whole has met a fault. */
  faulted?: (error: unknown) => Promise<void>;
  cycleEnded?: (survey: Survey) => Promise<void>;
}

export interface LoopOptions extends SurveyOptions {
  continuous?: boolean;
  /** See `SyncOptions`. */
  resumed?: boolean;
}

/** Runs a task over the configured tables, `jobs` at a time, and tries again what fails for a transient reason. */
export class Loop {
  private readonly surveyor: Surveyor;
  private readonly retries: Retries;
  private readonly running = new Map<string, Promise<void>>();
  /**
   * A one-shot run keeps the tables that have their result in `finished`, and those that await another try in `again`.
   */
  private readonly finished = new Set<string>();
  private readonly again = new Set<string>();

  constructor(
    private readonly run: Run,
    private readonly task: Task,
    private readonly options: LoopOptions = {},
  ) {
    this.surveyor = new Surveyor(run, options);
    this.retries = new Retries(run, options.continuous === true);
    this.retries.hasWorked = options.resumed === true;
  }

  /** A continuous run ends only by throwing: the signal's reason, or a fault that no retry can mend. */
  async runCycles(): Promise<void> {
    try {
      for (let isDone = false; !isDone;) isDone = await this.runCycle();
    } catch (error) {
      this.run.stop(error);
      await Promise.all(this.running.values());
      throw error;
    }
  }

  /** Runs one cycle and the pause after it, and then lets go of its survey. Resolves to true if none is to follow. */
  private async runCycle(): Promise<boolean> {
    const { run, task, retries, again } = this;
    const { continuous } = this.options;
    const { survey, units, started } = await retries.persist(
      () => this.startCycle(),
      (error) => this.faulted(error),
    );
    retries.hasWorked = true;
    await (continuous ? waitAtMost(Promise.all(started), CYCLE_PATIENCE_MS) : Promise.all(started));
    run.signal.throwIfAborted();
    await task.cycleEnded?.(survey);
    if (!continuous && again.size === 0) return true;
    const pause = continuous
      ? run.config.waitBetweenJobs
      : Math.max(...[...again].map((label) => retries.waitMs(label)));
    await this.pause(survey, units, performance.now() + pause);
    return false;
  }

  /**
   * Waits until the next cycle, and gives the time to units that have work for it. One of these gets a turn however
   * short it is.
   */
  private async pause(survey: Survey, units: readonly Unit[], until: number): Promise<void> {
    do {
      const unit = this.task.selectInPause?.(units.filter((each) => each.every(({ label }) => this.isDue(label))));
      if (unit === undefined) break;
      await waitAtMost(this.start(survey, unit, until), 2 * CYCLE_PATIENCE_MS);
    } while (performance.now() < until && !this.run.signal.aborted);
    await sleep(until - performance.now(), this.run.signal);
  }

  private async faulted(error: unknown): Promise<void> {
    await this.task.faulted?.(error);
    // After a failover the old sessions may be alive, and lead to a server that has become a standby.
    if (hasCode(error, READ_ONLY)) this.run.targets.startAfresh();
  }

  private isDue(label: string): boolean {
    if (this.running.has(label) || this.finished.has(label)) return false;
    return !this.options.continuous || this.retries.waitMs(label) === 0;
  }

  private async startCycle(): Promise<{ survey: Survey; units: Unit[]; started: Promise<void>[] }> {
    // A table whose pass ends while the survey is being taken waits for the next survey, as this one may have missed
    // its state.
    const busy = new Set(this.running.keys());
    const survey = await this.surveyor.take();
    const { units, failures } = formUnits(this.run, survey);
    this.run.tableCount = survey.plans.length + survey.failures.length;
    const isDue = ({ label }: { label: string }) => !busy.has(label) && this.isDue(label);
    const due = units.filter((unit) => unit.every(({ label }) => !busy.has(label)) && unit.some(isDue));
    const needed = new Set((await this.task.select?.(survey, due)) ?? due);
    this.again.clear();
    for (const failure of failures.filter(isDue)) this.fail([failure], failure.error);
    for (const unit of due) if (!needed.has(unit)) this.succeed(unit);
    return { survey, units, started: [...needed].map((unit) => this.start(survey, unit)) };
  }

  private start(survey: Survey, unit: Unit, until?: number): Promise<void> {
    const { run, running } = this;
    const before = unit.flatMap(predecessors).flatMap((label) => running.get(label) ?? []);
    const onProgress = () => {
      for (const { label } of unit) this.retries.forget(label);
    };
    const done = Promise.all(before)
      .then(() => run.slots(() => this.task.perform(survey, unit, onProgress, until)))
      .then(
        () => this.succeed(unit),
        (error: unknown) => {
          const failures = unit.map((plan) => ({
            label: plan.label,
            target: plan.target,
            error: errorFor(plan, error),
          }));
          if (!run.signal.aborted) this.fail(failures, error);
        },
      )
      .finally(() => {
        for (const { label } of unit) running.delete(label);
      });
    for (const { label } of unit) running.set(label, done);
    return done;
  }

  private succeed(unit: readonly Plan[]): void {
    for (const { label } of unit) {
      this.retries.forget(label);
      if (!this.options.continuous) this.finished.add(label);
    }
  }

  /** `failures` are of one unit, whose first table keeps the count. */
  private fail(failures: readonly Failure[], cause: unknown): void {
    const labels = failures.map(({ label }) => label);
    const again = this.retries.failed(firstOf(labels), cause, labels);
    for (const failure of failures) {
      if (!this.options.continuous) (again ? this.again : this.finished).add(failure.label);
      this.task.failed(failure, !again);
    }
  }
}
