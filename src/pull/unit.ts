import { isCondition, type Clause } from '../config/clause.js';
import { SslrError } from '../errors.js';
import { FOREIGN_KEY_VIOLATION, hasCode } from '../pg/codes.js';
import { parenthesized } from '../pg/lexer.js';
import { identifier, qualified } from '../pg/quote.js';
import { only } from '../pg/session.js';
import { refreshStatistics } from '../sync/masks/leftovers.js';
import { blame } from '../sync/pass/blame.js';
import { refuseMismatch } from '../sync/pass/table-pass.js';
import { withUnit, type Unit } from '../sync/pass/unit.js';
import { reportCommitted, requireShape, type Counts, type Work } from '../sync/pass/work.js';
import { joinFilters } from '../sync/plan/filter.js';
import { isMasked, type Plan } from '../sync/plan/plan.js';
import type { Survey } from '../sync/plan/survey.js';
import type { Run } from '../sync/run.js';
import { applyPending } from '../sync/constraints/apply-pending.js';
import { Writer } from '../sync/write/writer.js';
import { isNamed, type Choice, type Wanted } from './choose.js';
import type { Mode, PullOptions } from './options.js';
import { addParentRows, atPlaces, findPlaces, fromClause, hasNoPlaces, type Places } from './places.js';
import { bring, fitPlan, type Portion } from './write.js';

/** Up to this many rows, a where runs once, as the planner likes. Beyond, the table is read in slices. */
const FEW_ROWS = 100_000;

export interface Job {
  run: Run;
  survey: Survey;
  choice: Choice;
  options: PullOptions;
  onCommit: (plan: Plan, counts: Counts) => void;
}

export function wantedOf({ choice }: Job, { label }: Plan): Wanted {
  return choice.tables.get(label) ?? [];
}

function modeOf(job: Job, plan: Plan): Mode {
  const { mode, schema } = job.options;
  const wanted = wantedOf(job, plan);
  if (!isNamed(wanted)) return mode === 'preserve' ? mode : 'overwrite';
  // A table that was just made has no rows to match, and so needs no key.
  if (schema) return 'truncate';
  return mode ?? (wanted === 'all' ? 'truncate' : 'overwrite');
}

/** The plan's filter, narrowed to the rows that any of these plain conditions lets in. */
export function narrowed(plan: Plan, clauses: readonly Clause[]): string {
  return joinFilters([plan.filter, clauses.map(({ where }) => parenthesized(where)).join(' or ')]);
}

/** For rows that have no place, as a view's: a condition that is read just once. */
function byKey(plan: Plan, clauses: readonly Clause[]): string {
  if (clauses.length > 0 && clauses.every(isCondition)) return narrowed(plan, clauses);
  if (plan.key.length === 0) throw hasNoPlaces('Without a key, order by, limit or join');
  const key = plan.key.map(({ name }) => `${qualified(plan.source)}.${identifier(name)}`).join(', ');
  const each = clauses.map((clause) => `(select ${key} ${fromClause(plan, clause)})`);
  return `(${key}) in (with sslr_chosen as materialized (${each.join(' union all ')}) table sslr_chosen)`;
}

/** Settles which rows are read. A table that has no entry is read whole, as far as its plan's filter goes. */
async function choosePortions(job: Job, works: readonly Work[]): Promise<Map<Work, Portion[]>> {
  const { withParents } = job.options;
  const portions = new Map<Work, Portion[]>();
  const places = new Map<Work, Places[]>();
  const chooseRows = async (work: Work, clauses: readonly Clause[]) => {
    const { plan } = work;
    if (!plan.hasXmin && withParents) throw hasNoPlaces('--with-parents');
    if (!plan.hasXmin) return void portions.set(work, [{ filter: byKey(plan, clauses) }]);
    const sliceable = !withParents && clauses.length === 1 && clauses.every(isCondition);
    const found = await findPlaces(work, clauses, sliceable ? FEW_ROWS : undefined);
    if (!sliceable || found.reduce((sum, { rows }) => sum + rows, 0) < FEW_ROWS) places.set(work, found);
    else Object.assign(plan, { filter: narrowed(plan, clauses), varies: true });
  };
  for (const work of works) {
    const wanted = wantedOf(job, work.plan);
    if (wanted !== 'all') await blame(work, chooseRows(work, wanted));
    // The config's own filter can draw lots too.
    else if (withParents && work.plan.varies && work.plan.hasXmin)
      await blame(work, chooseRows(work, [{ joins: '', where: '', tail: '' }]));
  }
  if (withParents) await addParentRows(works, places, job.choice.foreignKeys);
  for (const [work, found] of places)
    portions.set(
      work,
      found.map(atPlaces).map((filter) => ({ filter })),
    );
  return portions;
}

/** Ends the reading, and writes what has been gathered. */
export async function settle(works: readonly Work[]): Promise<void> {
  await only(works).reader.release();
  await applyPending(works).catch((error: unknown) => {
    if (!hasCode(error, FOREIGN_KEY_VIOLATION)) throw error;
    const remedy =
      'Pull the related tables together. Or add --with-parents to bring rows that are missing, or --overwrite to keep rows that are still referred to.';
    throw new SslrError(error.message, { remedy, code: error.code, cause: error });
  });
  // A sync that keeps this table would not see what was written behind its cursor.
  for (const { state, counts, tx } of works) {
    const { stored } = state;
    if (stored?.detail && counts.inserted + counts.updated + counts.deleted > 0) {
      const detail = { ...stored.detail, seen: null, repair: undefined };
      await state.save(tx.session, { phase: 'waiting', rows: null, snapshot: null, detail });
    }
  }
}

/** Runs `use` under one snapshot and in one transaction, and reports what it wrote. */
export async function transact(job: Job, plans: Unit, use: (works: Work[]) => Promise<void>): Promise<void> {
  const { run, survey, onCommit } = job;
  // A clause expects the source's own time zone.
  const unit = plans.map((plan) => ({ ...plan, zoned: plan.zoned || wantedOf(job, plan) !== 'all' }));
  const done = await withUnit(run, unit, { survey, pinned: true, onCommit }, async (works) => {
    await use(works);
    return works;
  });
  done?.forEach(reportCommitted);
}

export async function pullUnit(job: Job, unit: Unit): Promise<void> {
  const plans: Plan[] = [];
  for (const plan of unit) {
    const fitted = Promise.resolve().then(() => fitPlan(plan, job.survey, modeOf(job, plan)));
    plans.push(await blame({ plan }, fitted));
  }
  await transact(job, plans, async (works) => {
    const portions = await choosePortions(job, works);
    const replaced = new Map<Work, number>();
    for (const work of works) {
      const mode = modeOf(job, work.plan);
      const rows = await blame(work, bring(work, mode, portions.get(work)));
      if (mode === 'truncate') replaced.set(work, rows);
    }
    await settle(works);
    for (const work of works) if (isMasked(work.plan)) await refreshStatistics(work, requireShape(work));
    const check = async (work: Work, count: number) => {
      refuseMismatch(work, { moment: work.reader.moment, expected: { count } }, await new Writer(work).keyDigest());
    };
    for (const [work, count] of replaced) await blame(work, check(work, count));
  });
}
