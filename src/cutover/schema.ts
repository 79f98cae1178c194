import { createIndex } from '../catalog/indexes.js';
import { ROLES_QUERY } from '../catalog/large-objects.js';
import { addPrimaryKey, createTable } from '../catalog/table-ddl.js';
import type { Config } from '../config/config.js';
import { dumpRoles, dumpSchema } from '../dump/dump-tools.js';
import { Restorer, RESTORING, roleSteps, schemaSteps, type Step } from '../dump/steps.js';
import { explain, SslrError } from '../errors.js';
import { askOnce } from '../sync/ask.js';
import type { RunOptions } from '../sync/events.js';
import { assess } from '../sync/pass/assess.js';
import { withUnit } from '../sync/pass/unit.js';
import { currentDetail, type Work } from '../sync/pass/work.js';
import { refuseReadOnlyTarget } from '../sync/plan/identity.js';
import { Surveyor, type Survey } from '../sync/plan/survey.js';
import { formUnits } from '../sync/plan/units.js';
import { withRun, type Run } from '../sync/run.js';
import { layGroundwork } from '../sync/schema/groundwork.js';
import { finishIndexes, freeName } from '../sync/schema/indexing.js';
import { keyIndexName } from '../sync/schema/target-key.js';
import { Transaction } from '../sync/write/transaction.js';
import { findDrift, readInventory, some } from './drift.js';

export interface SchemaOptions extends RunOptions {
  /** Runs the statements on the target. */
  apply?: boolean | undefined;
  /** The source's whole schema, but for what waits for the cutover. */
  full?: boolean | undefined;
  /** The source's roles that the target lacks. Alone, nothing else. */
  roles?: boolean | undefined;
}

export interface SchemaResult {
  /** With `apply`, those that ran. */
  statements: string[];
}

/** Each holds locks until the commit, and the server has only some thousands. */
const STEPS_IN_A_TRANSACTION = 500;

/** What a sync would make for one table. */
async function tableStatements(work: Work, apply: boolean): Promise<string[]> {
  const { run, plan, tx, shape, state } = work;
  const { groundwork, indexes, changes } = await assess(work);
  if (changes.length > 0) {
    const left = changes.map(({ description }) => description).join('; ');
    run.mention('warning', plan.label, `Left for sync, which follows it together with the rows: ${left}`);
    return [];
  }
  const { key } = plan.definition;
  const table = shape ? [] : [createTable(plan.target, plan.columns)];
  if (!shape && key.length > 0) table.push(addPrimaryKey(plan.target, await keyIndexName(plan, tx), key));
  const statements = [...groundwork.map(({ sql }) => sql), ...table];
  for (const { name, body } of indexes?.create ?? [])
    statements.push(createIndex(plan.target, await freeName(plan, tx, name), body));
  if (!apply || statements.length === 0) return statements;

  await layGroundwork(tx, work.stateTable, [{ work, indexes }]);
  await tx.session.run(...table);
  work.shape = await tx.describe(plan.target);
  if (!shape) work.making.made = work.shape.oid;
  if (indexes) await finishIndexes(work, indexes);
  const { phase = 'waiting', rows = null, snapshot = null, detail } = (shape && state.stored) ?? {};
  // No print: rows that turn up in the new table are still a stranger's.
  const known = detail ?? { ...currentDetail(work), targetPrint: null };
  await state.save(tx.session, { phase, rows, snapshot, detail: { ...known, ...work.making } });
  return statements;
}

async function syncStatements(run: Run, survey: Survey, apply: boolean): Promise<string[]> {
  const { units } = formUnits(run, survey);
  const failures = [...survey.failures];
  const each = async (write: boolean) => {
    const statements: string[] = [];
    for (const plan of units.flat()) {
      try {
        const made = await withUnit(run, [plan], { survey, readOnly: !write, unlocked: !write }, (works) =>
          Promise.all(works.map((work) => tableStatements(work, write))),
        );
        statements.push(...(made ?? []).flat());
      } catch (error) {
        run.signal.throwIfAborted();
        failures.push({ label: plan.label, target: plan.target, error });
      }
    }
    if (failures.length > 0)
      throw new SslrError(some(failures.map(({ label, error }) => `${label}: ${explain(error)}`)));
    return [...new Set(statements)];
  };
  // Every table is looked at before the first is made.
  const planned = await each(false);
  return apply ? each(true) : planned;
}

function restore(run: Run, steps: readonly Step[]): Promise<Step[]> {
  return run.targets.use(async (session) => {
    const [tx, restorer] = [new Transaction(session, RESTORING), new Restorer(run)];
    // From 16 on, a role that is no superuser could not otherwise hand objects to the roles that it makes.
    await tx.begin();
    await tx.attempt(
      `select set_config('createrole_self_grant', 'set, inherit', false) where current_setting('createrole_self_grant', true) is not null`,
    );
    for (const [n, step] of steps.entries()) {
      await restorer.apply(tx, step);
      if ((n + 1) % STEPS_IN_A_TRANSACTION === 0) await tx.checkpoint();
    }
    await restorer.finish(tx);
    await tx.commit();
    return restorer.done;
  });
}

/** A dump has defaults and checks inside CREATE TABLE and CREATE DOMAIN, so those that a sync made get them here. */
async function complete(run: Run, survey: Survey): Promise<Step[]> {
  const inventory = await readInventory(run, 'source');
  const { lacking } = await findDrift(run, survey, inventory);
  const parts = lacking.flatMap(({ kind, name, sql }): Step[] =>
    sql === null ? [] : [{ sql, stage: 'base', about: `${kind} ${name}`, optional: true }],
  );
  const done = await restore(run, parts);
  const { differences } = await findDrift(run, survey, inventory);
  if (differences.length > 0) run.mention('warning', null, `The schemas still differ: ${some(differences)}`);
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
    const present = new Set((await askOnce(run, 'target', ROLES_QUERY)).map(({ name }) => name));
    const steps = [
      ...(roles ? roleSteps(await dumpRoles(run, source), present) : []),
      ...(full ? schemaSteps(await dumpSchema(run, source)).filter(({ stage }) => stage === 'base') : []),
    ];
    const settings = full ? Object.entries(RESTORING).map(([name, value]) => `SET ${name} = ${value}`) : [];
    if (!apply) return { statements: [...settings, ...steps.map(({ sql }) => sql)] };
    const done = [...(await restore(run, steps)), ...(full ? await complete(run, survey) : [])];
    return { statements: done.map(({ sql }) => sql) };
  });
}
