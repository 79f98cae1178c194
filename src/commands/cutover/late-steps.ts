// The statements that make what `schema --full` has left for the cutover.
import type { Item } from '../../catalog/inventory.js';
import type { Server } from '../../catalog/server.js';
import { explain } from '../../errors.js';
import type { RestoreStep, Stage } from '../dump/steps.js';
import { keyOf } from '../schema/drift.js';
import { readSteps, type Scope } from '../schema/scope.js';

/** The step that makes an object from what the source's catalog says of it. A late check is validated after the pause. */
function stepFromCatalog(item: Item): RestoreStep[] {
  const { kind, add, callsFunction, isUnvalidated } = item;
  if (add === undefined) return [];
  const stages: Record<string, Stage> = { index: 'index', 'foreign key': 'constraint', 'NOT NULL': 'constraint' };
  const sql = callsFunction && !isUnvalidated ? `${add} NOT VALID` : add;
  return [{ sql, stage: (!isUnvalidated && stages[kind]) || 'switch', about: keyOf(item), optional: false }];
}

/**
 * Gives the steps that make what was postponed. The catalog serves for what a dump has inside CREATE TABLE and, where
 * there is no pg_dump, for the rest: only the comments of indexes and the like are then lost.
 */
export async function findLateSteps(
  scope: Scope,
  source: Server,
  { inventory, postponed }: Record<'inventory' | 'postponed', Item[]>,
): Promise<{ steps: RestoreStep[]; problem?: string }> {
  const { run } = scope;
  const isState = ({ kind }: Item) => kind === 'trigger state';
  const isInNoDump = ({ kind, callsFunction, isUnvalidated }: Item) =>
    kind === 'NOT NULL' || (callsFunction && !isUnvalidated);
  const states = postponed.filter(isState).flatMap(stepFromCatalog);
  try {
    const dumped = (await readSteps(scope, source, inventory)).filter(({ stage }) => stage !== 'base');
    return { steps: [...postponed.filter(isInNoDump).flatMap(stepFromCatalog), ...dumped, ...states] };
  } catch (error) {
    run.signal.throwIfAborted();
    if (postponed.some(({ add }) => add === undefined)) return { steps: [], problem: explain(error) };
    run.noteOnce(null, `The cutover does without a dump, and so adds no comments. ${explain(error)}`);
    return { steps: [...postponed.filter((item) => !isState(item)).flatMap(stepFromCatalog), ...states] };
  }
}
