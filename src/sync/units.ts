import { show } from '../catalog/names.js';
import type { Plan } from './plan.js';
import type { Run } from './run.js';
import type { Survey } from './survey.js';
import { heldBackBy, type Unit } from './unit.js';
import type { Failure } from './selection.js';

/** Labels of the tables that come first: those that a filter uses, and those whose row type is a column's type. */
export function predecessors(plan: Plan): string[] {
  return [...plan.uses, ...plan.types.flatMap((type) => (type.ofTable ? show(type) : []))];
}

function inOrder(plans: readonly Plan[]): Plan[] {
  const byLabel = new Map(plans.map((plan) => [plan.label, plan]));
  const ordered: Plan[] = [];
  const visit = (label: string) => {
    const plan = byLabel.get(label);
    if (plan === undefined) return;
    byLabel.delete(label);
    predecessors(plan).forEach(visit);
    ordered.push(plan);
  };
  for (const { label } of plans) visit(label);
  return ordered;
}

/** Groups the tables into units, each after its predecessors. A table that cannot be synced holds back its unit. */
export function formUnits({ config }: Run, { plans, failures }: Survey): { units: Unit[]; failures: Failure[] } {
  const ordered = inOrder(plans);
  if (!config.consistent || plans.length === 0) return { units: ordered.map((plan) => [plan]), failures };
  const [culprit] = failures;
  if (culprit === undefined) return { units: [ordered], failures };
  return {
    units: [],
    failures: [...failures, ...plans.map(({ label, target }) => ({ label, target, error: heldBackBy(culprit.label) }))],
  };
}
