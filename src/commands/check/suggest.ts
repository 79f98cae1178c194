import { includesName, show, showPart } from '../../catalog/names.js';
import { RELATIONS_QUERY } from '../../catalog/relations.js';
import { byName, shapesQuery, type Shape } from '../../catalog/shape.js';
import type { Config } from '../../config/config.js';
import { withRun } from '../../engine/run.js';
import { select } from '../../plan/selection.js';
import type { RunOptions } from '../../runtime/events.js';

export interface Suggestion {
  /** The tables, spelled as a config would name them. */
  tables: string[];
  /** The names that were left out, grouped by the reason. */
  omitted: Map<string, string[]>;
}

/** The tables in which Rails, Django and Prisma record their migrations. */
const MIGRATION_TABLES = ['schema_migrations', 'ar_internal_metadata', 'django_migrations', '_prisma_migrations'];

function reasonToOmit({ name, kind, columns, schemaUsable }: Shape): string | undefined {
  // Laravel's table of migrations has a name that could be anyone's.
  const laravel = name === 'migrations' && ['migration', 'batch'].every((wanted) => includesName(columns, wanted));
  if (laravel || MIGRATION_TABLES.includes(name)) return 'they record migrations';
  if (!schemaUsable || columns.some(({ readable }) => !readable)) return 'the source role may not read them in full';
  if (kind !== 'r' && kind !== 'p') return 'they are views or foreign tables, which sslr copies if you add them';
  return undefined;
}

/** The source's tables that a first config should list. */
export function suggestTables(config: Config, options: RunOptions = {}): Promise<Suggestion> {
  return withRun(config, options, async (run) => {
    const { chosen } = select({ ...config, only: ['*.*'] }, await run.ask('source', RELATIONS_QUERY));
    const shapeOf = byName(await run.ask('source', shapesQuery(chosen.map(({ source }) => source))));
    const suggestion: Suggestion = { tables: [], omitted: new Map() };
    for (const shape of chosen.flatMap(({ source }) => shapeOf(source) ?? [])) {
      const name = shape.schema === 'public' ? showPart(shape.name) : show(shape);
      const reason = reasonToOmit(shape);
      if (reason === undefined) suggestion.tables.push(name);
      else suggestion.omitted.set(reason, [...(suggestion.omitted.get(reason) ?? []), name]);
    }
    return suggestion;
  });
}
