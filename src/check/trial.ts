// What the catalogs cannot tell is tried: the target is given the statements of a pass and a table's first rows, in a
// transaction that is rolled back.
import { show, showPart } from '../catalog/names.js';
import type { Shape } from '../catalog/shape.js';
import { createTable } from '../catalog/table-ddl.js';
import { SslrError } from '../errors.js';
import { isRefusal } from '../pg/codes.js';
import { arrayLiteral } from '../pg/quote.js';
import { Relay } from '../pg/relay.js';
import type { Query } from '../pg/session.js';
import type { Assessment } from '../sync/pass/assess.js';
import { explainSettings, targetSettings } from '../sync/pass/unit.js';
import type { Work } from '../sync/pass/work.js';
import type { Plan } from '../sync/plan/plan.js';
import { COPY_PREFIX } from '../sync/plan/selection.js';
import { aliases, sourceRows } from '../sync/scan/rows.js';
import { refusalOf, type GroundStep } from '../sync/schema/groundwork.js';
import { identityStatements } from '../sync/schema/replica-identity.js';
import { withReader, type Reader } from '../sync/source/reader.js';
import { Slicer } from '../sync/source/slices.js';
import { LOCK_GROUNDWORK, UNLOCK_TABLES } from '../sync/write/locks.js';
import { Stage } from '../sync/write/stage.js';
import { Transaction } from '../sync/write/transaction.js';
import { Writer } from '../sync/write/writer.js';

const ROWS_TO_TRY = 100;
/** A statement that would wait longer, as for a job that is at work, is not tried. */
const LOCK_PATIENCE_MS = 1000;

/** Runs the filter and the rules on some rows, and has the target's types and key judge them in a temporary table. */
async function tryRows(work: Work, reader: Reader): Promise<void> {
  const { plan } = work;
  const where = (await new Slicer({ ...work, reader }, 'values').next())?.where ?? 'true';
  const select = `select ${aliases(plan.columns)} from ${sourceRows(plan)} where ${where} limit ${ROWS_TO_TRY}`;
  const [relay, writer] = [new Relay(), new Writer(work)];
  await relay.move(
    (spool) => reader.copy(plan, select, spool),
    (spool) => writer.receive(spool),
  );
  await relay.drain();
  await writer.refuseUnfitRows();
}

/** What cannot be sliced may cost its whole query for the first row, so it is read only for as long as a snapshot may last. */
async function tryFirstRows(work: Work): Promise<void> {
  const { run, plan, reader } = work;
  if (plan.slicing !== 'whole') return tryRows(work, reader);
  await reader.release();
  await withReader(run, { plans: [plan], pinned: false, patienceMs: 0 }, (limited) => tryRows(work, limited));
}

/** The target's own columns that an insert must give a value, as nothing there can. */
function unfilledQuery({ oid }: Shape, { columns }: Plan): Query<{ name: string }> {
  const copied = arrayLiteral(
    columns.map(({ name }) => name),
    'name',
  );
  return `
    select attname as name from pg_attribute join pg_type t on t.oid = atttypid
    where attrelid = ${oid} and attnum > 0 and not attisdropped and attname <> all (${copied})
      and attnotnull and not atthasdef and attidentity = '' and t.typdefaultbin is null
      and not exists (select from pg_trigger where tgrelid = attrelid and not tgisinternal and tgenabled <> 'D')`;
}

async function tryChanges(work: Work, shape: Shape): Promise<void> {
  const { plan, tx } = work;
  const { updates, deletes } = work.mode;
  const stage = new Stage(plan, shape);
  // These would fail for want of a replica identity that the pass is going to give the table.
  const changes =
    (await identityStatements(work)).length > 0
      ? []
      : [updates && stage.update()[0], deletes && `delete from ${stage.table}`];
  const statements = [updates && stage.insertMissing(), ...changes].flatMap((sql) => (sql ? `explain ${sql}` : []));
  await tx.ifLockedWithin(LOCK_PATIENCE_MS, [stage.create(), ...statements]);
  const [unfilled] = updates ? await tx.session.rows(unfilledQuery(shape, plan)) : [];
  if (unfilled === undefined) return;
  const column = showPart(unfilled.name);
  throw new SslrError(`The target's column ${column} is not copied, may not be NULL, and has no default`, {
    remedy: `Give it a default, or run on the target: ALTER TABLE ${show(shape)} ALTER ${column} DROP NOT NULL;`,
  });
}

/** Resolves to false where a lock was in the way. */
async function tryGroundwork(tx: Transaction, groundwork: readonly GroundStep[]): Promise<boolean> {
  for (const step of groundwork) {
    const made = await tx.ifLockedWithin(LOCK_PATIENCE_MS, [LOCK_GROUNDWORK, step.sql]).catch((error: unknown) => {
      if (!isRefusal(error)) throw error;
      if (!step.optional) throw refusalOf(step, error);
      return true;
    });
    if (!made) return false;
  }
  return true;
}

/** Throws what a pass would be refused. Nothing is kept. */
export function tryPass(work: Work, { changes, groundwork }: Assessment): Promise<void> {
  const { run, plan, shape } = work;
  return run.targets.use(async (session) => {
    const tx = new Transaction(session, targetSettings(run.config, [plan]));
    // Advisory locks are tried on a key that no job uses.
    await tx.begin('select pg_try_advisory_lock(0)', UNLOCK_TABLES).catch((error: unknown) => {
      throw explainSettings(plan.servers.target, error);
    });
    // Altering a type or a table would keep its readers waiting, and a new enum label cannot be used before its commit.
    if (changes.length === 0 && (await tryGroundwork(tx, groundwork))) {
      const scratch = { schema: plan.target.schema, name: `${COPY_PREFIX}${session.pid}` };
      if (shape) await tryChanges({ ...work, tx }, shape);
      else if (work.mode.updates) await session.run(createTable(scratch, plan.columns));
      const hasNewLabels = groundwork.some(({ sql }) => sql.startsWith('alter type'));
      if (work.mode.updates && !hasNewLabels)
        await tryFirstRows({ ...work, tx, shape: shape ?? (await tx.describe(scratch)) });
    }
    await session.run('rollback');
  }, run.targets.takeSpare());
}
