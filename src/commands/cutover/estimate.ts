// Estimates the pause by timing, while the source takes writes, the things that the pause will do.
import { hasParts, type Leaf } from '../../catalog/shape.js';
import { assess, withUnit } from '../../engine/pass/index.js';
import { withRun, type Run } from '../../engine/run.js';
import { Surveyor } from '../../engine/survey/index.js';
import { canBeTracked, mayHaveChanged, readExactCounters, type TrackerAids } from '../../engine/tracker/index.js';
import { SMALL_BYTES, type Plan } from '../../plan/plan.js';
import { forEachTable, formUnits } from '../../plan/units.js';
import { sleep } from '../../runtime/time.js';
import { changedSince } from '../../source/cursor.js';
import { partOf } from '../../source/table.js';
import { summarize } from '../../source/walk.js';
import { readSourceItems } from '../schema/scope.js';
import type { Preflight } from './checked.js';
import type { Freeze } from './freeze.js';
import { listSessions, LOGIN_MS } from './sessions.js';
import { withSourceTable } from './writers.js';

export interface Estimate {
  /** The seconds to expect where the visibility map can be read, and where it cannot. */
  withMap: number;
  withoutMap: number;
}

/** A busy session reports its counters once a second. */
const COUNTERS_MS = 1500;

/** A round's fixed cost, as a multiple of the time to survey both sides and open each written unit once. */
const ROUND_COST = 2;
/** The share of a scan's time that the map of a table takes, with the pages that it names after a vacuum. */
const MAP_SHARE = 0.08;

async function secondsOf(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** The tables and partitions that the pause would read: those that are being written, or all if counters cannot tell. */
async function findWritten(run: Run, { leaves, holdsSnapshots }: TrackerAids, freeze: Freeze): Promise<Set<Leaf>> {
  const before = holdsSnapshots ? await readExactCounters(run, 'source', leaves) : undefined;
  // Without --freeze-url, the application's sessions are likely to stay.
  if (!before || (!freeze.databaseFreeze && (await listSessions(run)).length > 0)) return new Set(leaves);
  await sleep(COUNTERS_MS, run.signal);
  const now = await readExactCounters(run, 'source', leaves);
  return new Set(leaves.filter((leaf) => mayHaveChanged(leaf, before, now)));
}

/** The time on the source to scan the written parts of a table, and the share of that which the map would spare. */
async function timeScan(
  run: Run,
  plan: Plan,
  written: readonly Leaf[],
  aids: TrackerAids,
  vacuums: boolean,
): Promise<Estimate> {
  const isTracked = aids.holdsSnapshots && canBeTracked(plan);
  return withSourceTable(run, plan, async (table) => {
    const estimate = { withMap: 0, withoutMap: 0 };
    const isLarge = table.reader.extent(plan).heapBytes > SMALL_BYTES;
    for (const leaf of isTracked && hasParts(plan.source) ? written : [undefined]) {
      const part = leaf ? partOf(table, leaf) : table;
      const before = run.governor.seconds;
      await summarize(part, plan.hasXmin ? changedSince(table.reader.moment.snapshot) : 'false', true);
      const seconds = run.governor.seconds - before;
      // Without a vacuum, the pages that the map names now will be read.
      const pages = vacuums || !aids.map || !isLarge ? [] : await aids.map(leaf ?? plan.source);
      const share = pages ? MAP_SHARE + pages.length / Math.max(1, part.reader.extent(part.plan).pages) : 1;
      estimate.withoutMap += seconds;
      estimate.withMap += seconds * (isTracked && isLarge ? share : 1);
    }
    return estimate;
  });
}

export async function estimatePause(
  run: Run,
  checked: Preflight,
  aids: TrackerAids,
  freeze: Freeze,
): Promise<Estimate> {
  const { survey, scope } = checked;
  const written = await findWritten(run, aids, freeze);
  const writtenOf = (plan: Plan) => plan.source.leaves.filter((leaf) => written.has(leaf) || !canBeTracked(plan));
  const scans = { withMap: 0, withoutMap: 0 };
  for (const plan of survey.plans.filter((each) => writtenOf(each).length > 0)) {
    const { withMap, withoutMap } = await timeScan(
      run,
      plan,
      writtenOf(plan),
      aids,
      freeze.databaseFreeze !== undefined,
    );
    scans.withMap += withMap;
    scans.withoutMap += withoutMap;
  }

  // The pause is not throttled. What is timed from here on reads only the catalogs.
  await run.governor.settle();
  const unthrottled = { ...run.config, throttlePercentage: 100 };
  const { round, once } = await withRun(unthrottled, { signal: run.signal }, async (timed) => {
    const units = formUnits(timed, survey).units.filter((unit) => unit.some((plan) => writtenOf(plan).length > 0));
    const look = async () => {
      await new Surveyor(timed).take();
      for (const unit of units)
        await withUnit(timed, unit, { survey, readOnly: true, unlocked: true }, (tables) =>
          forEachTable(tables, assess),
        );
    };
    // The first look also connects.
    await look();
    return {
      round: ROUND_COST * (await secondsOf(look)),
      once: await secondsOf(() => readSourceItems({ ...scope, run: timed })),
    };
  });
  // Without locks, a second round must find that nothing has changed for a while.
  const rounds = freeze.databaseFreeze ? 1 : 2;
  const fixed = once + (run.config.reverse ? LOGIN_MS / 1000 : 0);
  const total = (scan: number) => fixed + Math.max(rounds * (round + scan), round + scan + freeze.stillMs / 1000);
  return { withMap: total(scans.withMap), withoutMap: total(scans.withoutMap) };
}
