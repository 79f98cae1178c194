import { show } from '../catalog/names.js';
import { TRIGGERS_QUERY } from '../catalog/triggers.js';
import type { Config } from '../config/config.js';
import { LARGE_OBJECTS, passLargeObjects, wantsLargeObjects } from '../engine/large-objects/index.js';
import { Loop } from '../engine/loop/index.js';
import { runPass, SAMPLE_SIZE, Tally, withUnit, type OpenTable, type PassOptions } from '../engine/pass/index.js';
import { withRun, type Run } from '../engine/run.js';
import { refuseReadOnlyTarget, type Survey } from '../engine/survey/index.js';
import { explain } from '../errors.js';
import { onTables } from '../plan/constraints.js';
import type { Plan, Unit } from '../plan/plan.js';
import { writableColumns } from '../plan/sql/rows.js';
import { forEachTable } from '../plan/units.js';
import type { Mode } from '../runtime/context.js';
import type { RunOptions } from '../runtime/events.js';
import { openWayBack } from './cutover/way-back.js';

export interface VerifyOptions extends RunOptions {
  /** Rewrites what differs. */
  repair?: boolean | undefined;
  /** Runs a pass first, under the same snapshot, so that the answer is exact on a busy source. */
  sync?: boolean | undefined;
}

export interface TableVerdict {
  table: string;
  missing: number;
  /** The rows that only the target has, including those that the source has deleted since the last pass. */
  extra: number;
  different: number;
  /** Rows that were written on the source since the last pass. They are no fault. */
  pending: number;
  /** What was found has been put right. */
  repaired: boolean;
  /** The target has no such table, as no sync has made it yet. */
  absent?: true;
  /** Some of the faulty rows' keys. */
  sample: string[];
  error: string | null;
}

export interface VerifyResult {
  /** No fault was found, or none is left. */
  equal: boolean;
  tables: TableVerdict[];
}

type Fault = 'missing' | 'extra' | 'different';

export function hasFaults({ missing, extra, different }: Record<Fault, number>): boolean {
  return missing + extra + different > 0;
}

/** Whether a job of this mode can put all of these faults right. */
function canRepair({ updates, deletes }: Mode, { missing, extra, different }: Record<Fault, number>): boolean {
  return (updates || missing + different === 0) && (deletes || extra === 0);
}

function emptyVerdict(table: string): TableVerdict {
  return { table, missing: 0, extra: 0, different: 0, pending: 0, repaired: false, sample: [], error: null };
}

/** Compares a unit's tables, and gives what was found for each. */
async function examine(run: Run, survey: Survey, unit: Unit, options: VerifyOptions): Promise<Map<string, Tally>> {
  const tallies = new Map<string, Tally>();
  const begin = (table: OpenTable) => {
    const tally = new Tally(table, options.sync ? 'none' : 'written');
    tallies.set(table.plan.label, tally);
    return tally;
  };
  const observe = (table: OpenTable) => {
    const tally = begin(table);
    return tally.add.bind(tally);
  };
  if (options.sync || options.repair) refuseReadOnlyTarget(survey);

  if (options.sync) {
    const afterwards: PassOptions['afterwards'] = (table, repair) =>
      options.repair && table.target.shapeIfAny ? repair(observe(table)) : begin(table).compare();
    await runPass(run, unit, { survey, pinned: true, afterwards });
  } else if (options.repair && run.mode.updates) {
    const inserted = new Map<string, number>();
    await runPass(run, unit, {
      survey,
      observe,
      onCommit: ({ label }, counts) => inserted.set(label, counts.inserted + (inserted.get(label) ?? 0)),
    });
    // An empty table is copied, and not compared.
    for (const [label, tally] of tallies)
      if (tally.missing + tally.pending.missing === 0) tally.missing = inserted.get(label) ?? 0;
  }
  if (tallies.size > 0) return tallies;
  // A delete-only pass compares no values, and leaves empty tables alone, so its tables are compared here too.
  await withUnit(run, unit, { survey, readOnly: true }, (tables) =>
    forEachTable(tables, (table) => begin(table).compare()),
  );
  if (options.repair) await runPass(run, unit, { survey });
  return tallies;
}

