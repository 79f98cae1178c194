// pgsync empties a table and fills it again, so only the triggers for inserts fire. A pull writes only the rows that
// differ, and must not let a trigger for updates or deletes turn that into another result.
import { sharesRows } from '../../catalog/foreign-keys.js';
import { showPart } from '../../catalog/names.js';
import type { Trigger } from '../../catalog/triggers.js';
import { onTables } from '../../plan/constraints.js';
import type { Plan, Unit } from '../../plan/plan.js';
import type { ExistingRows } from '../../plan/strategy.js';
import type { PullContext } from './context.js';

/** Rows that are replaced take the rows that refer to them along, which a pull may do only to its own tables. */
function isClosed({ survey }: PullContext, unit: Unit): boolean {
  const referrers = unit.flatMap(({ constraints }) => constraints.referrers);
  return referrers.every(({ child }) => unit.some(({ target }) => sharesRows(child, survey.targetShape(target))));
}

/** The plan for writing a table of the unit without the triggers that would stand between the source's values and it. */
export function withQuietTriggers(context: PullContext, unit: Unit, plan: Plan, existingRows: ExistingRows): Plan {
  const { run, survey, triggers } = context;
  const firesOn = (event: Trigger['events'][number]) => (trigger: Trigger) => trigger.events.includes(event);
  // Where rows are merged, an update is meant as one, and only a trigger that could change its values is unwanted.
  const isUnwanted = (trigger: Trigger) =>
    existingRows === 'truncate'
      ? firesOn('update')(trigger) || firesOn('delete')(trigger)
      : existingRows === 'overwrite' && trigger.beforeRow && firesOn('update')(trigger) && !firesOn('insert')(trigger);
  const unwanted = onTables(triggers, survey.targetShape(plan.target)).filter(isUnwanted);
  if (unwanted.length === 0) return plan;

  const off = unwanted.filter((trigger) => trigger.switchable && !firesOn('insert')(trigger));
  const left = unwanted.filter((trigger) => !off.includes(trigger) && firesOn('update')(trigger));
  const replacesRows = left.length > 0 && isClosed(context, unit);
  const changing = left.find(({ beforeRow }) => beforeRow);
  if (changing && !replacesRows) {
    const remedy = 'To keep it off, pull with --disable-user-triggers as the owner of the table';
    run.warn(
      plan.label,
      `Its trigger ${showPart(changing.name)} fires for rows that change, and may alter them. ${remedy}`,
    );
  }
  return { ...plan, constraints: { ...plan.constraints, triggers: off, replacesRows } };
}
