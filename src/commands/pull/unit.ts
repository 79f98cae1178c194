import { includesName } from '../../catalog/names.js';
import { uniqueOn } from '../../catalog/shape.js';
import { isCondition, type Clause } from '../../config/clause.js';
import {
  applySinks,
  bringRows,
  compareGenerated,
  refuseMismatch,
  withUnit,
  type Brought,
  type OpenTable,
  type UseTables,
} from '../../engine/pass/index.js';
import type { Survey } from '../../engine/survey/index.js';
import { SslrError, withRemedy } from '../../errors.js';
import { FOREIGN_KEY_VIOLATION, hasCode } from '../../pg/codes.js';
import { parenthesized } from '../../pg/lexer.js';
import { identifier, qualified } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import { joinFilters } from '../../plan/filter.js';
import { isMasked, withKey, type Plan, type Unit } from '../../plan/plan.js';
import { WHOLE } from '../../plan/sql/table-range.js';
import { chooseStrategy, type ExistingRows, type Portion, type PullSituation } from '../../plan/strategy.js';
import { forEachTable } from '../../plan/units.js';
import { hasChanges } from '../../runtime/counts.js';
import { removeOrphans } from '../../target/constraints/cascade.js';
import type { Sink } from '../../target/rows/sink.js';
import { refreshStatistics } from '../../target/schema/raw-values.js';
import { isAskedFor, type ChosenRows } from './choose.js';
import type { PullContext } from './context.js';
import { addParentRows, atCtids, findCtids, fromClause, needsCtids, type Ctids } from './ctids.js';
import { withQuietTriggers } from './triggers.js';

/** Up to this many rows, a WHERE clause runs once, as the planner likes. With more, the table is read in slices. */
const FEW_ROWS = 100_000;

export function chosenRowsOf({ choice }: PullContext, { label }: Plan): ChosenRows {
  return choice.tables.get(label) ?? [];
}

function existingRowsOf(context: PullContext, plan: Plan): ExistingRows {
  const { mode, schema } = context.options;
  const wanted = chosenRowsOf(context, plan);
  if (!isAskedFor(wanted)) return mode === 'preserve' ? mode : 'overwrite';
  // A table that was just made has no rows to match, and so needs no key.
  if (schema) return 'truncate';
  return mode ?? (wanted === 'all' ? 'truncate' : 'overwrite');
}

/** The plan with a key by which the target's rows can be found. */
function withTargetKey(plan: Plan, { targetShape }: Survey, existingRows: ExistingRows): Plan {
  const shape = targetShape(plan.target);
  const primary = shape?.indexes.find((index) => index.primary)?.uniqueColumns ?? [];
  const isCopied = (name: string) => includesName(plan.columns, name);
  if (plan.key.length === 0 && primary.length > 0 && primary.every(isCopied)) return withKey(plan, primary);
  if (plan.key.length === 0 && existingRows !== 'truncate') {
    throw new SslrError('The table has no key by which to match its rows', {
      remedy: 'Add --truncate to replace them all, or declare a "key" in "tableOptions".',
    });
  }
  // The target may hold a key twice, and both rows would stay.
  const mayRepeat =
    shape && uniqueOn(shape, plan.definition.key).length === 0 && plan.constraints.referrers.length === 0;
  return existingRows === 'truncate' && mayRepeat ? withKey(plan, []) : plan;
}

/** The plan's filter, narrowed to the rows that any of these plain conditions lets in. */
export function narrowed(plan: Plan, clauses: readonly Clause[]): string {
  return joinFilters([plan.filter, clauses.map(({ where }) => parenthesized(where)).join(' or ')]);
}

/** For rows that have no ctid, such as a view's: a filter that runs the clauses just once. */
function byKey(plan: Plan, clauses: readonly Clause[]): string {
  if (clauses.length > 0 && clauses.every(isCondition)) return narrowed(plan, clauses);
  if (plan.key.length === 0) throw needsCtids('Without a key, order by, limit or join');
  const key = plan.key.map(({ name }) => `${qualified(plan.source)}.${identifier(name)}`).join(', ');
  const each = clauses.map((clause) => `(select ${key} ${fromClause(plan, clause)})`);
  return `(${key}) in (with sslr_chosen as materialized (${each.join(' union all ')}) table sslr_chosen)`;
}

