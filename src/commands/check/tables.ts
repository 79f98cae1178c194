import type { ForeignKey } from '../../catalog/foreign-keys.js';
import { uniqueOn } from '../../catalog/shape.js';
import { assess, cursorFault, withUnit, type AssessedTable } from '../../engine/pass/index.js';
import type { Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import { isTransient } from '../../pg/codes.js';
import { firstOf } from '../../pg/session.js';
import { SMALL_BYTES, type Plan } from '../../plan/plan.js';
import { identityStatements } from '../../target/schema/replica-identity.js';
import type { Findings } from './findings.js';
import { describeProbes } from './probes.js';
import type { TargetRights } from './target.js';
import { tryPass } from './trial.js';

interface Inspection {
  run: Run;
  survey: Survey;
  rights: TargetRights;
  findings: Findings;
  /** The target's foreign keys to tables that are synced. Such a parent may yet get its rows. */
  toSynced: ReadonlySet<ForeignKey>;
}

function describePass({ rights, findings }: Inspection, table: AssessedTable): void {
  const { plan, target, situation, prerequisites } = table;
  const { label, types } = plan;
  for (const { description } of situation.changes)
    findings.add('info', label, `A change will be followed: ${description}`);
  for (const { description, alters } of prerequisites)
    if (!alters) findings.add('info', null, `sslr will ${description} on the target`);
  const fault = cursorFault(situation);
  if (fault !== undefined) findings.add('info', label, `Every row will be compared, as ${fault}`);

  for (const { extension, schema, sql } of prerequisites.length > 0 ? types : []) {
    if (extension) rights.needExtension(label, extension, 'error');
    else if (prerequisites.some(({ description }) => description.endsWith(` ${sql}`))) rights.needToCreateIn(schema);
  }
  // A table does without an index whose extension cannot be had.
  for (const extension of target.indexes.extensions) {
    if (!types.some((type) => type.extension?.name === extension.name))
      rights.needExtension(label, extension, 'warning');
  }
}

async function needRights({ survey, rights }: Inspection, table: AssessedTable): Promise<void> {
  const { plan, source, target, strategy, situation } = table;
  const shape = target.shapeIfAny;
  const { label, managed, definition } = plan;
  // A large copy into a table that is there has its interim table beside the state table.
  if (strategy.kind === 'copy' && (!shape || source.reader.extent(plan).bytes > SMALL_BYTES))
    rights.needToCreateIn((shape ? survey.stateTable : plan.target).schema);
  if (shape === undefined) return;
  const purpose = [
    plan.constraints.triggers.length > 0 && 'switch its triggers off',
    managed && situation.changes.some(({ kind }) => kind !== 'filter' && kind !== 'mask') && 'follow the change',
    managed && definition.key.length > 0 && uniqueOn(shape, definition.key).length === 0 && 'give it its key',
    (await identityStatements(target)).length > 0 && 'give it a replica identity',
  ].find(Boolean);
  if (purpose) await rights.needToOwn(label, shape, purpose);
}

/**
 * Has the engine begin a pass, and tries its statements. Resolves to the bytes to copy, if the table is to be copied.
 */
export async function checkTable(inspection: Inspection, plan: Plan): Promise<number | undefined> {
  const { run, survey, rights, findings } = inspection;
  const { label } = plan;
  if (plan.key.length === 0) {
    const message =
      'It has no primary key or NOT NULL unique index, so whole rows are compared, which costs the source more';
    const remedy = 'If some columns tell its rows apart, name them as "key" in "tableOptions".';
    findings.add('warning', label, message, remedy);
  }
  if (plan.source.rowSecurity) {
    const message = 'Row-level security is on, so only the rows that the source role sees are copied';
    findings.add('warning', label, message, 'To copy all, give the role BYPASSRLS.');
  }
  const shape = survey.targetShape(plan.target);
  if (shape !== undefined && !(await rights.needToWrite(label, shape))) return undefined;

  return withUnit(run, [plan], { survey, readOnly: true, unlocked: true }, async (tables) => {
    const table = await assess(firstOf(tables));
    const { bytes } = table.source.reader.extent(plan);
    describePass(inspection, table);
    await needRights(inspection, table);
    await describeProbes(table, findings);
    // A privilege that is known to be missing has a better remedy than its trial would get.
    if (!findings.stops(label)) {
      const outward = plan.constraints.references.filter((key) => !inspection.toSynced.has(key));
      await tryPass(table, outward).catch((error: unknown) => {
        if (!isTransient(error) || plan.slicing !== 'whole') throw error;
        findings.add('info', label, 'Its first rows take too long to be tried');
      });
    }
    return table.strategy.kind === 'copy' ? bytes : undefined;
  });
}
