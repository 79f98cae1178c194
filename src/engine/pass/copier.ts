// The copier: fills a table that is new or empty, COPY to COPY, and makes its key and indexes afterwards.
import { namesOf } from '../../catalog/names.js';
import { shapesQuery } from '../../catalog/shape.js';
import { createTable, createUniqueIndex, promoteToPrimaryKey } from '../../catalog/table-ddl.js';
import { hasCode } from '../../pg/codes.js';
import { identifier, identifiers, qualified, type QualifiedName } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import { fingerprint } from '../../plan/hash.js';
import { hasDeclaredKey, SMALL_BYTES } from '../../plan/plan.js';
import { badKey } from '../../plan/sql/keys.js';
import { columnList } from '../../plan/sql/rows.js';
import { WHOLE } from '../../plan/sql/table-range.js';
import { forEachTable, predecessors } from '../../plan/units.js';
import { firstShare } from '../../source/pace.js';
import type { SourceTable } from '../../source/table.js';
import { refuseTooManyDeletes } from '../../target/rows/delete-limit.js';
import { DirectSink } from '../../target/rows/direct-sink.js';
import type { Sink } from '../../target/rows/sink.js';
import { createInterim, dropInterim, interimName } from '../../target/schema/interim.js';
import { ensureKey, keyIndexName, makeKey, newTableKey } from '../../target/schema/key.js';
import { identityStatements } from '../../target/schema/replica-identity.js';
import { clear } from '../../target/schema/reshape.js';
import { targetFingerprint, TargetTable } from '../../target/schema/table.js';
import type { CopyProgress, Origin } from '../../target/state/state.js';
import type { Transaction } from '../../target/transaction.js';
import type { AssessedTable } from './assess.js';
import { converge } from './converge.js';
import { EVERYTHING, fill, justThis, type Remaining } from './fill.js';
import { listWriterXids } from './keyless.js';
import { inLanes } from './lanes.js';
import { applySinks, commitProgress, type OpenTable, type Outcome } from './table.js';
import { originFault, originOf } from './trust.js';

const NOT_NULL_VIOLATION = '23502';

function isSmall({ run, plan, reader }: SourceTable): boolean {
  return reader.extent(plan).bytes <= SMALL_BYTES * run.overruns.scale(plan.label);
}

/** Whether one statement reads all of the table's rows. Such a copy cannot meet a key twice. */
function isReadAtOnce(source: SourceTable): boolean {
  return isSmall(source) && firstShare(source.plan) === 1;
}

/**
 * Makes the unit's small new tables, with their keys, ahead of their copies. Reading their definitions back takes one
 * query for all of them, and would otherwise cost more than their rows.
 */
export async function makeSmallTables(unit: readonly AssessedTable[]): Promise<void> {
  const small = unit.filter(({ plan, source, target, strategy }) => {
    const isNew = strategy.kind === 'copy' && target.shapeIfAny === undefined;
    return isNew && isReadAtOnce(source) && !hasDeclaredKey(plan) && predecessors(plan).length === 0;
  });
  if (small.length === 0) return;
  const { source, target } = firstOf(small);
  const { tx } = target;
  const statementsFor = async ({ plan }: AssessedTable) => [
    createTable(plan.target, plan.columns),
    ...(await newTableKey(plan, tx)),
  ];
  // Tables that must move together are made one by one, so that a failure names its table.
  if (source.reader.pinned) await forEachTable(small, async (table) => tx.session.run(...(await statementsFor(table))));
  else await tx.session.run(...(await forEachTable(small, statementsFor)).flat());
  await TargetTable.rereadAll(small.map(({ target }) => target));
}

/** After a copy that was not all read under one snapshot, brings its rows up to the present. */
function catchUpCopy(source: SourceTable, sink: Sink, origin: Origin): Promise<Outcome> {
  const { moment } = source.reader;
  const since = originFault(source.plan, origin, moment) === undefined ? origin.snapshot : undefined;
  return converge(source, sink, { moment, gap: { after: 'copy', since } });
}

/** Copies straight into the table, in the pass's one transaction. */
async function copyAtOnce(table: OpenTable, sink: Sink): Promise<Outcome> {
  const { plan, source, target } = table;
  if (target.shapeIfAny === undefined) {
    await target.tx.session.run(createTable(plan.target, plan.columns));
    await target.reread();
  }
  const read = await source.reader.beginRead(plan);
  const remaining = isReadAtOnce(source) ? justThis(WHOLE) : EVERYTHING;
  const rows = await fill(table, { into: await sink.openCopy(), remaining });
  sink.copied.add({ inserted: rows });
  if (read.spanned() || plan.key.length === 0) await target.tx.session.run(...(await identityStatements(target)));
  await ensureKey(target, read.spanned());
  if (!read.spanned()) return { moment: read.moment, expected: { count: rows } };
  // The scanner does not see gathered rows.
  await applySinks(table, [sink]);
  return catchUpCopy(source, sink, originOf(plan, read.moment));
}

