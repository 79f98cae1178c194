import type { Leaf, Shape } from '../../catalog/shape.js';
import { explain } from '../../errors.js';
import { hasCode, TOO_MANY_CONNECTIONS } from '../../pg/codes.js';
import { isPooled } from '../../pg/pooler.js';
import { firstOf } from '../../pg/session.js';
import { fingerprint } from '../../plan/hash.js';
import { hasDeclaredKey, SMALL_BYTES, type Plan, type Unit } from '../../plan/plan.js';
import { changesOnlyByWrites } from '../../plan/strategy.js';
import { unmoved } from '../../source/cursor.js';
import { HeldSnapshot } from '../../source/held-snapshot.js';
import { runPass, type Baseline, type PassOptions } from '../pass/index.js';
import type { Run } from '../run.js';
import { storedState, type Survey } from '../survey/index.js';
import { mayHaveChanged, readExactCounters, type ExactCounters } from './exact-counters.js';
import type { VisibilityMap } from './visibility-map.js';

/** What is known of a table after a round, in which the target's became equal to the source's. */
interface Anchor {
  /** See `layoutOf`. */
  layout: string;
  cursor: string | undefined;
  /** The table is equal to the source's under the round's held snapshot. */
  isAtHeld: boolean;
}

/** One sync of all tables. */
interface Round {
  /** These were read before the round took its first snapshot. */
  counters: ExactCounters | undefined;
  /** The round's first snapshot. A small table may have been found unchanged under that, and not looked at again. */
  since: string;
  held: HeldSnapshot | undefined;
  anchors: Map<string, Anchor>;
  /** The target's tables, if it keeps exact counters, and these counters when the round had ended. */
  targetLeaves: Leaf[];
  targetCounters?: ExactCounters | undefined;
}

export interface TrackerAids {
  /** The source's tables and partitions. One that is made later is read in every round. */
  leaves: readonly Leaf[];
  holdsSnapshots: boolean;
  map: VisibilityMap | undefined;
}

/** Resolves to true if every session that can have written to the source has ended. */
export type HaveWritersEnded = () => Promise<boolean>;

/** Whether only a write changes the table's rows, and the versions of each of its partitions can be told apart. */
export function canBeTracked(plan: Plan): boolean {
  return changesOnlyByWrites(plan) && plan.source.readable && !hasDeclaredKey(plan);
}

/** A small table is read whole in less time than it takes to find its pages. */
export function isLarge(survey: Survey, plan: Plan): boolean {
  return (storedState(survey, plan)?.detail?.seen?.bytes ?? Infinity) > SMALL_BYTES;
}

/** With `old_snapshot_threshold`, a vacuum takes no heed of an old snapshot. */
export async function canHoldSnapshots(run: Run, { servers }: Survey): Promise<boolean> {
  const query = `select where coalesce(current_setting('old_snapshot_threshold', true), '-1') = '-1'`;
  if (!servers.source.features.includes('exportSnapshot') || (await isPooled(run.sources))) return false;
  return (await run.ask('source', query)).length > 0;
}

/** Changes with whatever can change the table's rows on either side, and moves no counter. */
function layoutOf(survey: Survey, plan: Plan): string {
  const files = (shape: Shape | undefined) => shape?.leaves.map((leaf) => [leaf.oid, leaf.filenode, leaf.attachment]);
  return fingerprint([
    survey.moment.epoch,
    plan.fingerprint,
    files(plan.source),
    files(survey.targetShape(plan.target)),
  ]);
}

/**
 * Follows the source from one of a cutover's syncs to the next, each of which is a round. A round reads under a snapshot
 * that it holds until the next has ended. That one can then leave out the tables that have not been written, and compare
 * the two snapshots for the others. Wherever that fails, a table gets the usual pass.
 */
export class Tracker {
  /** A table's pass had to do without the held snapshot, so the next round must scan that table. */
  hasSlipped = false;
  /** The tables and partitions that have not been read since a snapshot, on the word of their counters. */
  unread: { since: string; leaves: number[] } | undefined;
  private last: Round | undefined;
  private counters: ExactCounters | undefined;
  private current: Round | undefined;
  private baselines = new Map<string, Baseline>();
  private haveWritersEnded: HaveWritersEnded | undefined;

  constructor(
    private readonly run: Run,
    private readonly aids: TrackerAids,
  ) {}

  /** Runs `sync`, which must hand its units to `select` and `pass`, and must reject unless all of them succeed. */
  async round<T>(sync: () => Promise<T>, haveWritersEnded?: HaveWritersEnded): Promise<T> {
    [this.haveWritersEnded, this.hasSlipped] = [haveWritersEnded, false];
    this.counters = await readExactCounters(this.run, 'source', this.aids.leaves);
    const result = await sync();
    await this.release();
    [this.last, this.current] = [this.current, undefined];
    if (this.last?.targetLeaves.length)
      this.last.targetCounters = await this.readFlushedCounters(this.last.targetLeaves);
    return result;
  }

  /** Lets go of the last round's snapshot. The next round then scans the tables that have been written. */
  async release(): Promise<void> {
    await this.last?.held?.release();
  }

