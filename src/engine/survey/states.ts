import { firstOf } from '../../pg/session.js';
import type { StateTable } from '../../target/state/state.js';
import { locateQuery, parseStates, statesQuery, type States } from '../../target/state/state-table.js';
import type { Run } from '../run.js';

export async function readStates(run: Run): Promise<{ stateTable: StateTable; states: States }> {
  const query = locateQuery(run.config.stateTable);
  const stateTable = firstOf((await run.read('target', [query]))(query));
  return { stateTable, states: parseStates(await run.ask('target', statesQuery(stateTable))) };
}
