import { shapesQuery } from '../../catalog/shape.js';
import { createTable, createUniqueIndex, promoteToPrimaryKey } from '../../catalog/table-ddl.js';
import { hasCode, UNIQUE_VIOLATION } from '../../pg/codes.js';
import { identifier, identifiers, qualified, type QualifiedName } from '../../pg/quote.js';
import { fingerprint } from '../hash.js';
import { hasDeclaredKey } from '../plan/plan.js';
import { COPY_PREFIX } from '../plan/selection.js';
import { badKey } from '../scan/keys.js';
import { columnList, writableColumns } from '../scan/rows.js';
import { buildNextIndex, type IndexWork } from '../schema/indexing.js';
import { identityStatements } from '../schema/replica-identity.js';
import { keyIndexName, keyStatements, removeRepeats } from '../schema/target-key.js';
import { firstShare } from '../source/pace.js';
import type { CopyProgress, Origin } from '../state/state.js';
import { originFault, targetPrint } from '../state/trust.js';
import { applyPending } from '../constraints/apply-pending.js';
import type { Transaction } from '../write/transaction.js';
import { Writer } from '../write/writer.js';
import { Fetcher } from './fetcher.js';
import { EVERYTHING, fill } from './fill.js';
import { follow } from './follow.js';
import { listWriters } from './keyless.js';
import { inLanes } from './lanes.js';
import { repair } from './repair.js';
import { currentDetail, noCounts, type Outcome, type Work } from './work.js';

/** A table this small is read in one statement, and has nothing to resume. */
const SMALL_BYTES = 1024 * 1024;

/** The places where a table's first copy may be gathering: beside it, or, if it exists, beside the state. */
function gatheringPlaces(target: QualifiedName, stateTable: QualifiedName): [QualifiedName, QualifiedName] {
  const name = `${COPY_PREFIX}${fingerprint([target.schema, target.name])}`;
  return [
    { schema: target.schema, name },
    { schema: stateTable.schema, name },
  ];
}

export function dropGathered(target: QualifiedName, stateTable: QualifiedName): string {
  return `drop table if exists ${gatheringPlaces(target, stateTable).map(qualified).join(', ')}`;
}

/** A copy that spans snapshots can meet a key twice. Otherwise a repeated key is the declared key's fault. */
async function makeKey(
  work: Work,
  table: QualifiedName,
  statements: readonly string[],
  spanned: boolean,
): Promise<void> {
  const { plan, tx } = work;
  let refusal = await tx.attempt(...statements);
  if (spanned && hasCode(refusal, UNIQUE_VIOLATION))
    refusal = await tx.attempt(removeRepeats(plan, table), ...statements);
  if (refusal) throw hasCode(refusal, UNIQUE_VIOLATION) && !plan.keyIndex ? badKey(plan, 'is not unique') : refusal;
}

function isSmall({ run, plan, reader }: Work): boolean {
  return reader.extent(plan).bytes <= SMALL_BYTES * run.overruns.scale(plan.label);
}

function originOf({ plan, reader }: Work): Origin {
  return { snapshot: reader.moment.snapshot, epoch: reader.moment.epoch, fingerprint: plan.fingerprint };
}

/** After a copy that was not all read under one snapshot: brings the rows in `work.shape` up to the present. */
async function catchUp(work: Work, origin: Origin): Promise<Outcome> {
  const { plan, reader } = work;
  await reader.ready();
  const fetcher = new Fetcher(work, new Writer(work, false));
  // Without a key, xmin cannot tell whether the copy met a row twice.
  const sighted = plan.hasXmin && plan.key.length > 0 && !(plan.varies && hasDeclaredKey(plan));
  const trusted = sighted && originFault(plan, origin, reader.moment) === undefined;
  return trusted ? follow(work, fetcher, { since: origin.snapshot }) : repair(work, fetcher);
}

async function ensureKey(work: Work, spanned: boolean): Promise<void> {
  const statements = await keyStatements(work);
  if (statements.length === 0) return;
  await makeKey(work, work.plan.target, statements, spanned);
  work.shape = await work.tx.describe(work.plan.target);
}

/** In the pass's one transaction, straight into the table. */
async function copyAtOnce(work: Work): Promise<Outcome> {
  const { plan, reader, tx } = work;
  if (work.shape === undefined) {
    await tx.session.run(createTable(plan.target, plan.columns));
    work.shape = await tx.describe(plan.target);
    work.making.made = work.shape.oid;
  }
  await reader.ready();
  const [origin, { generation }] = [originOf(work), reader];
  const remaining =
    isSmall(work) && firstShare(plan) === 1
      ? { open: [{ from: null, to: null }], rest: null, fraction: 0 }
      : EVERYTHING;
  await tx.session.run(...(work.pending?.open() ?? []));
  const columns = work.pending ? plan.columns : writableColumns(plan, work.shape);
  const rows = await fill(work, { into: work.pending ?? plan.target, columns, remaining });
  if (!work.pending) work.counts.inserted += rows;
  const spanned = reader.generation !== generation;
  if (spanned || plan.key.length === 0) await tx.session.run(...(await identityStatements(work)));
  await ensureKey(work, spanned);
  if (!spanned) return { moment: reader.moment, expected: { count: rows } };
  // The scanner does not see pending rows.
  await applyPending([work]);
  return catchUp(work, origin);
}

function createGathering({ plan, shape }: Work, table: QualifiedName): string {
  if (shape === undefined) return createTable(table, plan.columns, plan.target.name);
  const columns = identifiers(plan.columns.map(({ name }) => name));
  return `create table ${qualified(table)} as select ${columns} from ${qualified(plan.target)} with no data`;
}

