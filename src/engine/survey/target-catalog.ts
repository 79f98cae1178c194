import { FOREIGN_KEYS_QUERY } from '../../catalog/foreign-keys.js';
import { byName, shapesQuery, type Shape } from '../../catalog/shape.js';
import { TRIGGERS_QUERY, WATCHED_COLUMNS_QUERY } from '../../catalog/triggers.js';
import { EXTENSIONS_QUERY, readTypes } from '../../catalog/types.js';
import { settingsStatement } from '../../pg/settings.js';
import type { PlanContext } from '../../plan/make-plan.js';
import type { StateTable } from '../../target/state/state.js';
import { parseStates, statesQuery } from '../../target/state/state-table.js';
import type { Run } from '../run.js';
import type { SourceCatalog } from './source-catalog.js';
import type { Survey } from './survey.js';

/** What the target has of the config's tables. */
export type TargetCatalog = Pick<Survey, 'stateTable' | 'states' | 'targetShape'> &
  Pick<PlanContext, 'targetTypes' | 'targetExtensions' | 'constraints'>;

/** Both catalogs, with the moment before the source's was read. */
export type Catalogs = SourceCatalog & TargetCatalog & Pick<Survey, 'moment'>;

/** A copy mostly has the very columns of its source, and with thousands of tables it pays to keep them only once. */
function shareColumns({ sourceShape }: SourceCatalog, copies: readonly Shape[]): void {
  for (const copy of copies) {
    const columns = sourceShape(copy)?.columns;
    if (columns && JSON.stringify(columns) === JSON.stringify(copy.columns)) copy.columns = columns;
  }
}

export async function readTargetCatalog(run: Run, source: SourceCatalog, table: StateTable): Promise<TargetCatalog> {
  const { disableIntegrity, disableUserTriggers, manageSchema } = run.config;
  const targets = source.selection.chosen.map(({ target }) => target);
  const [shapes, states] = [shapesQuery(targets), statesQuery(table)];
  const triggers = disableUserTriggers ? TRIGGERS_QUERY : WATCHED_COLUMNS_QUERY;
  // Under `disableIntegrity` the server ignores foreign keys and triggers.
  const queries = [shapes, states, EXTENSIONS_QUERY, ...(disableIntegrity ? [] : [FOREIGN_KEYS_QUERY, triggers])];
  const answers = await run.read('target', [settingsStatement('target'), ...queries]);
  shareColumns(source, answers(shapes));
  const ownTypes = manageSchema ? [] : answers(shapes).flatMap(({ columns }) => columns.map(({ typeOid }) => typeOid));
  const onSource = byName([...source.relations, ...targets]);
  const foreignKeys = answers(FOREIGN_KEYS_QUERY).map((key) => ({ ...key, shared: onSource(key.child) !== undefined }));
  return {
    stateTable: table,
    states: parseStates(answers(states)),
    targetShape: byName(answers(shapes)),
    targetTypes: await readTypes(ownTypes, (query) => run.ask('target', query)),
    targetExtensions: new Map(answers(EXTENSIONS_QUERY).map(({ name, schema }) => [name, schema])),
    constraints: { foreignKeys, triggers: answers(TRIGGERS_QUERY), watched: answers(WATCHED_COLUMNS_QUERY) },
  };
}