/** Settles which rows are read. A table that has no entry is read whole, as far as its plan's filter goes. */
async function choosePortions(context: PullContext, tables: readonly OpenTable[]): Promise<Map<OpenTable, Portion[]>> {
  const { withParents } = context.options;
  const portions = new Map<OpenTable, Portion[]>();
  const ctids = new Map<OpenTable, Ctids[]>();
  const chooseRows = async (table: OpenTable, clauses: readonly Clause[]) => {
    const { plan } = table;
    if (!plan.hasXmin && withParents) throw needsCtids('--with-parents');
    if (!plan.hasXmin) return void portions.set(table, [{ filter: byKey(plan, clauses), range: WHOLE }]);
    const sliceable = !withParents && clauses.length === 1 && clauses.every(isCondition);
    const found = await findCtids(table, clauses, sliceable ? FEW_ROWS : undefined);
    if (!sliceable || found.reduce((sum, { rows }) => sum + rows, 0) < FEW_ROWS) ctids.set(table, found);
    else portions.set(table, [{ filter: narrowed(plan, clauses) }]);
  };
  await forEachTable(tables, async (table) => {
    const wanted = chosenRowsOf(context, table.plan);
    if (wanted !== 'all') await chooseRows(table, wanted);
    // The config's own filter can choose rows by chance too.
    else if (withParents && table.plan.varies && table.plan.hasXmin)
      await chooseRows(table, [{ joins: '', where: '', tail: '' }]);
  });
  if (withParents) await addParentRows(tables, ctids, context.choice.foreignKeys);
  const portionAt = (batch: Ctids) => ({ filter: atCtids(batch), range: WHOLE });
  for (const [table, found] of ctids) portions.set(table, found.map(portionAt));
  return portions;
}

/** Brings a table's rows into a sink, by the engine's strategy for what is asked. */
export async function bring(table: OpenTable, situation: PullSituation): Promise<Brought> {
  await compareGenerated(table);
  const isEmpty = situation.existingRows === 'none' || !(await table.target.hasRows());
  return bringRows(table, chooseStrategy(table.plan, isEmpty ? { ...situation, existingRows: 'none' } : situation));
}

/** Ends the reading, and writes what the sinks have gathered. */
export async function finishWriting(
  { run, options }: PullContext,
  tables: readonly OpenTable[],
  sinks: readonly Sink[],
): Promise<void> {
  await firstOf(tables).source.reader.release();
  const removed = options.cascade ? await removeOrphans(sinks) : [];
  await applySinks(firstOf(tables), sinks).catch((error: unknown) => {
    if (!hasCode(error, FOREIGN_KEY_VIOLATION)) throw error;
    const remedy =
      'Pull the related tables together. Or add --with-parents to bring rows that are missing, --overwrite to keep rows that are still referred to, or --cascade to remove the rows of other tables that refer to them.';
    throw withRemedy(error, remedy);
  });
  for (const { label, rows } of removed) run.note(label, `Removing ${rows} of its rows, for --cascade`);
  // A sync that keeps this table would not see what was written behind its cursor.
  for (const { state, counter, target } of tables) {
    const { stored } = state;
    if (stored?.detail && hasChanges(counter.uncommitted)) {
      const detail = { ...stored.detail, seen: null, repair: undefined, scan: undefined };
      await state.save(target.tx.session, { phase: 'waiting', rows: null, snapshot: null, detail });
    }
  }
}

/** Runs `use` under one snapshot and in one transaction, and reports what it wrote. */
export async function transact(context: PullContext, plans: Unit, use: UseTables<void>): Promise<void> {
  const { run, survey, onCommit } = context;
  // A clause is SQL from the command line, which expects the source's time zone.
  const unit = plans.map((plan) =>
    chosenRowsOf(context, plan) === 'all' ? plan : { ...plan, needsSourceTimeZone: true },
  );
  await withUnit(run, unit, { survey, pinned: true, onCommit }, use);
}

export async function pullUnit(context: PullContext, unit: Unit): Promise<void> {
  const wanted = unit.map((plan) => ({ plan, existingRows: existingRowsOf(context, plan) }));
  const plans = await forEachTable(wanted, ({ plan, existingRows }) =>
    withQuietTriggers(context, unit, withTargetKey(plan, context.survey, existingRows), existingRows),
  );
  await transact(context, plans, async (tables) => {
    const portions = await choosePortions(context, tables);
    const brought = await forEachTable(tables, async (table) => {
      const existingRows = existingRowsOf(context, table.plan);
      return { ...table, existingRows, ...(await bring(table, { existingRows, portions: portions.get(table) })) };
    });
    const sinks = brought.map(({ sink }) => sink);
    await finishWriting(context, tables, sinks);
    await forEachTable(brought, async ({ plan, target, existingRows, outcome }) => {
      if (isMasked(plan)) await refreshStatistics(target);
      if (existingRows === 'truncate') refuseMismatch(context.run.mode, outcome, await target.keyDigest());
    });
  });
}
