// One pass over a unit, from top to bottom. docs/how-it-works.md tells the same story in words. A pull does not
// come through here: commands/pull/unit.ts brings and writes its rows with the same functions.
import { firstOf } from '../../pg/session.js';
import type { Plan, Unit } from '../../plan/plan.js';
import { chooseStrategy } from '../../plan/strategy.js';
import { forEachTable } from '../../plan/units.js';
import { hasChanges } from '../../runtime/counts.js';
import { Postponed } from '../../target/schema/triggers.js';
import type { Run } from '../run.js';
import { assess, type AssessedTable } from './assess.js';
import { bringRows, type BringOptions } from './bring-rows.js';
import { conclude, type BroughtTable } from './conclude.js';
import { makeSmallTables } from './copier.js';
import type { Baseline } from './from-baseline.js';
import { listWriterXids } from './keyless.js';
import { nameOversizedIndex } from './oversized.js';
import { alterTable, prepareUnit } from './prepare.js';
import { repair, type Observer } from './repair.js';
import { applySinks, type OpenTable } from './table.js';
import { withUnit, type UnitOptions } from './unit.js';

export interface PassOptions extends UnitOptions {
  /** Has every row compared. The observer sees each difference before it is put right. */
  observe?: (table: OpenTable) => Observer;
  /** Gives what spares a table its scans. The pass must then read under a `held` snapshot. */
  baselineOf?: (plan: Plan) => Baseline | undefined;
  /** Runs when a table's rows are in, under the snapshot that they were read in. It may have the table repaired. */
  afterwards?: (table: OpenTable, repairTable: (observe: Observer) => Promise<unknown>) => Promise<unknown>;
}

/** A trigger can add or remove rows of any table, which a digest that the sink has kept up would not show. */
function mayHaveFiredTriggers({ target, counter }: OpenTable): boolean {
  return hasChanges(counter.uncommitted) && target.shape.leaves.some(({ hasTriggers }) => hasTriggers);
}

async function passTables(tables: readonly OpenTable[], options: PassOptions): Promise<void> {
  const { observe, baselineOf, afterwards } = options;
  const first = firstOf(tables);
  const { reader } = first.source;

  // 1. Decide what each table needs. Nothing is written unless all of them may be. Step 3 chooses the strategy again,
  // as altering a table can change it.
  const assessed = await forEachTable(tables, (table) => assess(table, observe !== undefined));
  if (assessed.every(({ strategy }) => strategy.kind === 'skip')) return;

  // 2. Make the types, schemas, state table and small tables that the target lacks.
  await prepareUnit(assessed);
  await makeSmallTables(assessed);
  const typesAltered = assessed.some(({ prerequisites }) => prerequisites.some(({ alters }) => alters));

  // 3. Alter each table if the source's has changed, and bring its rows by its strategy.
  const brought = await forEachTable(assessed, (table) =>
    alterAndBring(table, typesAltered, { observe: observe?.(table), baseline: baselineOf?.(table.plan) }),
  );
  const sinks = brought.map(({ sink }) => sink);
  if (afterwards) {
    await applySinks(first, sinks);
    await forEachTable(brought, (table) =>
      afterwards(table, (observe) => repair(table.source, table.sink, { observe })),
    );
  }

  // 4. Let go of the source, and write the changes that had to be gathered.
  await reader.release();
  await applySinks(first, sinks);

  // 5. Check each table, and write its state. `withUnit` commits the rows and the state together.
  const mustRecount = afterwards !== undefined || tables.some(mayHaveFiredTriggers);
  const passed = brought.filter(({ strategy }) => strategy.kind !== 'skip');
  await conclude(passed, mustRecount);
}

async function alterAndBring(
  table: AssessedTable,
  typesAltered: boolean,
  options: BringOptions,
): Promise<BroughtTable> {
  const situation = await alterTable(table, typesAltered);
  const strategy = chooseStrategy(table.plan, situation);
  const { sink, outcome } = await bringRows(table, strategy, options);
  const writers = outcome.writers ?? (await listWriterXids(table.source, outcome.moment));
  return { ...table, situation, strategy, sink, outcome: { ...outcome, writers } };
}

/** Resolves to false if the unit was left for later, or to another job. */
export async function runPass(run: Run, unit: Unit, options: PassOptions): Promise<boolean> {
  try {
    return (await withUnit(run, unit, options, (tables) => passTables(tables, options).then(() => true))) ?? false;
  } catch (error) {
    if (error instanceof Postponed) return false;
    throw await nameOversizedIndex(run, options.survey, unit, error);
  }
}