  /** Begins the round. It gives the units that have not been written since the last, and those that only `pass` may read. */
  async select(survey: Survey, units: readonly Unit[]): Promise<Record<'unwritten' | 'large', Unit[]>> {
    if (this.current) {
      // These units are being tried again, and their plans may be newer than the held snapshot.
      this.forget(units.flat());
      return { unwritten: [], large: [] };
    }
    const plans = units.flat().filter(canBeTracked);
    const held = await this.hold();
    const watched = survey.servers.target.version >= 150000 ? plans : [];
    const targetLeaves = watched.flatMap(({ target }) => survey.targetShape(target)?.leaves ?? []);
    this.current = { counters: this.counters, since: survey.moment.snapshot, held, targetLeaves, anchors: new Map() };
    this.baselines = await this.findBaselines(survey, plans, held);

    const isUnwritten = ({ label }: Plan) => this.baselines.get(label)?.written.length === 0;
    const unwritten = new Set(units.filter((unit) => unit.every(isUnwritten)));
    for (const unit of units) {
      const isAtHeld = unwritten.has(unit);
      for (const plan of unit.filter(canBeTracked)) {
        const cursor = isAtHeld ? this.baselines.get(plan.label)?.cursor : undefined;
        this.current.anchors.set(plan.label, { layout: layoutOf(survey, plan), cursor, isAtHeld });
      }
    }
    return { unwritten: [...unwritten], large: units.filter((unit) => unit.some((plan) => isLarge(survey, plan))) };
  }

  /** Does what `runPass` does. */
  async pass(unit: Unit, options: PassOptions): Promise<boolean> {
    const { run, baselines } = this;
    const { held, anchors } = this.current ?? {};
    const anchored = unit.flatMap(({ label }) => anchors?.get(label) ?? []);
    const gains = unit.length > 1 || isLarge(options.survey, firstOf(unit));
    if (!held?.isOpen || anchored.length === 0 || !gains) return runPass(run, unit, options);
    const baselineOf = (plan: Plan) => {
      const baseline = baselines.get(plan.label);
      return baseline?.written.length === 0 || isLarge(options.survey, plan) ? baseline : undefined;
    };
    try {
      const passed = await runPass(run, unit, { ...options, held, baselineOf });
      for (const anchor of anchored) Object.assign(anchor, { cursor: held.taken.snapshot, isAtHeld: passed });
      return passed;
    } catch (error) {
      run.signal.throwIfAborted();
      run.note(firstOf(unit).label, `It is scanned, as it could not be read under a held snapshot. ${explain(error)}`);
      this.forget(unit);
      return runPass(run, unit, options);
    }
  }

  private forget(plans: readonly Plan[]): void {
    for (const { label } of plans) this.current?.anchors.delete(label);
    this.hasSlipped ||= plans.length > 0;
  }

  private async hold(): Promise<HeldSnapshot | undefined> {
    if (!this.aids.holdsSnapshots) return undefined;
    return HeldSnapshot.take(this.run).catch((error: unknown) => {
      if (!hasCode(error, TOO_MANY_CONNECTIONS)) throw error;
      return undefined;
    });
  }

  /** Reads the target's counters, once sslr's own sessions have reported what they wrote. */
  private async readFlushedCounters(leaves: readonly Leaf[]): Promise<ExactCounters | undefined> {
    const flush = `select pg_catalog.pg_stat_force_next_flush()`;
    await this.run.targets.inIdleSessions((session) => session.run(flush));
    return readExactCounters(this.run, 'target', leaves);
  }

  private async findBaselines(
    survey: Survey,
    plans: readonly Plan[],
    held: HeldSnapshot | undefined,
  ): Promise<Map<string, Baseline>> {
    const { run, last, aids } = this;
    const baselines = new Map<string, Baseline>();
    if (last === undefined) return baselines;
    const { since } = last;
    const isUnmoved = held !== undefined && unmoved(since, held.taken.snapshot);
    // The sessions are looked for after the snapshot was taken, and the counters are read after that.
    const areExact = !isUnmoved && held !== undefined && (await this.haveWritersEnded?.()) === true;
    const counters = areExact ? await readExactCounters(run, 'source', aids.leaves) : undefined;
    const onTarget = last.targetCounters && (await readExactCounters(run, 'target', last.targetLeaves));

    const unread = new Set<number>();
    for (const plan of plans) {
      const anchor = last.anchors.get(plan.label);
      const cursor = anchor?.cursor ?? storedState(survey, plan)?.snapshot;
      const targetLeaves = survey.targetShape(plan.target)?.leaves ?? [];
      // The target's counters prove nothing, but they show most writes that are not sslr's.
      const isDisturbed = onTarget && targetLeaves.some((leaf) => mayHaveChanged(leaf, last.targetCounters, onTarget));
      if (anchor?.layout !== layoutOf(survey, plan) || !cursor || isDisturbed) continue;
      const written = plan.source.leaves.filter((leaf) => !isUnmoved && mayHaveChanged(leaf, last.counters, counters));
      for (const leaf of plan.source.leaves) if (!written.includes(leaf)) unread.add(leaf.oid);
      const findPages = async (leaf: Leaf) => aids.map?.(leaf);
      baselines.set(plan.label, { cursor, written, held: anchor.isAtHeld ? last.held : undefined, findPages });
    }
    if (this.unread) this.unread.leaves = this.unread.leaves.filter((oid) => unread.has(oid));
    else if (areExact) this.unread = { since, leaves: [...unread] };
    return baselines;
  }
}
