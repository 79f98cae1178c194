import { show, showPart } from '../../catalog/names.js';
import { SslrError } from '../../errors.js';
import { FOREIGN_KEY_VIOLATION, hasCode, UNIQUE_VIOLATION, violatedConstraint } from '../../pg/codes.js';
import { only } from '../../pg/session.js';
import { blame } from '../pass/blame.js';
import type { Counts, Work } from '../pass/work.js';
import { Writer } from '../write/writer.js';
import { changingOf, type Changing } from './changing.js';
import { rearrange } from './rearrange.js';
import { findEndangered, refuseCascades } from './referrers.js';
import { inOneStatement, inOrder, updatesOf, type Writes } from './statement.js';
import { withoutTriggers } from './triggers.js';

const EXCLUSION_VIOLATION = '23P01';
const CLASHES = [UNIQUE_VIOLATION, EXCLUSION_VIOLATION];
const RESTRICT_VIOLATION = '23001';

const BOTH_KINDS = 'These changes cannot be applied by halves. Run one sync with both updates and deletes.';

function parentRemedy({ mode }: Work): string {
  const remedy = 'Sync both tables in the same run; if a filter leaves parents out, set "followForeignKeys".';
  return mode.updates && mode.deletes ? remedy : `${BOTH_KINDS} If that fails too: ${remedy}`;
}

/** Gives a constraint's refusal its remedy. */
function explainRefusal(works: readonly Work[], error: unknown): unknown {
  const first = only(works);
  if (hasCode(error, FOREIGN_KEY_VIOLATION, RESTRICT_VIOLATION))
    return new SslrError(error.message, { remedy: parentRemedy(first), code: FOREIGN_KEY_VIOLATION, cause: error });
  const constraint = hasCode(error, ...CLASHES) ? violatedConstraint(error) : undefined;
  if (constraint === undefined || !(error instanceof SslrError)) return error;
  return new SslrError(
    `The source's rows cannot be written under ${showPart(constraint.name)} of ${show(constraint.table)}. ${error.message}`,
    {
      remedy: first.mode.deletes
        ? 'Two rows would have the same value. Drop the constraint on the target, or correct the rows or their mask.'
        : `A row that the source has deleted may still hold the value. ${BOTH_KINDS}`,
      code: error.code,
      // Rows from two snapshots can clash where the source's never did.
      transient: first.reader.generation > 1,
      cause: error,
    },
  );
}

/** The usual case. Resolves to each table's counts, or to nothing where a row wanted a value that another still had. */
async function applyInAnyOrder(unit: readonly Changing[]): Promise<Counts[] | undefined> {
  const writes: Writes[] = [];
  for (const table of unit) {
    const { pending } = table;
    writes.push({
      deleted: [pending.removal()],
      updated: await updatesOf(table),
      inserted: [pending.rows.insertMissing()],
    });
  }
  const steps = inOrder(writes);
  const statement = inOneStatement(steps);
  const result = await only(unit).tx.tryBatch([statement, 'set constraints all immediate']);
  if (result instanceof SslrError) {
    if (CLASHES.includes(result.code ?? '')) return undefined;
    throw result;
  }
  const { counts } = only(result(statement));
  const count = (statements: string[]) => statements.reduce((sum, sql) => sum + (counts[steps.indexOf(sql)] ?? 0), 0);
  return writes.map((each) => ({
    inserted: count(each.inserted),
    updated: count(each.updated),
    deleted: count(each.deleted),
  }));
}

async function prepare(works: readonly Work[]): Promise<Changing[]> {
  const tables = [];
  for (const work of works) tables.push(await changingOf(work));
  // The server has no statistics of its own for temporary tables.
  const temporary = tables.flatMap(({ pending }) => [pending.rows.name, pending.gone]);
  await only(works).tx.session.run(`analyze ${temporary.join(', ')}`);
  return tables;
}

/** Applies what the unit's tables have gathered. Parents come first in `unit`. Gives the tables that were written. */
export async function applyPending(unit: readonly Work[]): Promise<Work[]> {
  const works = unit.filter(({ pending }) => pending?.used === true);
  if (works.length === 0) return [];
  const tables = await prepare(works);
  let endangered = false;
  for (const table of tables) {
    await blame(table, refuseCascades(tables, table, parentRemedy(only(works))));
    endangered ||= (await findEndangered(tables, table)).length > 0;
  }

  const apply = async () => {
    const counts = endangered ? undefined : await withoutTriggers(works, () => applyInAnyOrder(tables));
    if (counts) return counts;
    // The unit's other tables have no changes, but their rows may have to make way, and must come out as they were.
    const others = unit.filter((work) => work.pending?.used === false);
    tables.push(...(await (others.length > 0 ? prepare(others) : [])));
    return withoutTriggers([...works, ...others], () => rearrange(tables));
  };
  const counts = await apply().catch((error: unknown) => {
    throw explainRefusal(works, error);
  });
  await only(works).tx.session.run(...tables.map(({ pending }) => pending.close()));
  for (const [n, work] of works.entries()) await blame(work, new Writer(work).count(only(counts.slice(n))));
  return works;
}
