// What the catalogs cannot tell is tried: a first slice is read on the source, and the target is given the statements
// of a pass in a transaction that is rolled back.
import { show, showPart } from '../catalog/names.js';
import type { Shape } from '../catalog/shape.js';
import { createTable } from '../catalog/table-ddl.js';
import { SslrError } from '../errors.js';
import { isRefusal } from '../pg/codes.js';
import { arrayLiteral } from '../pg/quote.js';
import type { Query } from '../pg/session.js';
import type { Assessment } from '../sync/pass/assess.js';
import { modeOf, targetSettings } from '../sync/pass/unit.js';
import type { Work } from '../sync/pass/work.js';
import type { Plan } from '../sync/plan/plan.js';
import { COPY_PREFIX } from '../sync/plan/selection.js';
import type { Run } from '../sync/run.js';
import { digestOf, rowHash } from '../sync/scan/digest.js';
import { sourceRows } from '../sync/scan/rows.js';
import { refusalOf } from '../sync/schema/groundwork.js';
import { Slicer } from '../sync/source/slices.js';
import { LOCK_GROUNDWORK } from '../sync/write/locks.js';
import { Stage } from '../sync/write/stage.js';
import { Transaction } from '../sync/write/transaction.js';

const ROWS_TO_TRY = 100;
/** A statement that would wait longer, as for a job that is at work, is not tried. */
const LOCK_PATIENCE_MS = 1000;

/** Runs the filter and the rules on some rows. Only their hash leaves the source. */
export async function tryReading(work: Work): Promise<void> {
  const { plan, reader } = work;
  // What cannot be sliced may cost its whole query for the first row.
  const slice = plan.slicing === 'whole' ? undefined : await new Slicer(work, 'values').next();
  if (slice === undefined) return;
  await reader.rows(`select ${digestOf('hash')} from (
    select ${rowHash(plan)} as hash from ${sourceRows(plan)} where ${slice.where} limit ${ROWS_TO_TRY}) x`);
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

async function tryChanges(run: Run, tx: Transaction, plan: Plan, shape: Shape): Promise<void> {
  const { updates, deletes } = modeOf(run.config);
  const stage = new Stage(plan, shape);
  // sslr gives its own tables the replica identity that these need.
  const changes = plan.managed ? [] : [updates && stage.update(), deletes && `delete from ${stage.table}`];
  const statements = [updates && stage.insertMissing(), ...changes].flatMap((sql) => (sql ? `explain ${sql}` : []));
  await tx.ifLockedWithin(LOCK_PATIENCE_MS, [stage.create(), ...statements]);
  const [unfilled] = updates ? await tx.session.rows(unfilledQuery(shape, plan)) : [];
  if (unfilled === undefined) return;
  const column = showPart(unfilled.name);
  throw new SslrError(`The target's column ${column} is not copied, may not be NULL, and has no default`, {
    remedy: `Give it a default, or run on the target: ALTER TABLE ${show(shape)} ALTER ${column} DROP NOT NULL;`,
  });
}

/** Throws what the target would refuse. Nothing is kept. */
export function tryWriting(run: Run, plan: Plan, shape: Shape | undefined, assessment: Assessment): Promise<void> {
  const { course, changes, groundwork } = assessment;
  return run.targets.use(async (session) => {
    const tx = new Transaction(session, targetSettings(run.config, [plan]));
    await tx.begin();
    // What alters a type or a table would keep its readers waiting, and what follows depends on it.
    const tried =
      changes.length === 0 &&
      (groundwork.length === 0 || (await tx.ifLockedWithin(LOCK_PATIENCE_MS, [LOCK_GROUNDWORK])));
    for (const step of tried ? groundwork : []) {
      await tx.ifLockedWithin(LOCK_PATIENCE_MS, [step.sql]).catch((error: unknown) => {
        if (!isRefusal(error)) throw error;
        if (!step.optional) throw refusalOf(step, error);
      });
    }
    if (tried && shape) await tryChanges(run, tx, plan, shape);
    const scratch = { schema: plan.target.schema, name: `${COPY_PREFIX}${session.pid}` };
    if (tried && !shape && course.kind === 'copy') await session.run(createTable(scratch, plan.columns));
    await session.run('rollback');
  });
}
