// What the catalogs cannot tell is tried: the target is given the statements of a pass and a table's first rows, in a
// transaction that is rolled back.
import type { ForeignKey } from '../../catalog/foreign-keys.js';
import type { Shape } from '../../catalog/shape.js';
import { createTable } from '../../catalog/table-ddl.js';
import type { AssessedTable } from '../../engine/pass/index.js';
import { literal, qualified, type QualifiedName } from '../../pg/quote.js';
import { Relay } from '../../pg/relay.js';
import { COPY_PREFIX } from '../../plan/selection.js';
import { selectRows } from '../../plan/sql/rows.js';
import { withReader, type Reader } from '../../source/reader.js';
import { Slicer } from '../../source/slices.js';
import type { SourceTable } from '../../source/table.js';
import { LOCK_PREREQUISITES, UNLOCK_TABLES } from '../../target/locks.js';
import { Batch, refuseBrokenKey } from '../../target/rows/batch.js';
import { StagingTable } from '../../target/rows/staging.js';
import { UNNOTICED_WAIT_MS } from '../../target/schema/housekeeping.js';
import { keyStatements } from '../../target/schema/key.js';
import { refusalOf, type Prerequisite } from '../../target/schema/prerequisites.js';
import { identityStatements } from '../../target/schema/replica-identity.js';
import type { TargetTable } from '../../target/schema/table.js';
import { explainSettings, targetSettings } from '../../target/settings.js';
import { Transaction } from '../../target/transaction.js';
import { refuseDependents, refuseOwnColumns, refuseTakenName, TRIAL_PATIENCE_MS, tryConstraints } from './obstacles.js';

const ROWS_TO_TRY = 100;
/**
 * Runs the filter and the rules on some rows, and has the target's types and key judge them in a temporary table. A table
 * that cannot be sliced may cost its whole query for the first row, so it is read only for as long as a snapshot may last.
 */
async function stageFirstRows(source: SourceTable, target: TargetTable): Promise<StagingTable> {
  const { run, plan } = source;
  const [relay, batch] = [new Relay(), new Batch(target)];
  const stage = async (reader: Reader) => {
    const where = (await new Slicer({ ...source, reader }, 'values').next())?.where ?? 'true';
    await relay.move(
      (spool) => reader.copy(plan, `${selectRows(plan, where)} limit ${ROWS_TO_TRY}`, spool, 'limited'),
      (spool) => batch.receive(spool),
    );
    await relay.drain();
  };
  if (plan.slicing !== 'whole') await stage(source.reader);
  else
    await source.reader.release().then(() => withReader(run, { plans: [plan], pinned: false, patienceMs: 0 }, stage));
  await refuseBrokenKey(target, batch.staging);
  return batch.staging;
}

async function tryChanges(target: TargetTable): Promise<void> {
  const { run, plan, tx, shape } = target;
  const { updates, deletes } = run.mode;
  const staging = new StagingTable(plan, shape);
  // The pass would give the table its replica identity, or else the key that it lacks, before it changed any row.
  const identity = await identityStatements(target);
  const awaitsKey = identity.length > 0 && (await keyStatements(target)).length > 0;
  const changes = awaitsKey ? [] : [updates && staging.update()[0], deletes && `delete from ${staging.table}`];
  const statements = [updates && staging.insertMissing(), ...changes].flatMap((sql) =>
    sql ? `explain with written as (${sql}) select` : [],
  );
  // Setting an identity keeps readers out, so its lock is hardly waited for, and is given back at once.
  const trial = [staging.create(), 'savepoint trial', ...identity, ...statements, 'rollback to trial'];
  await tx.ifLockedWithin(identity.length > 0 ? UNNOTICED_WAIT_MS : TRIAL_PATIENCE_MS, trial);
  if (updates) await refuseOwnColumns(target);
}

/** Resolves to false where a lock was in the way. */
async function tryPrerequisites(tx: Transaction, prerequisites: readonly Prerequisite[]): Promise<boolean> {
  for (const step of prerequisites) {
    const made = await tx.ifLockedWithin(TRIAL_PATIENCE_MS, [LOCK_PREREQUISITES, step.sql], (error) => {
      if (!step.optional) throw refusalOf(step, error);
      return true;
    });
    if (!made) return false;
  }
  return true;
}

/** `pg_temp` is only another name for the session's own schema. */
async function describeNew(tx: Transaction, table: QualifiedName): Promise<Shape> {
  const query = `select nspname as schema from pg_class join pg_namespace n on n.oid = relnamespace
    where pg_class.oid = ${literal(qualified(table))}::regclass`;
  return tx.describe({ ...table, ...(await tx.session.one<{ schema: string }>(query)) });
}

/**
 * Throws the error with which the target would refuse a pass. Nothing that it writes is kept. `outward` are the table's
 * foreign keys to tables that are not synced.
 */
export function tryPass(table: AssessedTable, outward: ForeignKey[]): Promise<void> {
  const { run, plan, source, target, situation, prerequisites } = table;
  const shape = target.shapeIfAny;
  return run.targets.use(async (session) => {
    const tx = new Transaction(session, targetSettings(run.config, [plan]));
    // Advisory locks are tried on a key that no job uses.
    await tx.begin('select pg_try_advisory_lock(0)', UNLOCK_TABLES).catch((error: unknown) => {
      throw explainSettings(plan.servers.target, error);
    });
    // The assessment's own lock on the table would be in the trial's way.
    await target.tx.checkpoint();
    const { changes } = situation;
    if (shape === undefined) await refuseTakenName(tx, plan.target);
    else if (changes.length > 0) await refuseDependents(target.standIn(shape, tx), changes);
    // Altering a type or a table would keep its readers waiting, and a new enum label cannot be used before its commit.
    // So a table that is to be altered is tried as a new one.
    const asItIs = changes.every(({ kind }) => kind === 'filter' || kind === 'mask') ? shape : undefined;
    if (!changes.some(({ kind }) => kind === 'type') && (await tryPrerequisites(tx, prerequisites))) {
      const scratch = { schema: shape ? 'pg_temp' : plan.target.schema, name: `${COPY_PREFIX}${session.pid}` };
      if (asItIs) await tryChanges(target.standIn(asItIs, tx));
      else if (run.mode.updates) await session.run(createTable(scratch, plan.columns));
      const hasNewLabels = prerequisites.some(({ sql }) => sql.startsWith('alter type'));
      if (run.mode.updates && !hasNewLabels) {
        const tried = target.standIn(asItIs ?? (await describeNew(tx, scratch)), tx);
        const staging = await stageFirstRows(source, tried);
        if (asItIs) await tryConstraints(tried, staging, outward);
        else await session.run(staging.insert(`${staging.name} s`));
      }
    }
    await session.run('rollback');
  }, run.targets.takeSpare());
}
