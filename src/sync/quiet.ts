import { show } from '../catalog/names.js';
import { layout, type Shape } from '../catalog/shape.js';
import { isRefusal, hasCode, LOCK_NOT_AVAILABLE, type Side } from '../pg/codes.js';
import { arrayLiteral, literal, qualified } from '../pg/quote.js';
import { only, type Query } from '../pg/session.js';
import { readOnce } from './ask.js';
import { withoutValues } from './masks/messages.js';
import { makingOf, modeOf, type Unit } from './pass/unit.js';
import type { Plan } from './plan/plan.js';
import type { Survey } from './plan/survey.js';
import type { Run } from './run.js';
import { digestOf, keyHash, sameDigest, type Digest } from './scan/digest.js';
import { sourceRows, targetRows } from './scan/rows.js';
import { batches } from './scan/splitter.js';
import { indexesFollowed } from './schema/indexing.js';
import { changedSince, momentQuery, unmoved, type TimedMoment } from './source/cursor.js';
import { intactQuery } from './source/snapshot.js';
import { isComplete, isUntouched, stampSql, type Seen } from './state/seen.js';
import { passedColumns } from './state/state.js';
import { trustedCursor } from './state/trust.js';
import { tableLockKey } from './write/locks.js';
import { settingsStatement, sharedSettings } from './write/transaction.js';

/** Tables up to this size are looked at many to a statement, and never deferred. */
export const SMALL_BYTES = 1024 * 1024;
/** Each takes some of the server's shared lock slots. */
const TABLES_IN_A_STATEMENT = 250;
const BYTES_IN_A_STATEMENT = 16 * 1024 * 1024;

/** A table whose cursor holds, and that needs nothing unless rows have changed. */
export interface Settled {
  plan: Plan;
  shape: Shape;
  revision: number;
  cursor: string;
  seen: Seen;
}

export function settled(survey: Survey, plan: Plan): Settled | undefined {
  const [shape, state] = [survey.targetShape(plan.target), survey.states.tables.get(show(plan.target))];
  const seen = state?.detail?.seen;
  if (
    !shape ||
    !seen ||
    state.detail?.stale ||
    plan.varies ||
    !indexesFollowed({ plan, shape, making: makingOf(state) })
  )
    return undefined;
  const trust = trustedCursor(plan, state, shape, survey.moment);
  return 'cursor' in trust && seen.layout === layout(shape)
    ? { plan, shape, revision: state.revision, cursor: trust.cursor, seen }
    : undefined;
}

function inBatches(tables: readonly Settled[]): Settled[][] {
  const weight = ({ seen }: Settled) => Math.max(seen.bytes, BYTES_IN_A_STATEMENT / TABLES_IN_A_STATEMENT);
  // A statement has one time zone.
  return [true, false].flatMap((zoned) => [
    ...batches(
      tables.filter(({ plan }) => plan.zoned === zoned),
      () => BYTES_IN_A_STATEMENT,
      weight,
    ),
  ]);
}

/**
 * Digests a batch of tables in one statement, and gives those that are as the last pass left them. A table that is
 * locked, gone or unreadable spoils its batch, whose tables then each get a pass, which finds the cause.
 */
async function asLastSeen(
  run: Run,
  survey: Survey,
  side: Side,
  batch: readonly Settled[],
): Promise<Map<Settled, TimedMoment>> {
  const plans = batch.map(({ plan }) => plan);
  const branches = batch.map(({ plan, shape, cursor }, n) => {
    if (side === 'target')
      return `select ${n} as n, ${digestOf(keyHash(plan))}, ${stampSql(plan)} as stamp, false as changed from ${targetRows(plan, shape)}`;
    // A table that has grown since is not read, or it could make the statement long.
    const sizes = plan.source.leaves.map(({ oid }) => `pg_relation_size(${oid}::oid)`);
    const grown = `coalesce(${[0, ...sizes].join(' + ')} > ${2 * SMALL_BYTES}, true)`;
    return `select ${n} as n, ${digestOf(keyHash(plan))}, null as stamp, coalesce(bool_or(${changedSince(cursor)}), ${grown}) as changed
      from ${sourceRows(plan)} where (select not ${grown})`;
  });
  const digests: Query<Digest & { n: number; stamp: string | null; changed: boolean }> = branches.join('\nunion all ');
  const [moment, intact] = [momentQuery(survey.servers.source), intactQuery(plans)];
  const settings = settingsStatement(side, { ...sharedSettings(plans, side), lock_timeout: '100ms' });
  const at = performance.now();
  try {
    const answers = await readOnce(
      run,
      side,
      side === 'source' ? [settings, moment, digests, intact] : [settings, digests],
    );
    const [now = survey.moment] = answers(moment).map((row) => ({ ...row, at }));
    if (now.epoch !== survey.moment.epoch || answers(intact).some((row) => !row.intact)) return new Map();
    const same = answers(digests).filter(({ n, changed, stamp, ...digest }) => {
      const { seen } = only(batch.slice(n));
      return side === 'target' ? isUntouched(seen, { digest, stamp }) : !changed && sameDigest(digest, seen.digest);
    });
    return new Map(same.map(({ n }) => [only(batch.slice(n)), now]));
  } catch (error) {
    if (isRefusal(error) || hasCode(error, LOCK_NOT_AVAILABLE)) return new Map();
    throw side === 'source' ? withoutValues(run.config, error) : error;
  }
}

