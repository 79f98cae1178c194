import { withFilter } from '../../plan/plan.js';
import type { Load } from '../../plan/strategy.js';
import type { Sink } from '../../target/rows/sink.js';
import { EVERYTHING, fill, justThis } from './fill.js';
import type { OpenTable, Outcome } from './table.js';

/** For a pull: copies the chosen rows into the sink, and then settles what becomes of the rows that the target has. */
export async function loadRows(table: OpenTable, sink: Sink, { portions, existingRows }: Load): Promise<Outcome> {
  const { plan, source } = table;
  const into = await sink.openCopy();
  let rows = 0;
  for (const [at, { filter, range }] of portions.entries()) {
    const remaining = range ? justThis(range, at / portions.length) : EVERYTHING;
    const filtered = { ...source, plan: withFilter(plan, filter) };
    rows += await fill({ ...table, source: filtered }, { into, remaining, rowsBefore: rows });
  }
  sink.copied.add({ inserted: rows });
  await sink.mergeCopy(existingRows);
  return { moment: source.reader.moment, expected: { count: rows } };
}
