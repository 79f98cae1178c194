import { createIndex } from '../../catalog/indexes.js';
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
import { abridge } from './drift.js';
import { wholeDatabase } from './full.js';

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

/** Gives the statements that ready the target, and with `apply` runs them. What is there already is passed over. */
export function schema(config: Config, options: SchemaOptions = {}): Promise<SchemaResult> {
  const { apply = false, full = false, roles = false } = options;
  return withRun({ ...config, syncUpdates: true }, options, async (run) => {
    const survey = await new Surveyor(run).take();
    if (apply) refuseReadOnlyTarget(survey);
    if (apply && config.reverse && !survey.states.records.wayBack)
      throw new SslrError('The old database does not follow the new one yet', {
        remedy: 'Run `sslr sync --reverse` first.',
      });
    const statements =
      full || roles ? wholeDatabase(run, survey, { apply, full, roles }) : syncStatements(run, survey, apply);
    return { statements: await statements };
  });
}
