// A dump can only make what is missing. These steps alter or remove what the source has changed since the target's
// schema was made.
import type { Item } from '../../catalog/inventory.js';
import { foldedName, includesName, namesOf, show } from '../../catalog/names.js';
import { alignType } from '../../catalog/type-ddl.js';
import { namedTypesQuery } from '../../catalog/types.js';
import { dependentViewsQuery } from '../../catalog/views.js';
import type { Run } from '../../engine/run.js';
import { readStates } from '../../engine/survey/index.js';
import type { Side } from '../../pg/codes.js';
import { tokenize } from '../../pg/lexer.js';
import { literal } from '../../pg/quote.js';
import { firstOf, type Query } from '../../pg/session.js';
import type { States } from '../../target/state/state-table.js';
import type { RestoreStep } from '../dump/steps.js';
import { keyOf, title, type Drift } from './drift.js';
import type { Scope } from './scope.js';

/** A dump has these inside CREATE TABLE and CREATE DOMAIN, so it cannot add them to what exists. */
export function additions(items: readonly Item[]): RestoreStep[] {
  return items.flatMap((item) => stepFor(item, item.add));
}

function stepFor(item: Item, sql: string | undefined): RestoreStep[] {
  return sql === undefined ? [] : [{ sql, stage: 'base', about: keyOf(item), optional: true }];
}

/** Whether the table holds nothing but what the source has or had: it is empty, or sslr has copied this column into it. */
async function isOnlyACopy(run: Run, { tables }: States, table: string, column?: string): Promise<boolean> {
  const { targetPrint, definition } = tables.get(show(foldedName(table)))?.detail ?? {};
  if (targetPrint && (column === undefined || includesName(definition?.columns ?? [], foldedName(column).name)))
    return true;
  return (await run.ask('target', `select from ${table} limit 1`)).length === 0;
}

/** Pairs a column that the source has lost with a new one of the same type in the same place. */
function findRenames({ changed, lacking, surplus }: Drift): Record<Side, Item>[] {
  const names = ({ definition }: Item) => tokenize(definition).filter(({ kind }) => kind === 'word' || kind === 'name');
  return changed
    .filter(({ source }) => source.kind === 'column order')
    .flatMap((order) => {
      const find = (items: readonly Item[], column: string | undefined) =>
        items.find((item) => item.within === order.source.within && item.kind === 'column' && item.column === column);
      return names(order.source).flatMap(({ text }, at) => {
        const [source, target] = [find(lacking, text), find(surplus, names(order.target)[at]?.text)];
        return source && source.definition === target?.definition ? { source, target } : [];
      });
    });
}

/** Gives the steps for the columns, and the tables whose views would be in their way. */
async function mendColumns(
  run: Run,
  states: States,
  drift: Drift,
): Promise<{ steps: RestoreStep[]; tables: string[] }> {
  const isColumn = ({ kind }: Item) => kind === 'column';
  const renames = findRenames(drift);
  const [steps, tables] = [[] as RestoreStep[], [] as string[]];
  const destroy = async (item: Item, sql: string | undefined) => {
    if (!sql || !item.within || !(await isOnlyACopy(run, states, item.within, item.column))) return;
    steps.push(...stepFor(item, sql));
    tables.push(item.within);
  };
  for (const target of drift.surplus.filter(isColumn)) {
    const { source } = renames.find((rename) => rename.target === target) ?? {};
    await destroy(
      target,
      source ? `alter table ${target.within} rename ${target.column} to ${source.column}` : target.drop,
    );
  }
  for (const { source } of drift.changed) if (isColumn(source)) await destroy(source, source.alter);
  // The inventory is in the order of the names, and columns must be added in that of their table.
  const orders = new Map(drift.changed.map(({ source }) => [keyOf(source), `, ${source.definition},`]));
  const place = ({ within, column }: Item) => orders.get(`column order of ${within}`)?.indexOf(`, ${column},`) ?? 0;
  const added = drift.lacking.filter((item) => isColumn(item) && !renames.some(({ source }) => source === item));
  return { steps: [...steps, ...additions(added.sort((a, b) => place(a) - place(b)))], tables };
}

/** A partition that has gone, or has other bounds now, gives up its place. A sync brings back the rows that remain. */
async function mendPartitions(run: Run, states: States, { changed, surplus }: Drift): Promise<RestoreStep[]> {
  const steps: RestoreStep[] = [];
  for (const item of [...surplus, ...changed.map(({ target }) => target)]) {
    if (item.kind !== 'relation' || !item.root || !(await isOnlyACopy(run, states, item.root))) continue;
    const sql = surplus.includes(item) ? `drop table if exists ${item.name}` : `${item.drop}; delete from ${item.name}`;
    steps.push(...stepFor(item, sql));
  }
  return steps;
}

