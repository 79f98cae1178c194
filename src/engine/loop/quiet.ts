import { show } from '../../catalog/names.js';
import { filenodesOf, hasParts, type Shape } from '../../catalog/shape.js';
import { batches, groupBy } from '../../lists.js';
import { hasCode, isRefusal, LOCK_NOT_AVAILABLE, OUT_OF_MEMORY, type Side } from '../../pg/codes.js';
import { arrayLiteral, literal, qualified } from '../../pg/quote.js';
import { firstOf, type Query } from '../../pg/session.js';
import { settingsStatement } from '../../pg/settings.js';
import { isComplete, isUntouched, stampSql, type LastPass } from '../../plan/last-pass.js';
import { withoutValues } from '../../plan/masks/messages.js';
import { SMALL_BYTES, type Plan, type Unit } from '../../plan/plan.js';
import { byTimeZone, sharedSettings } from '../../plan/settings.js';
import { keyDigestOf, sameDigest } from '../../plan/sql/digest.js';
import { targetRows } from '../../plan/sql/rows.js';
import { changedSince, momentQuery, timed, unmoved, type TimedMoment } from '../../source/cursor.js';
import { intactQuery } from '../../source/snapshot.js';
import { summaryQuery, type Summary } from '../../source/walk.js';
import { tableLockKey } from '../../target/locks.js';
import { indexesFollowed } from '../../target/schema/indexes.js';
import { passedColumns } from '../../target/state/state.js';
import { Transaction } from '../../target/transaction.js';
import { trustedCursor } from '../pass/index.js';
import type { Run } from '../run.js';
import { storedState, type Survey } from '../survey/index.js';
import { lockShare } from './lock-share.js';

const TABLES_IN_A_STATEMENT = 250;
const BYTES_IN_A_STATEMENT = 16 * 1024 * 1024;

/** A table whose cursor holds, and that needs nothing unless rows have changed. */
export interface CheckableTable {
  plan: Plan;
  shape: Shape;
  revision: number;
  cursor: string;
  lastPass: LastPass;
}

type Batch = readonly CheckableTable[];
/** Tables that were found unchanged, each with the moment at which it was. */
type Unchanged = Map<CheckableTable, TimedMoment>;

export function asCheckable(survey: Survey, plan: Plan): CheckableTable | undefined {
  const [shape, state] = [survey.targetShape(plan.target), storedState(survey, plan)];
  const { seen: lastPass, stale, indexes } = state?.detail ?? {};
  if (!shape || !state || !lastPass || stale || plan.varies || !indexesFollowed(plan, shape, indexes)) return undefined;
  const cursor = trustedCursor(plan, state, shape, survey.moment);
  if ('fault' in cursor || lastPass.layout !== filenodesOf(shape)) return undefined;
  // Only a pass brings a new partition, and records which there are.
  if (cursor.added || (hasParts(plan.source) && !state.detail?.leaves)) return undefined;
  return { plan, shape, revision: state.revision, cursor: cursor.snapshot, lastPass };
}

function inBatches(side: Side, tables: Batch): Batch[] {
  const weight = ({ plan, shape, lastPass }: CheckableTable) => {
    const share = lockShare(side === 'source' ? plan.source : shape, plan.servers[side]);
    return Math.max(lastPass.bytes, BYTES_IN_A_STATEMENT / TABLES_IN_A_STATEMENT, BYTES_IN_A_STATEMENT * share);
  };
  return byTimeZone(tables, ({ plan }) => plan).flatMap((alike) => [...batches(alike, BYTES_IN_A_STATEMENT, weight)]);
}

/**
 * Digests a batch of tables in one statement, and gives those that are as the last pass left them. A table that is
 * locked, gone or unreadable spoils its batch, whose tables then each get a pass, which finds the cause.
 */
async function findUnchanged(run: Run, survey: Survey, side: Side, batch: Batch): Promise<Unchanged> {
  const plans = batch.map(({ plan }) => plan);
  const branches = batch.map(({ plan, shape, cursor }, n) => {
    if (side === 'target')
      return `select ${n} as n, ${keyDigestOf(plan)}, ${stampSql(plan)} as stamp from ${targetRows(plan, shape)}`;
    // A table that has grown since is not read, or it could make the statement long.
    const sizes = plan.source.leaves.map(({ oid }) => `pg_relation_size(${oid}::oid)`);
    const grown = `coalesce(${[0, ...sizes].join(' + ')} > ${2 * SMALL_BYTES}, true)`;
    const summary = summaryQuery(plan, `(select not ${grown})`, changedSince(cursor));
    return `select ${n} as n, count, sum, coalesce(written, ${grown}) as written from (${summary}) s`;
  });
  const digests: Query<Summary & { n: number; stamp: string | null }> = branches.join('\nunion all ');
  const [moment, intact] = [momentQuery(survey.servers.source), intactQuery(plans)];
  const settings = settingsStatement(side, { ...sharedSettings(plans, side), lock_timeout: '100ms' });
  const at = performance.now();
  try {
    const answers = await run.read(side, side === 'source' ? [settings, moment, digests, intact] : [settings, digests]);
    const [now = survey.moment] = answers(moment).map((row) => timed(row, at));
    if (now.epoch !== survey.moment.epoch || answers(intact).some((row) => !row.intact)) return new Map();
    const same = answers(digests).filter(({ n, written, stamp, ...digest }) => {
      const { lastPass } = firstOf(batch.slice(n));
      return side === 'target'
        ? isUntouched(lastPass, { digest, stamp })
        : !written && sameDigest(digest, lastPass.digest);
    });
    return new Map(same.map(({ n }) => [firstOf(batch.slice(n)), now]));
  } catch (error) {
    if (isRefusal(error) || hasCode(error, LOCK_NOT_AVAILABLE, OUT_OF_MEMORY)) return new Map();
    throw side === 'source' ? withoutValues(run.config, error) : error;
  }
}

