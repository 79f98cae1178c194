import type { Load } from '../../plan/strategy.js';
import { withFilter } from '../../plan/variants.js';
import { refuseUnfitRows } from '../../target/rows/batch.js';
import { GatheringSink } from '../../target/rows/gathering-sink.js';
import type { Sink } from '../../target/rows/sink.js';
import { EVERYTHING, fill, justThis } from './fill.js';
import type { OpenTable, Outcome } from './table.js';

/** For a pull: copies the chosen rows into the sink, and then settles what becomes of the rows that the target has. */
export async function loadRows(table: OpenTable, sink: Sink, { portions, existingRows }: Load): Promise<Outcome> {
  const { plan, source, target } = table;
  const into = await sink.openCopy();
  let rows = 0;
  for (const [at, { filter, span }] of portions.entries()) {
    const remaining = span ? justThis(span, at / portions.length) : EVERYTHING;
    rows += await fill(
      { ...table, source: { ...source, plan: withFilter(plan, filter) } },
      { into, remaining, rowsBefore: rows },
    );
  }
  sink.copied.add({ inserted: rows });
  if (sink instanceof GatheringSink) {
    const { gathered } = sink;
    await target.tx.session.run(
      `analyze ${gathered.rows.name}`,
      ...(existingRows === 'preserve' ? [gathered.dropStored()] : []),
    );
    if (plan.key.length > 0) await refuseUnfitRows(target, gathered.rows);
    if (existingRows === 'truncate') await target.tx.session.run(gathered.removeAllOthers());
  }
  return { moment: source.reader.moment, expected: { count: rows } };
}
