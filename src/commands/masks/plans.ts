import type { ColumnConstraint } from '../../catalog/column-constraints.js';
import type { Server } from '../../catalog/server.js';
import type { Shape } from '../../catalog/shape.js';
import type { Run } from '../../engine/run.js';
import type { SourceCatalog } from '../../engine/survey/index.js';
import { explain, SslrError } from '../../errors.js';
import { makePlan, type PlanContext } from '../../plan/make-plan.js';
import { withheld } from '../../plan/masks/messages.js';
import type { Plan } from '../../plan/plan.js';
import type { Chosen } from '../../plan/selection.js';
import { ONE_SHOT_PATIENCE_MS, withReader, type Reader } from '../../source/reader.js';

export interface Source {
  run: Run;
  server: Server;
  catalog: SourceCatalog;
  /** By the table's oid. */
  constraints: ReadonlyMap<number, ColumnConstraint[]>;
}

export type Table = Chosen & { shape: Shape };

/**
 * Plans a table with no target in mind, and lends a reader for it. A table that cannot be read gets a warning that begins
 * with `failure`, and the result is undefined.
 */
export async function readTable<T>(
  { run, server, catalog }: Source,
  table: Table,
  { failure, ...choices }: Pick<PlanContext, 'rules' | 'filters' | 'forPull'> & { failure: string },
  use: (reader: Reader, plan: Plan) => Promise<T>,
): Promise<T | undefined> {
  try {
    const plan = makePlan(table, table.shape, undefined, {
      ...choices,
      config: { ...run.config, manageSchema: true, strictRules: false },
      servers: { source: server, target: server },
      types: catalog.types,
      ...{ targetTypes: new Map(), targetExtensions: new Map() },
      constraints: { foreignKeys: [], triggers: [], watched: [] },
    });
    const options = { plans: [plan], pinned: false, patienceMs: ONE_SHOT_PATIENCE_MS };
    return await withReader(run, options, (reader) => use(reader, plan));
  } catch (error) {
    run.signal.throwIfAborted();
    if (!(error instanceof SslrError)) throw error;
    run.warn(table.label, `${failure}. ${explain(withheld(error))}`);
    return undefined;
  }
}
