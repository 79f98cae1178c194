// A cutover's pass over a table that the last pass left equal to the source's under a snapshot that is still held. It
// reads only the partitions and pages that may have been written since, and does not scan the target.
import { hasParts, type Leaf } from '../../catalog/shape.js';
import { addDigests, negated } from '../../plan/sql/digest.js';
import type { Strategy } from '../../plan/strategy.js';
import type { HeldSnapshot } from '../../source/held-snapshot.js';
import { withReader } from '../../source/reader.js';
import { partOf, type SourceTable } from '../../source/table.js';
import { compareSnapshots, type Pages, type Versions } from '../../source/two-snapshots.js';
import type { Sink } from '../../target/rows/sink.js';
import { Fetcher } from './fetcher.js';
import type { Outcome } from './table.js';

export interface Baseline {
  /** The cursor that the last pass left. Another one means that some other job has written the table. */
  cursor: string;
  /** The partitions that may have been written since. A table without partitions counts as its own. */
  written: readonly Leaf[];
  /** The snapshot that the target's table is equal to. It is needed only if something was written. */
  held: HeldSnapshot | undefined;
  findPages: (leaf: Leaf) => Promise<Pages>;
}

interface LeafChanges extends Record<'added' | 'removed', Versions> {
  part: SourceTable;
}

/** Gives undefined where the changes cannot be found in this way. */
async function findLeafChanges(source: SourceTable, baseline: Baseline): Promise<LeafChanges[] | undefined> {
  const { run, plan } = source;
  const { written, held, findPages } = baseline;
  if (written.length === 0) return [];
  if (!held?.isOpen) return undefined;
  const leafOf = (table: SourceTable, leaf: Leaf) => (hasParts(plan.source) ? partOf(table, leaf) : table);
  // The import proves that the snapshot has been held without a break, and the reader's last check that the table has
  // not been rewritten since. The pages are asked for between the two.
  return withReader(run, { plans: [plan], pinned: true, patienceMs: 0, held }, async (reader) => {
    const changes: LeafChanges[] = [];
    for (const leaf of written) {
      const part = leafOf(source, leaf);
      const found = await compareSnapshots(leafOf({ ...source, reader }, leaf), part, await findPages(leaf));
      if (found === undefined) return undefined;
      changes.push({ ...found, part });
    }
    return changes;
  });
}

/** Brings the changes since the baseline. It gives undefined, having written nothing, where it cannot do that. */
export async function bringSinceBaseline(
  source: SourceTable,
  sink: Sink,
  strategy: Strategy,
  baseline: Baseline,
): Promise<Outcome | undefined> {
  const { plan, reader, lastPass } = source;
  const rows = strategy.kind === 'update' ? strategy.rows : strategy.kind === 'append' && strategy;
  if (typeof rows !== 'object' || rows.since !== baseline.cursor || !lastPass?.exact) return undefined;
  const changes = await findLeafChanges(source, baseline);
  // Without a key, only a scan of the target finds the row that is to be removed.
  if (!changes || (plan.key.length === 0 && changes.some(({ removed }) => removed.ctids.length > 0))) return undefined;

  const addedKeys = new Set(changes.flatMap(({ added }) => added.keys.map((key) => JSON.stringify(key))));
  const goneKeys = changes.flatMap(({ removed }) => removed.keys.filter((key) => !addedKeys.has(JSON.stringify(key))));
  let fetcher = new Fetcher(source, sink);
  await fetcher.byKey(goneKeys, true);
  let digest = lastPass.digest;
  for (const { part, added, removed } of changes) {
    fetcher = await fetcher.turnTo(part);
    await fetcher.byCtid(added.ctids.join(''), 'true');
    digest = addDigests(addDigests(digest, added.digest), negated(removed.digest));
  }
  await fetcher.drain();
  return { moment: reader.moment, expected: digest, countedFrom: lastPass.digest.count, digest, writers: [] };
}
