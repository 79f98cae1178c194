// The end of a pass over one table. The source is no longer needed here.
import { filenodesOf } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import { firstOf } from '../../pg/session.js';
import { isComplete, type LastPass } from '../../plan/last-pass.js';
import { sameDigest, type Digest } from '../../plan/sql/digest.js';
import { forEachTable } from '../../plan/units.js';
import type { Mode } from '../../runtime/context.js';
import { mayHoldRaw, RAW_ROWS_WARNING, refreshStatistics, warnOfKeptColumns } from '../../target/schema/raw-values.js';
import { restoreNotNull } from '../../target/schema/reshape.js';
import { StateRow, type Detail, type StateChange } from '../../target/state/state.js';
import { cursorFault, type AssessedTable } from './assess.js';
import type { Brought } from './bring-rows.js';
import { currentDetail, scanUnderWay, type Outcome } from './table.js';

export type BroughtTable = AssessedTable & Brought;

/** Fails the pass before it commits, if the target's count or digest of keys is not what was read on the source. */
export function refuseMismatch(mode: Mode, { expected }: Pick<Outcome, 'expected'>, found: Digest): void {
  if (!mode.updates || expected === undefined) return;
  const isEqual = expected.count === found.count && (expected.sum ?? found.sum) === found.sum;
  // An update-only job keeps the rows that the source has deleted, so its target may have more.
  if (mode.deletes ? isEqual : found.count >= expected.count) return;
  throw new SslrError(`After the pass the target's ${found.count} rows do not match the source's ${expected.count}`, {
    remedy:
      'Look for a trigger, rule or other writer on the target, a key there that takes two keys for one, or a filter or view that gives other rows each time it is read.',
  });
}

/** What the next pass may rely on. */
async function describeTarget({ run, plan, source, target, outcome }: BroughtTable, digest: Digest): Promise<LastPass> {
  const { mode } = run;
  // A delete-only job brings nothing, so it can only pass on what was known before.
  const kept = outcome.untouched === true ? source.lastPass : undefined;
  // Without a key, a row that was updated while the pass spanned snapshots may be there in both versions.
  const hasNoOthers = digest.count === outcome.expected?.count || (mode.deletes && plan.key.length > 0);
  return {
    digest,
    stamp: outcome.countedFrom === undefined ? await target.stamp() : null,
    complete: mode.updates || isComplete(kept),
    exact: mode.updates ? hasNoOthers : kept?.exact === true && sameDigest(kept.digest, digest),
    writers: mode.updates ? outcome.writers : kept?.writers,
    layout: filenodesOf(target.shape),
    bytes: source.reader.extent(plan).heapBytes,
  };
}

/**
 * Deals with values from before a mask's rule, and resolves to whether rows still hold some. `keepsDeleted` says that
 * the target may have rows that the source has deleted.
 */
async function handleRawValues(
  { run, plan, target, situation }: BroughtTable,
  keepsDeleted: boolean,
): Promise<boolean> {
  const { mode, changes } = situation;
  const hadNoCursor = situation.targetRows === 'none' || 'fault' in situation.cursor;
  const hadRaw = mayHoldRaw(target);
  // Once a table has a cursor, its only raw rows are those that the source has deleted. A delete-only job removes
  // these.
  const keepsRaw = hadRaw && (mode.updates ? keepsDeleted : hadNoCursor);
  if (keepsRaw && mode.updates) run.warn(plan.label, RAW_ROWS_WARNING);
  if (cursorFault(situation) !== undefined) warnOfKeptColumns(target);
  const maskedNow = hadRaw && (!keepsRaw || (mode.updates && (hadNoCursor || changes.length > 0)));
  if (maskedNow || changes.some(({ kind }) => kind === 'filter')) await refreshStatistics(target, keepsRaw);
  return keepsRaw;
}

/** A delete-only job brings no rows. So it vouches for no new partition, and leaves another job's scan to go on. */
function keptByDeleteOnly(table: BroughtTable): Partial<Detail> {
  const { fingerprint, leaves, lastTurn } = table.state.stored?.detail ?? {};
  const scan = scanUnderWay(table);
  return fingerprint && (scan || 'snapshot' in table.situation.cursor) ? { fingerprint, leaves, scan, lastTurn } : {};
}

/** Checks the table's rows against the digest of its keys, finishes its definition, and gives its new state. */
async function finish(table: BroughtTable, digest: Digest): Promise<StateChange> {
  const { plan, target, state, situation, outcome } = table;
  const { mode, changes, cursor, mayBeStale } = situation;
  refuseMismatch(mode, outcome, digest);
  if (changes.length > 0) await restoreNotNull(target, changes);
  await target.indexes.build(target.tx);
  const keepsRaw = await handleRawValues(table, !mode.deletes && digest.count !== outcome.expected?.count);

  const stale = mode.updates ? plan.varies && !mode.deletes : mayBeStale;
  const detail = {
    ...currentDetail(table),
    ...(!mode.updates && keptByDeleteOnly(table)),
    probedAt: state.stored?.detail?.probedAt,
    raw: keepsRaw || undefined,
    stale,
    seen: await describeTarget(table, digest),
  };
  // A delete-only job has read no changes, so it moves no cursor.
  const snapshot = mode.updates ? outcome.moment.snapshot : 'snapshot' in cursor ? cursor.snapshot : null;
  const phase = snapshot === null ? 'waiting' : 'replicating';
  const passed = { ...mode, moment: outcome.moment };
  return { phase, rows: digest.count, snapshot, detail, passed };
}

/**
 * Checks and finishes a unit's tables, and writes their states with the new cursors. With `mustRecount`, it does not
 * rely on a digest that a sink has kept up.
 */
export async function conclude(tables: readonly BroughtTable[], mustRecount: boolean): Promise<void> {
  const { session } = firstOf(tables).target.tx;
  const keptDigest = ({ outcome: { digest, countedFrom }, counter }: BroughtTable) => {
    if (countedFrom === undefined) return mustRecount ? undefined : digest;
    return digest && { ...digest, count: countedFrom + counter.uncommitted.inserted - counter.uncommitted.deleted };
  };
  const queries = tables.flatMap((table) => (keptDigest(table) ? [] : table.target.keyDigestQuery()));
  const answers = queries.length > 0 ? await session.batch(queries) : () => [];
  const changes = await forEachTable(tables, async (table) => {
    const digest = keptDigest(table) ?? firstOf(answers(table.target.keyDigestQuery()));
    return { row: table.state, change: await finish(table, digest) };
  });
  await StateRow.saveAll(session, changes);
}
