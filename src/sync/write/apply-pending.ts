import { switchTrigger } from '../../catalog/triggers.js';
import { SslrError } from '../../errors.js';
import { only, type Query } from '../../pg/session.js';
import { blame } from '../pass/blame.js';
import type { Counts, Work } from '../pass/work.js';
import { refuseCascades, type Gathered } from './cascades.js';
import { makeRoom } from './parking.js';
import { Writer } from './writer.js';

const CLASHES = ['23505', '23P01'];

/**
 * All of a unit's changes as one statement. Foreign keys are checked, and cascade, only when a statement ends, so
 * neither a cycle nor a self-reference needs a constraint to be deferred. Each count is what makes its step run:
 * removals first, which frees their unique values.
 */
function oneStatement(works: readonly Gathered[]): Query<{ counts: Record<string, string> }> {
  const steps = (kind: keyof Counts) =>
    works.flatMap(({ pending }, n) => {
      const sql = pending.statements()[kind];
      return sql === undefined ? [] : { name: `${kind}_${n}`, sql };
    });
  const all = [...steps('deleted').reverse(), ...steps('updated'), ...steps('inserted')];
  return `with ${all.map(({ name, sql }) => `${name} as (${sql})`).join(',\n')}
    select json_object(array[${all.map(({ name }) => `['${name}', (select count(*) from ${name})::text]`).join(', ')}]) as counts`;
}

async function run(works: readonly Gathered[]): Promise<Record<string, string>> {
  const { tx } = only(works);
  const statement = oneStatement(works);
  for (const tried = new Set<number>(); ;) {
    const result = await tx.tryBatch([statement, 'set constraints all immediate']);
    if (!(result instanceof SslrError)) return only(result(statement)).counts;
    if (result.code === '23503') {
      const remedy =
        'Sync the table that it refers to in the same run; if a filter leaves parents out, set "followForeignKeys".';
      throw new SslrError(result.message, { remedy, code: result.code, cause: result });
    }
    if (!CLASHES.includes(result.code ?? '')) throw result;
    await makeRoom(works, result, tried);
  }
}

/** Applies what the unit's tables have gathered. Parents come first in `unit`. Gives the tables that were written. */
export async function applyPending(unit: readonly Work[]): Promise<Work[]> {
  const works = unit.filter((work): work is Gathered => work.pending?.used === true);
  if (works.length === 0) return [];
  const { session } = only(works).tx;
  // The server has no statistics of its own for temporary tables.
  await session.run(`analyze ${works.flatMap(({ pending }) => [pending.rows.name, pending.gone]).join(', ')}`);
  for (const work of works) await blame(work, refuseCascades(work, works));

  const triggers = works.flatMap(({ plan }) => plan.ties.triggers);
  await session.run(...triggers.map((trigger) => switchTrigger(trigger, false)));
  const counts = await run(works);
  await session.run(
    ...triggers.map((trigger) => switchTrigger(trigger, true)),
    ...works.map(({ pending }) => pending.close()),
  );
  for (const [n, work] of works.entries()) {
    const count = (kind: keyof Counts) => Number(counts[`${kind}_${n}`] ?? 0);
    await blame(
      work,
      new Writer(work).count({ inserted: count('inserted'), updated: count('updated'), deleted: count('deleted') }),
    );
  }
  return works;
}