/** Moves the cursors of those tables that no other job holds or has written meanwhile, and gives these. */
async function advance(run: Run, survey: Survey, batch: readonly Settled[], moment: TimedMoment): Promise<Settled[]> {
  const mode = modeOf(run.config);
  const columns = {
    ...passedColumns({ ...mode, moment }, 's.synced_at'),
    ...(mode.updates && { snapshot: literal(moment.snapshot) }),
  };
  const update: Query<{ n: number }> = `
    update ${qualified(survey.stateTable)} s
    set revision = s.revision + 1, phase = 'replicating', error = null,
        ${Object.entries(columns)
          .map(([name, value]) => `${name} = ${value}`)
          .join(', ')}
    from (select *, pg_try_advisory_xact_lock(key) as locked
          from unnest(${arrayLiteral(batch.map(({ plan }) => show(plan.target)))}, '{${batch.map(({ revision }) => revision).join()}}'::int8[],
                      array[${batch.map(({ plan }) => tableLockKey(plan.target)).join()}]) with ordinality u(name, revision, key, n) offset 0) q
    where q.locked and s.table_name = q.name and s.revision = q.revision returning q.n::int - 1 as n`;
  const begin = ['begin isolation level read committed', settingsStatement('target', { synchronous_commit: 'off' })];
  const answers = await run.targets.use((session) => session.batch([...begin, update, 'commit']));
  return answers(update).flatMap(({ n }) => batch[n] ?? []);
}

/**
 * Gives the units that provably need no pass, and moves their cursors. Where nothing has committed on the source,
 * that costs it nothing; small tables are otherwise read together. `trustTarget` spares a large table's scan there.
 */
export async function passQuietUnits(
  run: Run,
  survey: Survey,
  units: readonly Unit[],
  trustTarget: (plan: Plan) => boolean,
): Promise<Set<Unit>> {
  const { updates, deletes } = modeOf(run.config);
  const isSmall = ({ seen }: Settled) => seen.bytes <= SMALL_BYTES;
  const isUnmoved = ({ cursor, seen }: Settled) =>
    unmoved(cursor, survey.moment.snapshot) && (deletes ? seen.exact : updates && isComplete(seen));
  // Without a key the digests are counts, which prove nothing of a target that may lack rows.
  const isTelling = ({ plan, seen }: Settled) => plan.hasXmin && (plan.key.length > 0 || isComplete(seen));
  const canTell = (table: Settled | undefined): table is Settled =>
    table !== undefined && (isUnmoved(table) || (isSmall(table) && isTelling(table)));
  const candidates = units
    .map((unit) => ({ unit, tables: unit.map((plan) => settled(survey, plan)) }))
    .flatMap(({ unit, tables }) => (tables.every(canTell) ? { unit, tables } : []));
  const all = candidates.flatMap(({ tables }) => tables);

  const ask = async (side: Side, tables: readonly Settled[]) => {
    const same = new Map(all.filter((table) => !tables.includes(table)).map((table) => [table, survey.moment]));
    for (const batch of inBatches(tables))
      for (const [table, moment] of await asLastSeen(run, survey, side, batch)) same.set(table, moment);
    return same;
  };
  const [source, target] = await Promise.all([
    ask(
      'source',
      all.filter((table) => !isUnmoved(table)),
    ),
    ask(
      'target',
      all.filter((table) => isSmall(table) || !trustTarget(table.plan)),
    ),
  ]);
  const quiet = candidates.filter(({ tables }) => tables.every((table) => source.has(table) && target.has(table)));

  const byMoment = new Map<TimedMoment | undefined, Settled[]>();
  for (const table of quiet.flatMap(({ tables }) => tables))
    byMoment.set(source.get(table), [...(byMoment.get(source.get(table)) ?? []), table]);
  const advanced = new Set<Settled>();
  for (const [moment = survey.moment, tables] of byMoment) {
    for (const batch of batches(tables, () => TABLES_IN_A_STATEMENT))
      for (const table of await advance(run, survey, batch, moment)) advanced.add(table);
  }
  return new Set(quiet.filter(({ tables }) => tables.every((table) => advanced.has(table))).map(({ unit }) => unit));
}
