import { FOREIGN_KEYS_QUERY } from '../../catalog/foreign-keys.js';
import type { Run } from '../../engine/run.js';
import { batches } from '../../lists.js';
import { constraintsOf } from '../../plan/constraints.js';
import type { Plan } from '../../plan/plan.js';
import { formUnits } from '../../plan/units.js';

/** Each table in a transaction takes several of the servers' shared lock slots. */
const TABLES_IN_A_GROUP = 50;

/**
 * Splits the tables into groups that no foreign key of the source crosses. A group is small, unless foreign keys hold a
 * larger one together.
 */
export async function groupTables(run: Run, plans: readonly Plan[]): Promise<Plan[][]> {
  const foreignKeys = (await run.ask('source', FOREIGN_KEYS_QUERY)).map((key) => ({ ...key, shared: true }));
  const ofSource = { foreignKeys, triggers: [], watched: [] };
  const originals = new Map(
    plans.map((plan) => [{ ...plan, constraints: constraintsOf(plan.source, ofSource) }, plan]),
  );
  const { units } = formUnits(run, { plans: [...originals.keys()], failures: [] });
  const groups = batches(units, TABLES_IN_A_GROUP, ({ length }) => length);
  return [...groups].map((group) => group.flat().flatMap((plan) => originals.get(plan) ?? []));
}
