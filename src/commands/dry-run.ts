import { show, showPart } from '../catalog/names.js';
import { wantsLargeObjects } from '../engine/large-objects/index.js';
import { followLargeObjects, type Ledger, type Task } from '../engine/loop/index.js';
import { assess, Tally, withUnit, type AssessedTable, type OpenTable } from '../engine/pass/index.js';
import type { Run } from '../engine/run.js';
import { rewritesValues } from '../plan/changes.js';
import { forEachTable } from '../plan/units.js';
import { noCounts, type Counts } from '../runtime/counts.js';
import { countSourceRows } from '../source/walk.js';
import { DeleteLimit } from '../target/rows/delete-limit.js';
import { refuseCutOver } from '../target/state/records.js';

function describeChanges({ plan, target, strategy, situation, prerequisites }: AssessedTable): string[] {
  return [
    ...prerequisites.filter(({ alters }) => !alters).map(({ description }) => description),
    ...(target.shapeIfAny === undefined && strategy.kind === 'copy' ? [`create table ${show(plan.target)}`] : []),
    ...situation.changes.map(({ description }) => `follow a change: ${description}`),
    ...target.indexes.toCreate.map(({ name }) => `create index ${showPart(name)}`),
    ...target.indexes.toDrop.map((name) => `drop index ${showPart(name)}`),
  ];
}

/** How many rows a pass would write. It fails where a pass would remove too many. */
async function estimate(table: AssessedTable): Promise<Counts> {
  const { strategy, situation } = table;
  const { mode, changes } = situation;
  if (strategy.kind === 'skip') return noCounts();
  if (strategy.kind === 'copy') return { ...noCounts(), inserted: await countSourceRows(table.source) };
  if (changes.some(rewritesValues)) return { ...noCounts(), updated: await countSourceRows(table.source) };
  const tally = new Tally(table, 'nextPass');
  await tally.compare();
  // The updater does not notice a value that was altered on the target.
  const altered = strategy.kind === 'update' ? 0 : tally.different;
  const counts = {
    inserted: mode.updates ? tally.missing + tally.pending.missing : 0,
    updated: mode.updates ? tally.pending.different + altered : 0,
    deleted: mode.deletes ? tally.extra : 0,
  };
  await new DeleteLimit(table.target).check(counts, noCounts());
  return counts;
}

async function rehearse(table: OpenTable): Promise<{ label: string; counts: Counts; planned: string[] }> {
  const assessed = await assess(table);
  return { label: table.plan.label, planned: describeChanges(assessed), counts: await estimate(assessed) };
}

/** Reports what a sync would do, and writes nothing. */
export function dryRunTask(run: Run, ledger: Ledger): Task {
  return {
    async select(survey, units) {
      refuseCutOver(survey.states.records);
      if (wantsLargeObjects(run)) await followLargeObjects(run, survey, ledger, false);
      return units;
    },
    async perform(survey, unit) {
      ledger.order = survey.plans.map(({ label }) => label);
      const rehearsed = await withUnit(run, unit, { survey, readOnly: true }, (tables) =>
        forEachTable(tables, rehearse),
      );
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
