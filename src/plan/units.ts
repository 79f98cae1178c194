import type { ForeignKey } from '../catalog/foreign-keys.js';
import { show } from '../catalog/names.js';
import { SslrError } from '../errors.js';
import { groupBy } from '../lists.js';
import type { Context } from '../runtime/context.js';
import type { Plan, Unit } from './plan.js';
import type { Failure } from './selection.js';

/** Labels of the tables that come first: those that a filter uses, and those whose row type is a column's type. */
export function predecessors(plan: Plan): string[] {
  return [...plan.uses, ...plan.types.flatMap((type) => (type.ofTable ? show(type) : []))];
}

/** For each table, those that its foreign keys on the target refer to. */
function parentsOf(plans: readonly Plan[]): Map<Plan, Plan[]> {
  // A table has several plans where its partitions are named one by one.
  const owners = groupBy(plans, ({ constraints }) => [
    ...new Set(constraints.referrers.map(({ parent }) => parent.oid)),
  ]);
  const referring = plans.filter(({ constraints }) => constraints.references.length > 0);
  const ownersOf = ({ parent }: ForeignKey) => owners.get(parent.oid) ?? [];
  return new Map(referring.map((plan) => [plan, plan.constraints.references.flatMap(ownersOf)]));
}

function parentsFirst(plans: readonly Plan[], parents: ReadonlyMap<Plan, Plan[]>): Plan[] {
  const byLabel = new Map(plans.map((plan) => [plan.label, plan]));
  const ordered: Plan[] = [];
  const visit = (label: string) => {
    const plan = byLabel.get(label);
    if (plan === undefined) return;
    byLabel.delete(label);
    [...predecessors(plan), ...(parents.get(plan) ?? []).map((parent) => parent.label)].forEach(visit);
    ordered.push(plan);
  };
  for (const { label } of plans) visit(label);
  return ordered;
}

/** Tables that the target's foreign keys join, however indirectly, are one unit. */
function related(ordered: readonly Plan[], parents: ReadonlyMap<Plan, Plan[]>): Unit[] {
  const groups = new Map(ordered.map((plan) => [plan, new Set([plan])]));
  for (const [child, itsParents] of parents) {
    const joined = new Set([child, ...itsParents].flatMap((plan) => [...(groups.get(plan) ?? [])]));
    for (const plan of joined) groups.set(plan, joined);
  }
  const position = new Map(ordered.map((plan, at) => [plan, at]));
  const byPosition = (a: Plan, b: Plan) => (position.get(a) ?? 0) - (position.get(b) ?? 0);
  return [...new Set(groups.values())].map((group) => [...group].sort(byPosition));
}

/** Groups the tables into units, each after its predecessors. Under `consistent`, a table that fails holds back all. */
export function formUnits(
  { config }: Context,
  { plans, failures }: { plans: Plan[]; failures: Failure[] },
): { units: Unit[]; failures: Failure[] } {
  const parents = parentsOf(plans);
  const ordered = parentsFirst(plans, parents);
  if (!config.consistent || plans.length === 0) return { units: related(ordered, parents), failures };
  const [culprit] = failures;
  if (culprit === undefined) return { units: [ordered], failures };
  const heldBack = plans.map(({ label, target }) => ({ label, target, error: heldBackBy(culprit.label) }));
  return { units: [], failures: [...failures, ...heldBack] };
}

const culprits = new WeakMap<object, string>();

/**
 * Takes a step for each table of a unit in turn, and gives the results. It marks a failure as that table's, so that the
 * unit's other tables can say who held them back.
 */
export async function forEachTable<Table extends { plan: Plan }, T>(
  tables: readonly Table[],
  step: (table: Table) => T | Promise<T>,
): Promise<T[]> {
  const results: T[] = [];
  for (const table of tables) {
    try {
      results.push(await step(table));
    } catch (error) {
      if (error instanceof Error) culprits.set(error, table.plan.label);
      throw error;
    }
  }
  return results;
}

export function heldBackBy(culprit: string): SslrError {
  return new SslrError(`Not synced, as it moves together with ${culprit}, which failed`, {
    remedy: `See the error of ${culprit}.`,
  });
}

/** What a unit's failure means for one of its tables. */
export function errorFor(plan: Plan, error: unknown): unknown {
  const culprit = error instanceof Error ? culprits.get(error) : undefined;
  return culprit === undefined || culprit === plan.label ? error : heldBackBy(culprit);
}
