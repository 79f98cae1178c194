import { isTransient } from '../../pg/codes.js';
import { firstOf } from '../../pg/session.js';
import type { Plan, Unit } from '../../plan/plan.js';
import { LARGE_ROWS, whyNotProbed } from '../../plan/probe.js';
import type { Run } from '../run.js';
import { storedState, type Survey } from '../survey/index.js';
import { readCounters, type Counters } from './counters.js';
import { takeTurn, type TurnOptions, type TurnResult } from './turn.js';
import { Watch } from './watch.js';

/** The longest that a turn scans. Other tables get theirs after it, and it is the most work that a kill loses. */
const TURN_MS = 1000;

/** A pass that takes longer than this, on a table that could be probed, is worth a word. */
const SLOW_PASS_SECONDS = 0.5;

/** Keeps the watches of a continuous run, and says which tables take turns in place of passes. */
export class Prober {
  private readonly watches = new Map<string, Watch>();
  /** The tables whose turn has failed. Each gets a pass, which puts the cause right or names it. */
  private readonly failed = new Set<string>();
  /** The tables that another job held at their last turn. */
  private readonly held = new Set<string>();
  private counters: Counters = new Map();

  constructor(private readonly run: Run) {}

  /** Gives those of the units that take a turn in this cycle, and those that wait for their `every`. */
  async select(survey: Survey, units: readonly Unit[]): Promise<Record<'due' | 'waiting', Unit[]>> {
    const probed = units.filter(([plan, other]) => plan && !other && this.isProbed(survey, plan));
    const current = new Set(survey.plans.map(({ label }) => label));
    for (const label of this.watches.keys()) if (!current.has(label)) this.forget(label);
    for (const { label } of units.filter((unit) => !probed.includes(unit)).flat()) this.forget(label);
    const isDue = (unit: Unit) => {
      const plan = firstOf(unit);
      const basis = JSON.stringify([survey.moment.epoch, plan.fingerprintWith([])]);
      const known = this.watches.get(plan.label);
      if (known?.basis === basis) return performance.now() - known.turnAt >= (plan.every ?? 0);
      this.forget(plan.label);
      this.watches.set(plan.label, new Watch(basis));
      return true;
    };
    const due = probed.filter(isDue);
    this.held.clear();
    if (due.length > 0) this.counters = await readCounters(this.run, due.flat());
    return { due, waiting: probed.filter((unit) => !due.includes(unit)) };
  }

  /** Of the units that have scanning to do, gives the one that has waited longest. */
  nextToScan(units: readonly Unit[]): Unit | undefined {
    const waiting = units.flatMap((unit) => {
      const { label } = firstOf(unit);
      const watch = this.watches.get(label);
      return watch?.hasWork && !this.held.has(label) ? { unit, watch } : [];
    });
    // A search holds a snapshot and a connection, so the other tables' scans wait for it. Their partitions do not.
    const isSearching = waiting.some(({ watch }) => watch.search?.isOpen);
    const urgent = waiting.filter(
      ({ watch }) => !isSearching || watch.search?.isOpen === true || watch.hasPartitionWork,
    );
    return urgent.sort((a, b) => a.watch.pauseTurnAt - b.watch.pauseTurnAt)[0]?.unit;
  }

  /** Takes the unit's turn, if it is probed. With `until` that is a turn in the pause, which ends then. */
  async takeTurn(unit: Unit, options: TurnOptions, until?: number): Promise<TurnResult | undefined> {
    const plan = firstOf(unit);
    const watch = this.watches.get(plan.label);
    if (watch === undefined) return undefined;
    watch.turnAt = performance.now();
    if (until !== undefined) watch.pauseTurnAt = watch.turnAt;
    const longest = Math.min(TURN_MS, this.run.config.maxSnapshotAge / 4);
    const work =
      until === undefined ? { counters: this.counters } : { deadline: Math.min(until, watch.turnAt + longest) };
    try {
      const result = await takeTurn(this.run, plan, watch, { ...options, ...work });
      if (result !== 'done') this.held.add(plan.label);
      return result;
    } catch (error) {
      if (watch.isAhead) this.forget(plan.label);
      if (!isTransient(error)) this.failed.add(plan.label);
      throw error;
    }
  }

  /** Hears that a table's pass has ended well. */
  notePass(survey: Survey, plan: Plan, seconds: number): void {
    const { run } = this;
    const { rows = null, snapshot = null } = storedState(survey, plan) ?? {};
    this.failed.delete(plan.label);
    const isSlow = seconds > SLOW_PASS_SECONDS && snapshot !== null && (rows ?? 0) >= LARGE_ROWS;
    if (
      isSlow &&
      plan.probe === 'never' &&
      !run.config.probe &&
      !whyNotProbed(run.config, plan, survey.targetShape(plan.target))
    )
      run.noteOnce(
        plan.label,
        'Each change waits for a scan of the whole table. With "probe": true, its recent rows would arrive through an index',
      );
  }

  private forget(label: string): void {
    this.watches.get(label)?.endSearch();
    this.watches.delete(label);
  }

  private isProbed(survey: Survey, plan: Plan): boolean {
    const { rows = null, detail } = storedState(survey, plan) ?? {};
    const shape = survey.targetShape(plan.target);
    const isWanted = plan.probe === 'always' || (plan.probe === 'ifLarge' && (rows ?? 0) >= LARGE_ROWS);
    if (!isWanted || !shape || !detail || detail.copy || this.failed.has(plan.label)) return false;
    const obstacle = whyNotProbed(this.run.config, plan, shape);
    if (obstacle !== undefined && this.run.mode.updates)
      this.run.noteOnce(plan.label, `It is not probed, as ${obstacle}`);
    return obstacle === undefined;
  }
}
