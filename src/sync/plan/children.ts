// Tables that others inherit from. One is read either by its own rows, or with its children as one table.
import { foldedName, show } from '../../catalog/names.js';
import type { Relation } from '../../catalog/relations.js';
import { ownRows, shapesQuery, type Shape } from '../../catalog/shape.js';
import type { Config } from '../../config/config.js';
import { hasCode, isRefusal, LOCK_NOT_AVAILABLE } from '../../pg/codes.js';
import { askOnce } from '../ask.js';
import type { Run } from '../run.js';
import type { States } from '../state/state-table.js';
import { isRequested, type Chosen } from './selection.js';

/** The tables that inherit from this one, however indirectly, and that the config does not copy. */
export function childrenLeftOut(config: Config, relations: readonly Relation[], label: string): string[] {
  const children = new Map<string, string[]>();
  for (const relation of relations) {
    for (const parent of relation.parents.map(show)) {
      if (!children.has(parent)) children.set(parent, []);
      children.get(parent)?.push(show(relation));
    }
  }
  const family = new Set([label]);
  for (const member of family) for (const child of children.get(member) ?? []) family.add(child);
  family.delete(label);
  const isCopied = (child: string) =>
    [config, { ...config, only: undefined }].some((each) => isRequested(each, foldedName(child)));
  return [...family].filter((child) => !isCopied(child));
}

/** The Go tool copied a parent with its children's rows. Where nothing else copies them, they stay. */
function keepsGoRows(config: Config, relations: readonly Relation[], table: Chosen, states: States): boolean {
  const target = show(table.target);
  if (table.options.withChildren !== undefined || !states.fromGo.has(target)) return false;
  const recorded = states.tables.get(target)?.detail?.definition;
  return recorded ? recorded.withChildren === true : childrenLeftOut(config, relations, table.label).length > 0;
}

/** TimescaleDB refuses to plan a query for the system columns of a compressed chunk. */
async function showsSystemColumns(run: Run, shape: Shape): Promise<boolean> {
  try {
    await askOnce(run, 'source', `select xmin, ctid from ${ownRows(shape)} limit 1`);
    return true;
  } catch (error) {
    // The table's pass will wait for the lock.
    if (hasCode(error, LOCK_NOT_AVAILABLE)) return true;
    if (isRefusal(error)) return false;
    throw error;
  }
}

/** The shape by which a table with children is to be read. */
export async function parentShape(
  run: Run,
  table: Chosen,
  shape: Shape,
  known: { relations: readonly Relation[]; states: States },
): Promise<Shape> {
  const [whole = shape] =
    !shape.withChildren && keepsGoRows(run.config, known.relations, table, known.states)
      ? await askOnce(run, 'source', shapesQuery([{ ...shape, withChildren: true }]))
      : [];
  const mayBeCompressed = whole.hypertable && whole.withChildren && whole.systemColumns;
  return mayBeCompressed ? { ...whole, systemColumns: await showsSystemColumns(run, whole) } : whole;
}