/** Gives the gathered rows their key and indexes, side by side. */
async function index(
  work: Work,
  table: QualifiedName,
  indexes: IndexWork | undefined,
  spanned: boolean,
): Promise<void> {
  const { run, plan, tx } = work;
  const keyName = plan.key.length > 0 ? await keyIndexName(plan, tx) : undefined;
  const buildKey = async () => {
    if (keyName === undefined) return;
    run.emit({ type: 'progress', table: plan.label, step: 'indexing', rows: 0, fraction: null });
    await makeKey(work, table, [createUniqueIndex(table, keyName, plan.definition.key)], spanned);
  };
  // Removing repeats would wait for every other index build.
  if (spanned) await buildKey().then(() => tx.checkpoint());
  await inLanes(work, indexes?.create.length ?? 0, async (lane) => {
    if (lane.own && !spanned) await buildKey();
    while (indexes && lane.mayGoOn() && (await buildNextIndex(work, lane.tx, table, indexes)));
  });
  if (keyName !== undefined) await tx.session.run(promoteToPrimaryKey(table, keyName));
}

/** A table that is there keeps its place, as a rename would strand its views and grants. */
async function publish(work: Work, table: QualifiedName): Promise<void> {
  const { plan, tx, pending, shape } = work;
  if (shape === undefined) {
    await tx.session.run(`alter table ${qualified(table)} rename to ${identifier(plan.target.name)}`);
    work.shape = await tx.describe(plan.target);
    work.making.made = work.shape.oid;
    return;
  }
  const columns = writableColumns(plan, shape);
  const insert = pending
    ? `insert into ${pending.rows.name} select * from ${qualified(table)}`
    : `insert into ${qualified(shape)}${columnList(columns)} overriding system value
       select ${identifiers(columns.map(({ name }) => name))} from ${qualified(table)}`;
  await tx.session.run(...(pending?.open() ?? []), insert, `drop table ${qualified(table)}`);
  await ensureKey(work, false);
}

/** Through a table of its own, with checkpoints. Readers see the rows only when all are there. */
async function copyResumably(work: Work, indexes: IndexWork | undefined): Promise<Outcome> {
  const { run, plan, reader, tx, state, stateTable } = work;
  const table = gatheringPlaces(plan.target, stateTable)[work.shape ? 1 : 0];
  const basis = fingerprint([plan.definition, plan.slicing, work.shape && targetPrint(plan, work.shape)]);
  const [gathered] = await tx.catalogRows(shapesQuery([table]));
  const stored = state.stored?.detail?.copy;
  const earlier = stored?.basis === basis && stored.oid === gathered?.oid ? stored : undefined;
  const rowsBefore = earlier ? (state.stored?.rows ?? 0) : 0;

  if (earlier) {
    run.emit({ type: 'note', table: plan.label, message: `Going on with the copy, after ${rowsBefore} rows` });
    await tx.session.run(...(gathered?.indexes ?? []).map(({ name }) => `drop index ${qualified({ ...table, name })}`));
  } else {
    await tx.session.run(dropGathered(plan.target, stateTable), createGathering(work, table));
  }
  await reader.ready();
  const { generation } = reader;
  const progress: CopyProgress = earlier ?? {
    ...originOf(work),
    ...EVERYTHING,
    basis,
    oid: (await tx.describe(table)).oid,
  };
  let rows = rowsBefore;
  const commit = async (lane: Transaction, inserted: number, remaining: Partial<CopyProgress>) => {
    const detail = { ...currentDetail(work), copy: { ...progress, ...remaining } };
    await state.save(lane.session, { phase: 'copying', rows: rows + inserted, snapshot: null, detail });
    await lane.checkpoint();
    rows += inserted;
    // Pending rows are counted when they are applied.
    work.onCommit({ ...noCounts(), inserted: work.pending ? 0 : inserted });
  };
  await commit(tx, 0, {});
  await fill(work, { into: table, columns: plan.columns, remaining: progress, rowsBefore, commit });
  const spanned = earlier !== undefined || reader.generation !== generation;
  const copied = { moment: reader.moment, expected: { count: rows } };
  const writers = spanned ? [] : await listWriters(work, copied);
  await reader.release();
  if (work.shape === undefined || spanned) await index(work, table, work.shape ? undefined : indexes, spanned);
  // Before anything on the target can object to rows from different moments.
  const aside = { ...work, pending: undefined, counts: work.pending ? noCounts() : work.counts };
  const outcome = spanned ? await catchUp({ ...aside, shape: await tx.describe(table) }, progress) : undefined;
  await publish(work, table);
  return outcome ? { moment: outcome.moment, expected: outcome.expected } : { ...copied, writers };
}

/** Fills a table that is new or empty. `atomic` forbids checkpoints. */
export async function copyTable(work: Work, indexes: IndexWork | undefined, atomic: boolean): Promise<Outcome> {
  const { plan, tx, state, stateTable } = work;
  // A gathering table would be published, and stop every subscriber, which has no such table.
  const atOnce = atomic || isSmall(work) || plan.servers.target.publishesNewTables;
  if (atOnce && state.stored?.detail?.copy) await tx.session.run(dropGathered(plan.target, stateTable));
  try {
    return await (atOnce ? copyAtOnce(work) : copyResumably(work, indexes));
  } catch (error) {
    const nullInKey = hasCode(error, '23502') && !plan.keyIndex && plan.key.length > 0;
    throw nullInKey ? badKey(plan, 'holds a NULL') : error;
  }
}
