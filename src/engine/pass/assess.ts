import { findNamed, includesName, show, showPart } from '../../catalog/names.js';
import { generationsQuery } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import type { DefinitionChange } from '../../plan/changes.js';
import { isComplete } from '../../plan/last-pass.js';
import { chooseStrategy, isConstrained, type Situation, type Strategy } from '../../plan/strategy.js';
import type { Context } from '../../runtime/context.js';
import { findPrerequisites, type Prerequisite } from '../../target/schema/prerequisites.js';
import { needsFullSync } from '../../target/schema/reshape.js';
import { notATable, type TargetTable } from '../../target/schema/table.js';
import type { OpenTable } from './table.js';
import { trustedCursor } from './trust.js';

/** A table, with what a pass will do to it. Finding that out writes nothing. */
export interface AssessedTable extends OpenTable {
  situation: Situation;
  strategy: Strategy;
  /** What must be made on the target before the table can be. */
  prerequisites: Prerequisite[];
}

/** Why the target's rows must all be compared, if it has rows and no cursor vouches for them. */
export function cursorFault({ targetRows, cursor }: Situation): string | undefined {
  return targetRows !== 'none' && 'fault' in cursor ? cursor.fault : undefined;
}

function refuseUnadoptedRows({ run, plan, recorded, history }: TargetTable): void {
  if (recorded || history.goFilter !== undefined || run.config.adopt) return;
  throw new SslrError(`${show(plan.target)} on the target has rows already, and no sync has a record of them`, {
    remedy:
      'If they came from `sslr pull` or a dump, run once with --adopt, which makes them equal to the source\'s. If they are not to be overwritten, check where "target" leads.',
  });
}

function refuseChanges({ config, mode }: Context, changes: readonly DefinitionChange[]): void {
  if (changes.length === 0 || (config.resyncOnSchemaChange && mode.updates)) return;
  throw new SslrError(
    `The table's definition has changed: ${changes.map(({ description }) => description).join('; ')}`,
    {
      remedy: config.resyncOnSchemaChange
        ? 'A delete-only job cannot follow that. Run one sync with both updates and deletes first.'
        : 'Set "resyncOnSchemaChange" to true to follow that, or undo it.',
    },
  );
}

/**
 * After a change to the columns or types that rows are matched by, no row on the target would match the source's. A
 * delete-only job would remove them all, and an update-only job would add them all again.
 */
async function refuseHalfJob({ run: { mode }, plan, source, target }: OpenTable): Promise<void> {
  const isKeyless = plan.key.length === 0;
  const { columns: recorded } = target.recorded ?? plan.definition;
  const hasNewColumns = isKeyless && plan.columns.some(({ name, type }) => findNamed(recorded, name)?.type !== type);
  // Only a built-in type is spelled without a schema. A job that applies updates alters the target's types itself.
  const matchesByTypes = (isKeyless ? plan.columns : plan.key).some(({ type }) => type.includes('.'));
  const steps =
    !mode.updates && plan.managed && matchesByTypes ? await findPrerequisites(target, source.reader.askCatalog) : [];
  if (hasNewColumns || steps.some(({ alters, renamesLabel }) => alters ?? renamesLabel)) throw needsFullSync(mode);
}

/**
 * Finds the indexes, types and the like that the target lacks. A table that has a cursor has all the types it needs.
 */
async function findLacking({ plan, source, target }: OpenTable, hasCursor: boolean): Promise<Prerequisite[]> {
  const { askCatalog } = source.reader;
  await target.indexes.compare(target.tx, target.shapeIfAny, askCatalog, target.history.goFilter !== undefined);
  const lacksNothing = hasCursor && target.indexes.extensions.length === 0;
  return lacksNothing || !plan.managed ? [] : findPrerequisites(target, askCatalog);
}

/** A column that the target computes is not copied, so its values are equal only if the source computes it alike. */
export async function compareGenerated({ run, plan, source, target }: OpenTable): Promise<void> {
  const { tx, shapeIfAny: shape } = target;
  if (!shape?.columns.some(({ generated }) => generated)) return;
  const onSource = await source.reader.askCatalog(generationsQuery(plan.source));
  for (const { name, sql } of await tx.catalogRows(generationsQuery(shape))) {
    const wanted = findNamed(onSource, name)?.sql;
    if (wanted === sql || !includesName(plan.source.columns, name)) continue;
    const difference = wanted
      ? `as ${sql} and the source as ${wanted}, so its values may differ. Give it the source's expression on the target`
      : 'itself and the source does not, so its values are not copied';
    run.warn(plan.label, `The target computes ${showPart(name)} ${difference}`);
  }
}

/** Throws where the table may not be written. With `compareAll`, every row is compared whatever the cursor says. */
export async function assess(table: OpenTable, compareAll = false): Promise<AssessedTable> {
  const { run, plan, source, target, state } = table;
  const { kind = 'r' } = target.shapeIfAny ?? {};
  if (kind !== 'r' && kind !== 'p') throw notATable(plan.target);
  const hasRows = await target.hasRows();
  if (hasRows) refuseUnadoptedRows(target);
  const changes = target.definitionChanges();
  refuseChanges(run, changes);

  await compareGenerated(table);
  const cursor = trustedCursor(plan, state.stored, target.shapeIfAny, source.reader.moment);
  if (hasRows && 'fault' in cursor && !(run.mode.updates && run.mode.deletes)) await refuseHalfJob(table);
  const prerequisites = run.mode.updates ? await findLacking(table, hasRows && 'snapshot' in cursor) : [];
  for (const { alters, description } of prerequisites)
    if (alters) changes.push({ kind: 'type', description: `the target would have to ${description}` });
  refuseChanges(run, changes);

  const situation: Situation = {
    mode: run.mode,
    cursor,
    changes,
    compareAll,
    targetRows: hasRows ? 'some' : 'none',
    wasComplete: isComplete(source.lastPass),
    mayBeStale: state.stored?.detail?.stale === true,
    atomic: table.atomic,
    constrained: isConstrained(plan, target.shapeIfAny),
  };
  return { ...table, situation, strategy: chooseStrategy(plan, situation), prerequisites };
}