/**
 * Compares again those of the repaired tables in which a trigger or a generated column may have changed what was
 * written. Gives the labels of those that still differ.
 */
async function findUnrepaired(run: Run, survey: Survey, repaired: readonly Plan[]): Promise<string[]> {
  const triggers = repaired.length > 0 ? await run.ask('target', TRIGGERS_QUERY) : [];
  const labels: string[] = [];
  for (const plan of repaired) {
    const shape = survey.targetShape(plan.target);
    if (onTables(triggers, shape).length === 0 && writableColumns(plan, shape).length === plan.columns.length) continue;
    const [tally] = (await examine(run, survey, [plan], {})).values();
    if (!tally || tally.missing + tally.different === 0) continue;
    const message = 'It still differs after the repair. A trigger or a generated column on the target changes its rows';
    run.warn(plan.label, message);
    labels.push(plan.label);
  }
  return labels;
}

/** Under `sync`, each batch is put right under the snapshot that it is compared in, so what was found is no fault. */
async function examineLargeObjects(run: Run, survey: Survey, options: VerifyOptions): Promise<TableVerdict> {
  const verdict = emptyVerdict(show(LARGE_OBJECTS));
  const mode = options.sync || options.repair ? run.mode : undefined;
  const onBatch = (found: Record<Fault, number[]>) => {
    for (const kind of options.sync ? [] : (['missing', 'extra', 'different'] as const)) {
      verdict[kind] += found[kind].length;
      verdict.sample.push(...found[kind].slice(0, SAMPLE_SIZE - verdict.sample.length).map(String));
    }
  };
  await passLargeObjects(run, survey, { mode, thorough: true, onBatch }).catch((error: unknown) => {
    run.signal.throwIfAborted();
    verdict.error = explain(error);
  });
  return { ...verdict, repaired: mode !== undefined && canRepair(mode, verdict) && verdict.sample.length > 0 };
}

export async function verifyTables(run: Run, options: VerifyOptions): Promise<VerifyResult> {
  const verdicts = new Map<string, TableVerdict>();
  await new Loop(run, {
    select: async (survey, units) => {
      if (wantsLargeObjects(run) && !verdicts.has(show(LARGE_OBJECTS)))
        verdicts.set(show(LARGE_OBJECTS), await examineLargeObjects(run, survey, options));
      return units;
    },
    perform: async (survey, unit) => {
      const tallies = await examine(run, survey, unit, options);
      const rewritten = unit.filter(({ label }) => {
        const tally = tallies.get(label);
        return options.repair && tally && hasFaults(tally) && canRepair(run.mode, tally);
      });
      const unrepaired = await findUnrepaired(run, survey, rewritten);
      for (const [table, tally] of tallies) {
        const { missing, extra, different, sample } = tally;
        const pending = tally.pending.missing + tally.pending.different;
        const repaired = rewritten.some(({ label }) => label === table) && !unrepaired.includes(table);
        const isAbsent =
          !options.repair &&
          !options.sync &&
          unit.some(({ label, target }) => label === table && !survey.targetShape(target));
        verdicts.set(table, {
          table,
          missing,
          extra,
          different,
          pending,
          repaired,
          sample,
          error: null,
          ...(isAbsent && { absent: true }),
        });
      }
    },
    failed: ({ label: table, error }, final) => {
      if (final) verdicts.set(table, { ...emptyVerdict(table), error: explain(error) });
    },
  }).runCycles();
  const tables = [...verdicts.values()].sort((a, b) => (a.table < b.table ? -1 : 1));
  const equal = tables.every((verdict) => verdict.error === null && (verdict.repaired || !hasFaults(verdict)));
  return { equal, tables };
}

/** Compares every value, inside the two servers. Without `repair` or `sync` it writes nothing. */
export async function verify(given: Config, options: VerifyOptions = {}): Promise<VerifyResult> {
  const dryRun = !options.repair && !options.sync;
  const config = given.reverse ? await openWayBack(given, { ...options, dryRun }) : given;
  return withRun(config, options, (run) => verifyTables(run, options));
}