/** Gives enums their new labels, and composite types their attributes. */
async function mendTypes({ run, respell }: Scope, { changed }: Drift): Promise<RestoreStep[]> {
  const types = changed.map(({ source }) => source).filter(({ kind }) => kind === 'type');
  if (types.length === 0) return [];
  const query = namedTypesQuery(namesOf(types));
  const [sources, targets] = [await run.ask('source', query), await run.ask('target', query)];
  return sources.flatMap((source) => {
    const target = targets.find(({ sql }) => sql === source.sql);
    const isAlterable = target?.kind === source.kind && (source.kind === 'enum' || source.kind === 'composite');
    const statements = isAlterable ? alignType(source, target, respell) : [];
    return statements.flatMap(({ sql }) => stepFor(firstOf(types), sql));
  });
}

/** A view cannot be altered much, and keeps its tables' columns from being. The dump makes it again. */
async function dropViews({ run }: Scope, inventory: readonly Item[], names: readonly string[]): Promise<RestoreStep[]> {
  const views = names.length > 0 ? await run.ask('target', dependentViewsQuery(names)) : [];
  const onSource = new Set(inventory.map(keyOf));
  return views.flatMap(({ kind, name }): RestoreStep[] => {
    if (!onSource.has(`relation ${name}`))
      run.warn(null, `The ${kind} ${name} is dropped, as what it reads has changed and the source does not have it`);
    return [{ sql: `drop ${kind} ${name}`, stage: 'base', about: `${kind} ${name}`, optional: true }];
  });
}

/** A serial column that has become an identity must give up its sequence, whose name the identity's is likely to have. */
async function dropSerials(run: Run, { lacking }: Drift): Promise<RestoreStep[]> {
  const steps: RestoreStep[] = [];
  for (const item of lacking.filter(({ kind }) => kind === 'identity')) {
    const table = literal(item.within);
    const query: Query<{ name: string | null }> =
      `select pg_get_serial_sequence(${table}, attname) as name from pg_attribute
      where attrelid = ${table}::regclass and quote_ident(attname) = ${literal(item.column ?? null)}`;
    for (const { name } of await run.ask('target', query))
      if (name) steps.push(...stepFor(item, `drop sequence ${name}`));
  }
  return steps;
}

/** The parts of a table or domain that hold no data, and that are simply made anew. */
const REPLACEABLE = /^(NOT NULL|default|constraint|foreign key|index|trigger|rule|policy|.*row security|function)$/;

/** Gives the steps to run before a dump's, and those to run among them, which may need what the dump makes. */
export async function findMends(
  scope: Scope,
  inventory: readonly Item[],
  drift: Drift,
): Promise<Record<'before' | 'among', RestoreStep[]>> {
  const { run } = scope;
  const { changed, surplus } = drift;
  const { states } = await readStates(run);
  const obsolete = surplus.filter(({ kind }) => REPLACEABLE.test(kind) || kind === 'identity');
  for (const item of obsolete)
    run.note(
      null,
      `Removing ${title(item)}, which the source does not have${item.definition && item.kind !== 'function' ? `: ${item.definition}` : ''}`,
    );
  const replaced = changed.flatMap(({ target }) => (REPLACEABLE.test(target.kind) ? target : []));
  const columns = await mendColumns(run, states, drift);
  const queries = changed.flatMap(({ source }) => (source.kind === 'query' ? (source.within ?? []) : []));
  const altered = changed.flatMap(({ source }) =>
    /^(relation|identity)$/.test(source.kind) ? stepFor(source, source.alter) : [],
  );
  const identities = new Set(namesOf(drift.lacking.filter(({ kind }) => kind === 'identity')));
  const isForIdentity = ({ kind, name }: Item) => kind === 'NOT NULL' && identities.has(name);
  return {
    before: [
      ...(await dropViews(scope, inventory, [...queries, ...columns.tables])),
      ...[...obsolete, ...replaced].flatMap((item) => stepFor(item, item.drop)),
      ...(await dropSerials(run, drift)),
      ...(await mendPartitions(run, states, drift)),
      ...(await mendTypes(scope, drift)),
    ],
    among: [...columns.steps, ...altered, ...additions(drift.postponed.filter(isForIdentity))],
  };
}
