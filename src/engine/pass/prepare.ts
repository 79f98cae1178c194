// Readies the target for a unit's rows.
import { firstOf } from '../../pg/session.js';
import { isConstrained, type Situation } from '../../plan/strategy.js';
import { forEachTable } from '../../plan/units.js';
import { doHousekeeping } from '../../target/schema/housekeeping.js';
import { makePrerequisites } from '../../target/schema/prerequisites.js';
import { reshape } from '../../target/schema/reshape.js';
import type { AssessedTable } from './assess.js';
import { abandonEarlierCopy } from './copier.js';

/**
 * Makes the schemas, types and state table that the unit needs, and does the tables' housekeeping. All of this commits.
 */
export async function prepareUnit(unit: readonly AssessedTable[]): Promise<void> {
  const { target, source, state } = firstOf(unit);
  const needy = unit.flatMap(({ target, prerequisites }) => (prerequisites.length > 0 ? target : []));
  await makePrerequisites(target.tx, state.stateTable, needy, source.reader.askCatalog);
  await forEachTable(unit, ({ target }) => doHousekeeping(target));
}

/**
 * Alters the target's table to follow the source's changes, in the transaction that will bring its rows. Gives the
 * situation as it is after that. `typesAltered` says that a prerequisite of the unit has replaced a type.
 */
export async function alterTable(table: AssessedTable, typesAltered: boolean): Promise<Situation> {
  const { run, plan, target, situation: before } = table;
  let { changes, targetRows } = before;
  if (typesAltered && target.shapeIfAny) {
    // A column whose type was replaced now has the old one under another name.
    await target.reread();
    changes = [...changes.filter(({ kind }) => kind === 'type'), ...target.definitionChanges()];
  }
  for (const { description } of changes) run.note(plan.label, `Following a change: ${description}`);
  if (target.shapeIfAny && (targetRows !== 'none' || changes.length > 0)) {
    const isMatchable = await reshape(target, changes);
    if (!isMatchable && targetRows === 'some') targetRows = 'unmatchable';
  }
  if (targetRows !== 'none') await abandonEarlierCopy(table);
  return { ...before, changes, targetRows, constrained: isConstrained(plan, target.shapeIfAny) };
}
