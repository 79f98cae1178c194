// Variants of a plan, for reading a table with another filter or key. The plan itself is never changed.
import { findNamed } from '../catalog/names.js';
import type { Plan } from './plan.js';

/** The plan for only those of the table's rows that pass another filter, whose cost and steadiness are not known. */
export function withFilter(plan: Plan, filter: string): Plan {
  return filter === plan.filter ? plan : { ...plan, filter, varies: true };
}

/** The plan for matching rows by these columns, for which the source has no index. */
export function withKey(plan: Plan, names: readonly string[]): Plan {
  return {
    ...plan,
    key: names.flatMap((name) => findNamed(plan.columns, name) ?? []),
    keyIndex: undefined,
    definition: { ...plan.definition, key: [...names] },
    slicing: plan.slicing === 'keys' ? 'whole' : plan.slicing,
  };
}

/** The plan for a table that is read with SQL from the command line, which expects the source's time zone. */
export function withClauses(plan: Plan): Plan {
  return { ...plan, needsSourceTimeZone: true };
}
