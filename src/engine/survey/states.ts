import { firstOf } from '../../pg/session.js';
import type { StateTable } from '../../target/state/state.js';
import { locateQuery, parseStates, statesQuery, type States } from '../../target/state/state-table.js';
import type { Run } from '../run.js';

export async function locateStateTable(run: Run): Promise<StateTable> {
  return firstOf(await run.askAsRole('target', locateQuery(run.config.stateTable)));
}

export async function readStates(run: Run): Promise<{ stateTable: StateTable; states: States }> {
  const stateTable = await locateStateTable(run);
  return { stateTable, states: parseStates(await run.ask('target', statesQuery(stateTable))) };
}
