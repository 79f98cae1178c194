// Tables that others inherit from. One is read either by its own rows, or with its children as one table.
import { show } from '../../catalog/names.js';
import type { Relation } from '../../catalog/relations.js';
import { ownRows, shapesQuery, type Shape } from '../../catalog/shape.js';
import type { Config } from '../../config/config.js';
import { hasCode, isRefusal, LOCK_NOT_AVAILABLE } from '../../pg/codes.js';
import type { QualifiedName } from '../../pg/quote.js';
import { isRequested, type Chosen, type Selection } from '../../plan/selection.js';
import type { Run } from '../run.js';
import type { Catalogs } from './target-catalog.js';

/** The tables that inherit from this one, however indirectly, and that the config does not copy. */
export function childrenLeftOut(config: Config, { inheritance }: Selection, table: QualifiedName): string[] {
  const parent = inheritance.find(table);
  const isCopied = (child: Relation) =>
    [config, { ...config, only: undefined }].some((each) => isRequested(each, child));
  return [...new Set(parent && inheritance.descendants(parent))].filter((child) => !isCopied(child)).map(show);
}

/** The Go tool copied a parent with its children's rows. Where nothing else copies them, they stay. */
function keepsGoRows(config: Config, table: Chosen, { selection, states }: Catalogs): boolean {
  const target = show(table.target);
  if (table.options.withChildren !== undefined || !states.fromGo.has(target)) return false;
  const recorded = states.tables.get(target)?.detail?.definition;
  return recorded ? recorded.withChildren === true : childrenLeftOut(config, selection, table.source).length > 0;
}

/** TimescaleDB refuses to plan a query for the system columns of a compressed chunk. */
async function showsSystemColumns(run: Run, shape: Shape): Promise<boolean> {
  try {
    await run.ask('source', `select xmin, ctid from ${ownRows(shape)} limit 1`);
    return true;
  } catch (error) {
    // The table's pass will wait for the lock.
    if (hasCode(error, LOCK_NOT_AVAILABLE)) return true;
    if (isRefusal(error)) return false;
    throw error;
  }
}

/** The shape by which a table with children is to be read. */
export async function parentShape(run: Run, table: Chosen, shape: Shape, catalogs: Catalogs): Promise<Shape> {
  const [whole = shape] =
    !shape.withChildren && keepsGoRows(run.config, table, catalogs)
      ? await run.ask('source', shapesQuery([{ ...shape, withChildren: true }]))
      : [];
  const mayBeCompressed = whole.hypertable && whole.withChildren && whole.systemColumns;
  return mayBeCompressed ? { ...whole, systemColumns: await showsSystemColumns(run, whole) } : whole;
}
