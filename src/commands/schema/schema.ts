import { createIndex } from '../../catalog/indexes.js';
import { ROLES_QUERY } from '../../catalog/large-objects.js';
import { addPrimaryKey, createTable } from '../../catalog/table-ddl.js';
import type { Config } from '../../config/config.js';
import { assess, currentDetail, withUnit, type OpenTable } from '../../engine/pass/index.js';
import { withRun, type Run } from '../../engine/run.js';
import { refuseReadOnlyTarget, Surveyor, type Survey } from '../../engine/survey/index.js';
import { explain, SslrError } from '../../errors.js';
import { formUnits } from '../../plan/units.js';
import type { RunOptions } from '../../runtime/events.js';
import { freeName } from '../../target/schema/indexes.js';
import { keyIndexName } from '../../target/schema/key.js';
import { makePrerequisites } from '../../target/schema/prerequisites.js';
import { dumpRoles, dumpSchema } from '../dump/dump-tools.js';
import { restore } from '../dump/restore.js';
import { RESTORING, roleSteps, schemaSteps, type RestoreStep } from '../dump/steps.js';
import { abridge, findDrift, readInventory } from './drift.js';

export interface SchemaOptions extends RunOptions {
  /** Runs the statements on the target. */
  apply?: boolean | undefined;
  /** The source's whole schema, but for what waits for the cutover. */
  full?: boolean | undefined;
  /** Makes the source's roles that the target lacks. Without `full`, nothing else is made. */
  roles?: boolean | undefined;
}

export interface SchemaResult {
  /** The statements that are needed or, with `apply`, those that ran. */
  statements: string[];
}

/** Each step holds its locks until the commit, and the server has room for only some thousands. */
const STEPS_IN_A_TRANSACTION = 500;

/** What a sync would make for one table. */
async function tableStatements(table: OpenTable, apply: boolean): Promise<string[]> {
  const { run, plan, source, target, state } = table;
  const { tx, indexes, shapeIfAny: shape } = target;
  const { prerequisites, situation } = await assess(table);
  if (situation.changes.length > 0) {
    const left = situation.changes.map(({ description }) => description).join('; ');
    run.warn(plan.label, `Left for sync, which follows it together with the rows: ${left}`);
    return [];
  }
  const { key } = plan.definition;
  const creation = shape ? [] : [createTable(plan.target, plan.columns)];
  if (!shape && key.length > 0) creation.push(addPrimaryKey(plan.target, await keyIndexName(plan, tx), key));
  const statements = [...prerequisites.map(({ sql }) => sql), ...creation];
  for (const { name, body } of indexes.toCreate)
    statements.push(createIndex(plan.target, await freeName(plan, tx, name), body));
  if (!apply || statements.length === 0) return statements;

  await makePrerequisites(tx, state.stateTable, [target], source.reader.askCatalog);
  await tx.session.run(...creation);
  await target.reread();
  await indexes.build(tx);
  const { phase = 'waiting', rows = null, snapshot = null, detail } = (shape && state.stored) ?? {};
  // The state gets no fingerprint of the table, so rows that turn up in it still count as not written by sslr.
  const known = detail ?? { ...currentDetail(table), targetPrint: null };
  const updated = { ...known, made: target.made, indexes: indexes.record };
  await state.save(tx.session, { phase, rows, snapshot, detail: updated });
  return statements;
}

async function syncStatements(run: Run, survey: Survey, apply: boolean): Promise<string[]> {
  const { units } = formUnits(run, survey);
  const failures = [...survey.failures];
  const visitTables = async (write: boolean) => {
    const statements: string[] = [];
    for (const plan of units.flat()) {
      try {
        const made = await withUnit(run, [plan], { survey, readOnly: !write, unlocked: !write }, (tables) =>
          Promise.all(tables.map((table) => tableStatements(table, write))),
        );
        statements.push(...(made ?? []).flat());
      } catch (error) {
        run.signal.throwIfAborted();
        failures.push({ label: plan.label, target: plan.target, error });
      }
    }
    if (failures.length > 0)
      throw new SslrError(abridge(failures.map(({ label, error }) => `${label}: ${explain(error)}`)));
    return [...new Set(statements)];
  };
  // Every table is looked at before the first is made.
  const planned = await visitTables(false);
  return apply ? visitTables(true) : planned;
}

function restoreInParts(run: Run, steps: readonly RestoreStep[]): Promise<RestoreStep[]> {
  return run.transact(RESTORING, async (tx) => {
    // From 16 on, a role that is no superuser could not otherwise hand objects to the roles that it makes.
    await tx.attempt(
      `select set_config('createrole_self_grant', 'set, inherit', false) where current_setting('createrole_self_grant', true) is not null`,
    );
    return restore(run, tx, steps, { stepsInATransaction: STEPS_IN_A_TRANSACTION });
  });
}

/** A dump has defaults and checks inside CREATE TABLE and CREATE DOMAIN, so those that a sync made get them here. */
async function addLackingParts(run: Run, survey: Survey): Promise<RestoreStep[]> {
  const inventory = await readInventory(run, 'source');
  const { lacking } = await findDrift(run, survey, inventory);
  const parts = lacking.flatMap(({ kind, name, sql }): RestoreStep[] =>
    sql === null ? [] : [{ sql, stage: 'base', about: `${kind} ${name}`, optional: true }],
  );
  const done = await restoreInParts(run, parts);
  const { differences } = await findDrift(run, survey, inventory);
  if (differences.length > 0) run.warn(null, `The schemas still differ: ${abridge(differences)}`);
  return done;
}

/** Gives the statements that ready the target, and with `apply` runs them. What is there already is passed over. */
export function schema(config: Config, options: SchemaOptions = {}): Promise<SchemaResult> {
  const { apply = false, full = false, roles = false } = options;
  return withRun({ ...config, syncUpdates: true }, options, async (run) => {
    const survey = await new Surveyor(run).take();
    if (apply) refuseReadOnlyTarget(survey);
    if (!full && !roles) return { statements: await syncStatements(run, survey, apply) };

    const { source } = survey.servers;
    const present = new Set((await run.ask('target', ROLES_QUERY)).map(({ name }) => name));
    const steps = [
      ...(roles ? roleSteps(await dumpRoles(run, source), present) : []),
      ...(full ? schemaSteps(await dumpSchema(run, source)).filter(({ stage }) => stage === 'base') : []),
    ];
    const settings = full ? Object.entries(RESTORING).map(([name, value]) => `SET ${name} = ${value}`) : [];
    if (!apply) return { statements: [...settings, ...steps.map(({ sql }) => sql)] };
    const done = [...(await restoreInParts(run, steps)), ...(full ? await addLackingParts(run, survey) : [])];
    return { statements: done.map(({ sql }) => sql) };
  });
}
