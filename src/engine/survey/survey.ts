import { show } from '../../catalog/names.js';
import type { Shape } from '../../catalog/shape.js';
import type { QualifiedName } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import type { HiddenRecord } from '../../plan/masks/left-out.js';
import type { Plan, Servers } from '../../plan/plan.js';
import type { Failure } from '../../plan/selection.js';
import type { TimedMoment } from '../../source/cursor.js';
import type { State, StateTable } from '../../target/state/state.js';
import { locateQuery, parseStates, statesQuery, type States } from '../../target/state/state-table.js';
import type { Run } from '../run.js';

/** Both sides at the start of a cycle, read in a few queries however many tables there are. It writes nothing. */
export interface Survey {
  servers: Servers;
  /** This moment was taken before the source's catalog was read. */
  moment: TimedMoment;
  plans: Plan[];
  /** Tables that cannot be synced as things stand. */
  failures: Failure[];
  stateTable: StateTable;
  states: States;
  /** See `findDropped`. */
  dropped: Map<string, State>;
  /** What the config hides now, for `rememberHidden`. */
  hidden: HiddenRecord;
  targetShape: (table: QualifiedName) => Shape | undefined;
}

export function storedState({ states }: Pick<Survey, 'states'>, { target }: Plan): State | undefined {
  return states.tables.get(show(target));
}

export async function locateStateTable(run: Run): Promise<StateTable> {
  return firstOf(await run.askAsRole('target', locateQuery(run.config.stateTable)));
}

export async function readStates(run: Run): Promise<{ stateTable: StateTable; states: States }> {
  const stateTable = await locateStateTable(run);
  return { stateTable, states: parseStates(await run.ask('target', statesQuery(stateTable))) };
}