/** Moves the cursors of those tables that no other job holds or has written meanwhile, and gives these. */
async function advanceCursors(run: Run, survey: Survey, batch: Batch, moment: TimedMoment): Promise<Batch> {
  const { mode } = run;
  const columns = {
    ...passedColumns({ ...mode, moment }, 's.synced_at'),
    ...(mode.updates && { snapshot: literal(moment.snapshot) }),
  };
  const assignments = Object.entries(columns).map(([name, value]) => `${name} = ${value}`);
  const update: Query<{ n: number }> = `
    update ${qualified(survey.stateTable)} s
    set revision = s.revision + 1, phase = 'replicating', error = null,
        ${assignments.join(', ')}
    from (select *, pg_try_advisory_xact_lock(key) as locked
          from unnest(${arrayLiteral(batch.map(({ plan }) => show(plan.target)))}, '{${batch.map(({ revision }) => revision).join()}}'::int8[],
                      array[${batch.map(({ plan }) => tableLockKey(plan.target)).join()}]) with ordinality u(name, revision, key, n) offset 0) q
    where q.locked and s.table_name = q.name and s.revision = q.revision returning q.n::int - 1 as n`;
  const answers = await run.targets.use((session) =>
    new Transaction(session, { synchronous_commit: 'off' }).begin(update, 'commit'),
  );
  return answers(update).flatMap(({ n }) => batch[n] ?? []);
}

/**
 * Gives the units that provably need no pass, and moves their cursors. Where nothing has committed on the source,
 * that costs it nothing; small tables are otherwise read together. `trustTarget` spares a large table's scan there.
 */
export async function skipQuietUnits(
  run: Run,
  survey: Survey,
  units: readonly Unit[],
  trustTarget: (plan: Plan) => boolean,
): Promise<Set<Unit>> {
  const { updates, deletes } = run.mode;
  const isSmall = ({ lastPass }: CheckableTable) => lastPass.bytes <= SMALL_BYTES;
  const isUnmoved = ({ cursor, lastPass }: CheckableTable) =>
    unmoved(cursor, survey.moment.snapshot) && (deletes ? lastPass.exact : updates && isComplete(lastPass));
  // Without a key the digests are counts, which prove nothing of a target that may lack rows.
  const digestsSuffice = ({ plan, lastPass }: CheckableTable) =>
    plan.hasXmin && (plan.key.length > 0 || isComplete(lastPass));
  const canProveUnchanged = (table: CheckableTable | undefined): table is CheckableTable =>
    table !== undefined && (isUnmoved(table) || (isSmall(table) && digestsSuffice(table)));
  const candidates = units
    .map((unit) => ({ unit, tables: unit.map((plan) => asCheckable(survey, plan)) }))
    .flatMap(({ unit, tables }) => (tables.every(canProveUnchanged) ? { unit, tables } : []));
  const all = candidates.flatMap(({ tables }) => tables);

  /** Reads the tables for which that is `needed`, and gives the moment at which each table was found unchanged. */
  const ask = async (side: Side, needed: (table: CheckableTable) => boolean) => {
    const same = new Map(all.filter((table) => !needed(table)).map((table) => [table, survey.moment]));
    for (const batch of inBatches(side, all.filter(needed)))
      for (const [table, moment] of await findUnchanged(run, survey, side, batch)) same.set(table, moment);
    return same;
  };
  const [source, target] = await Promise.all([
    ask('source', (table) => !isUnmoved(table)),
    ask('target', (table) => isSmall(table) || !trustTarget(table.plan)),
  ]);
  const quiet = candidates.filter(({ tables }) => tables.every((table) => source.has(table) && target.has(table)));
  const unchanged = quiet.flatMap(({ tables }) => tables);
  const advanced = new Set<CheckableTable>();
  for (const [moment, tables] of groupBy(unchanged, (table) => [source.get(table) ?? survey.moment])) {
    for (const batch of batches(tables, TABLES_IN_A_STATEMENT))
      for (const table of await advanceCursors(run, survey, batch, moment)) advanced.add(table);
  }
  return new Set(quiet.filter(({ tables }) => tables.every((table) => advanced.has(table))).map(({ unit }) => unit));
}
