import { show } from '../../catalog/names.js';
import type { Shape } from '../../catalog/shape.js';
import type { QualifiedName } from '../../pg/quote.js';
import type { HiddenRecord } from '../../plan/masks/hidden.js';
import type { Plan, Servers } from '../../plan/plan.js';
import type { Failure } from '../../plan/selection.js';
import type { TimedMoment } from '../../source/cursor.js';
import type { State, StateTable } from '../../target/state/state.js';
import type { States } from '../../target/state/state-table.js';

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
