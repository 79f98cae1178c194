import { show, showPart } from '../../catalog/names.js';
import { SslrError } from '../../errors.js';
import { FOREIGN_KEY_VIOLATION, hasCode, UNIQUE_VIOLATION, violatedConstraint } from '../../pg/codes.js';
import { firstOf } from '../../pg/session.js';
import { forEachTable } from '../../plan/units.js';
import type { Mode } from '../../runtime/context.js';
import type { Counts } from '../../runtime/counts.js';
import { GatheringSink } from '../rows/gathering-sink.js';
import type { Sink } from '../rows/sink.js';
import { withoutTriggers } from '../schema/triggers.js';
import { changingOf, type Changing, type ChangingUnit } from './changing.js';
import { findAlwaysInTheWay, rearrange } from './rearrange.js';
import { refuseCascades } from './referrers.js';
import { inOneStatement, inOrder, updatesOf, type Writes } from './statement.js';

const EXCLUSION_VIOLATION = '23P01';
const CLASHES = [UNIQUE_VIOLATION, EXCLUSION_VIOLATION];
const RESTRICT_VIOLATION = '23001';

const BOTH_KINDS =
  'An update-only or delete-only job cannot apply these changes. Run one sync with both updates and deletes.';

function parentRemedy(mode: Mode): string {
  const remedy = 'Sync both tables in the same run; if a filter leaves parents out, set "followForeignKeys".';
  return mode.updates && mode.deletes ? remedy : `${BOTH_KINDS} If that fails too: ${remedy}`;
}

/** Gives a constraint's refusal its remedy. */
function explainRefusal(mode: Mode, spanned: boolean, error: unknown): unknown {
  if (hasCode(error, FOREIGN_KEY_VIOLATION, RESTRICT_VIOLATION))
    return new SslrError(error.message, { remedy: parentRemedy(mode), code: FOREIGN_KEY_VIOLATION, cause: error });
  const constraint = hasCode(error, ...CLASHES) ? violatedConstraint(error) : undefined;
  if (constraint === undefined || !(error instanceof SslrError)) return error;
  const message = `The source's rows cannot be written under ${showPart(constraint.name)} of ${show(constraint.table)}. ${error.message}`;
  const remedy = mode.deletes
    ? 'Two rows would have the same value. Drop the constraint on the target, or correct the rows or their mask.'
    : `A row that the source has deleted may still hold the value. ${BOTH_KINDS}`;
  // Rows from two snapshots can clash where the source's never did.
  return new SslrError(message, { remedy, code: error.code, transient: spanned, cause: error });
}

/**
 * Applies the changes in the usual way. Resolves to each table's counts, or to undefined if a row wanted a unique value
 * that another row still had.
 */
async function applyWithoutRearranging(unit: ChangingUnit): Promise<Counts[] | undefined> {
  const writes: Writes[] = [];
  for (const table of unit) {
    const { gathered } = table;
    const updated = await updatesOf(table);
    writes.push({ deleted: [gathered.removal()], updated, inserted: [gathered.rows.insertMissing()] });
  }
  const steps = inOrder(writes);
  const statement = inOneStatement(steps);
  const result = await firstOf(unit).tx.tryBatch([statement, 'set constraints all immediate']);
  if (result instanceof SslrError) {
    if (CLASHES.includes(result.code ?? '')) return undefined;
    throw result;
  }
  const { counts } = firstOf(result(statement));
  const count = (statements: string[]) => statements.reduce((sum, sql) => sum + (counts[steps.indexOf(sql)] ?? 0), 0);
  return writes.map((each) => ({
    inserted: count(each.inserted),
    updated: count(each.updated),
    deleted: count(each.deleted),
  }));
}

async function prepareTables(sinks: readonly GatheringSink[]): Promise<Changing[]> {
  const tables = [];
  for (const sink of sinks) tables.push(await changingOf(sink));
  // The server has no statistics of its own for temporary tables.
  const temporary = tables.flatMap(({ gathered }) => [gathered.rows.name, gathered.gone]);
  await tables[0]?.tx.session.run(`analyze ${temporary.join(', ')}`);
  return tables;
}

interface ApplyOptions {
  /** The rows were read under more than one snapshot. */
  spanned: boolean;
  /** It may throw `Postponed` rather than wait for a vacuum. */
  mayPostpone: boolean;
}

/** Writes what the sinks of a unit have gathered. Parents come first in `unit`. */
export async function applyGathered(unit: readonly Sink[], { spanned, mayPostpone }: ApplyOptions): Promise<void> {
  const gathering = unit.filter((sink) => sink instanceof GatheringSink);
  const changed = gathering.filter(({ holdsChanges }) => holdsChanges);
  if (changed.length === 0) return;
  const { target } = firstOf(changed);
  const { run, tx } = target;
  const tables = await prepareTables(changed);
  const obstacles = await forEachTable(tables, async (table) => {
    await refuseCascades(tables, table, parentRemedy(run.mode));
    return findAlwaysInTheWay(tables, table);
  });
  const write = <T>(how: (tables: Changing[]) => Promise<T>) => {
    const triggers = tables.flatMap(({ plan }) => plan.constraints.triggers);
    return withoutTriggers(target, { triggers, mayPostpone }, () => how(tables));
  };
  const apply = async () => {
    const counts = obstacles.flat().length > 0 ? undefined : await write(applyWithoutRearranging);
    if (counts) return counts;
    // The unit's other tables have no changes, but their rows may have to make way, and must come out as they were.
    const others = gathering.filter((sink) => !changed.includes(sink));
    tables.push(...(await prepareTables(others)));
    return write(rearrange);
  };
  const counts = await apply().catch((error: unknown) => {
    throw explainRefusal(run.mode, spanned, error);
  });
  await tx.session.run(...tables.map(({ gathered }) => gathered.close()));
  const applied = changed.map((sink, n) => ({ plan: sink.target.plan, sink, counts: firstOf(counts.slice(n)) }));
  await forEachTable(applied, ({ sink, counts }) => sink.applied(counts));
}
