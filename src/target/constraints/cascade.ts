import { show } from '../../catalog/names.js';
import { ownRows } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import { firstOf } from '../../pg/session.js';
import { GatheringSink } from '../rows/gathering-sink.js';
import type { Sink } from '../rows/sink.js';
import { changingOf } from './changing.js';
import { isMarked, markAll, MARKS } from './marks.js';
import { findOrphans } from './referrers.js';
import { inOneStatement } from './statement.js';

/**
 * Removes the rows of tables outside the unit that refer, however indirectly, to a row that the sinks are about to
 * remove. Resolves to the number that each table has lost.
 */
export async function removeOrphans(sinks: readonly Sink[]): Promise<{ label: string; rows: number }[]> {
  const unit = [];
  for (const sink of sinks) if (sink instanceof GatheringSink) unit.push(await changingOf(sink));
  const orphans = [];
  for (const table of unit) orphans.push(...(await findOrphans(unit, table)));
  if (orphans.length === 0) return [];

  const { session } = firstOf(unit).tx;
  const outside = [...new Map((await markAll(unit, orphans)).map((shape) => [shape.oid, shape])).values()];
  const marked = isMarked('t.tableoid', 't.ctid');
  for (const { shape, gathered } of unit) {
    if (!(await session.finds(`select from ${ownRows(shape)} t where ${marked} and not ${gathered.isGone()}`)))
      continue;
    throw new SslrError(`The cascade would come back to rows of ${show(shape)} that are to stay`, {
      remedy: 'Pull the tables that it refers to as well.',
    });
  }
  const removals = outside.map((shape) => `delete from ${ownRows(shape)} t where ${marked} returning 1`);
  const { counts } = removals.length > 0 ? await session.one(inOneStatement(removals)) : { counts: [] };
  await session.run(`drop table ${MARKS}`);
  return outside.map((shape, at) => ({ label: show(shape), rows: counts[at] ?? 0 }));
}