/** Gives the interim table its key and, if it is to become the table, its indexes. They are built side by side. */
async function buildIndexes({ run, plan, target }: OpenTable, interim: QualifiedName, spanned: boolean): Promise<void> {
  const { tx, indexes } = target;
  const isNew = target.shapeIfAny === undefined;
  const keyName = plan.key.length > 0 ? await keyIndexName(plan, tx) : undefined;
  const buildKey = async () => {
    if (keyName === undefined) return;
    run.progress(plan.label, 'indexing', 0, null);
    await makeKey(target, interim, [createUniqueIndex(interim, keyName, plan.definition.key)], spanned);
  };
  // Removing repeated keys would wait for every other index build.
  if (spanned) await buildKey().then(() => tx.checkpoint());
  await inLanes(run, tx, isNew ? indexes.toCreate.length : 0, async (lane) => {
    if (lane.own && !spanned) await buildKey();
    if (isNew) await indexes.build(lane.tx, interim, lane.mayGoOn);
  });
  if (keyName !== undefined) await tx.session.run(promoteToPrimaryKey(interim, keyName));
}

/**
 * Shows the interim table's rows to readers. A table that exists is not replaced, as that would strand its views and
 * grants.
 */
async function moveIntoPlace(sink: Sink, interim: QualifiedName): Promise<void> {
  const { target } = sink;
  const { session } = target.tx;
  if (target.shapeIfAny === undefined) {
    await session.run(`alter table ${qualified(interim)} rename to ${identifier(target.plan.target.name)}`);
    return target.reread();
  }
  const { table, columns } = await sink.openCopy();
  await session.run(
    `insert into ${table} overriding system value select ${identifiers(namesOf(columns))} from ${qualified(interim)}`,
    `drop table ${qualified(interim)}`,
  );
  await ensureKey(target, false);
}

/** Makes the interim table, or readies the one that an earlier run left. Gives that run's progress. */
async function openInterim(table: OpenTable, interim: QualifiedName, basis: string): Promise<CopyProgress | undefined> {
  const { run, plan, target, state } = table;
  const [found] = await target.tx.catalogRows(shapesQuery([interim]));
  const earlier = state.stored?.detail?.copy;
  if (earlier?.basis !== basis || earlier.oid !== found?.oid) {
    await target.tx.session.run(dropInterim(plan.target, state.stateTable), createInterim(target, interim));
    return undefined;
  }
  run.note(plan.label, `Going on with the copy, after ${state.stored?.rows ?? 0} rows`);
  await target.tx.session.run(...found.indexes.map(({ name }) => `drop index ${qualified({ ...interim, name })}`));
  return earlier;
}

/** Copies into an interim table, and commits every second, so that a later run can go on from there. */
async function copyResumably(table: OpenTable, sink: Sink): Promise<Outcome> {
  const { plan, source, target, state } = table;
  const { tx, shapeIfAny: shape } = target;
  const interim = interimName(plan.target, shape ? state.stateTable : plan.target);
  const basis = fingerprint([plan.definition, plan.slicing, shape && targetFingerprint(plan, shape)]);
  const earlier = await openInterim(table, interim, basis);
  const read = await source.reader.beginRead(plan);
  const progress = earlier ?? {
    ...originOf(plan, read.moment),
    ...EVERYTHING,
    basis,
    oid: (await tx.describe(interim)).oid,
  };

  let rows = earlier ? (state.stored?.rows ?? 0) : 0;
  const commit = async (lane: Transaction, inserted: number, remaining?: Remaining) => {
    await commitProgress(table, lane, { rows: rows + inserted, copy: { ...progress, ...remaining } });
    rows += inserted;
    sink.copied.add({ inserted });
    sink.copied.committed();
  };
  await commit(tx, 0);
  const into = { table: `${qualified(interim)}${columnList(plan.columns)}`, columns: plan.columns };
  await fill(table, { into, remaining: progress, rowsBefore: rows, commit });

  const spanned = earlier !== undefined || read.spanned();
  const writers = spanned ? [] : await listWriterXids(source, read.moment);
  await source.reader.release();
  if (shape === undefined || spanned) await buildIndexes(table, interim, spanned);
  let outcome: Outcome = { moment: read.moment, expected: { count: rows }, writers };
  if (spanned) {
    // This is done in the interim table, as the real one's constraints could object to rows from different moments.
    const interimSink = new DirectSink(target.standIn(await tx.describe(interim)), sink.copied, false);
    outcome = { ...(await catchUpCopy(source, interimSink, progress)), digest: undefined };
  }
  await moveIntoPlace(sink, interim);
  return outcome;
}

/** An `atomic` copy commits nothing before the pass does. */
export async function copyTable(table: OpenTable, sink: Sink, atomic: boolean): Promise<Outcome> {
  const { plan, source } = table;
  // A target that publishes new tables would send the interim one to its subscribers, and so stop them.
  const atOnce = atomic || isSmall(source) || plan.servers.target.publishesNewTables;
  if (atOnce) await abandonEarlierCopy(table);
  try {
    return await (atOnce ? copyAtOnce(table, sink) : copyResumably(table, sink));
  } catch (error) {
    throw hasCode(error, NOT_NULL_VIOLATION) && hasDeclaredKey(plan) ? badKey(plan, 'holds a NULL') : error;
  }
}

/** Drops the interim table of a copy that was stopped and will not go on. */
export async function abandonEarlierCopy({ plan, target, state }: OpenTable): Promise<void> {
  if (state.stored?.detail?.copy) await target.tx.session.run(dropInterim(plan.target, state.stateTable));
}

/** Removes all of the table's rows and copies them anew, in one transaction. */
export async function replaceRows(table: OpenTable, sink: Sink): Promise<Outcome> {
  const { run, target, counter } = table;
  const before = await clear(target, table.mayPostpone);
  counter.add({ deleted: before });
  const outcome = await copyTable(table, sink, true);
  refuseTooManyDeletes(run, before - (outcome.expected?.count ?? counter.uncommitted.inserted), before);
  return outcome;
}
