// Finds the rows that a partition has lost, at a cost to the source that does not grow with the table. Those of a
// dropped partition lie outside the bounds of the others. And a partition's keys mostly lie together, so its rows can be
// looked for between the keys of the others.
import { partitioningQuery } from '../../catalog/partition-bounds.js';
import type { Leaf } from '../../catalog/shape.js';
import { groupBy } from '../../lists.js';
import type { Query } from '../../pg/session.js';
import { withLeaf, type Plan } from '../../plan/plan.js';
import { outsideBounds } from '../../plan/sql/bounds.js';
import { cutAt, forEachRange, hasRanges, type KeyRange } from '../../plan/sql/key-range.js';
import { keyTokens, type Key } from '../../plan/sql/keys.js';
import { aliases, sourceRows, targetRows } from '../../plan/sql/rows.js';
import { unfilteredSource, type SourceTable } from '../../source/table.js';
import type { Sink } from '../../target/rows/sink.js';
import type { TargetTable } from '../../target/schema/table.js';

/** This many keys at each end of a partition are not taken for its own, as neighbours overlap a little. */
const EDGE_KEYS = 100;

/** With more partitions than this, finding their keys would be a long statement. */
const MOST_LEAVES = 500;

/** One end of the keys that a partition has to itself. */
interface Edge {
  leaf: number;
  isEnd: boolean;
  key: Key;
}

function edgesQuery(parts: readonly Plan[], plan: Plan): Query<Edge> {
  const edge = (part: Plan, isEnd: boolean) => {
    const order = plan.key.map(({ alias }) => `r.${alias}${isEnd ? ' desc' : ''}`).join(', ');
    return `(select r.leaf, ${isEnd} as "isEnd", ${aliases(plan.key)} from ${sourceRows(part)} order by ${order} offset ${EDGE_KEYS} limit 1)`;
  };
  return `select leaf, "isEnd", json_build_array(${keyTokens(plan)}) as key
          from (${parts.flatMap((part) => [edge(part, false), edge(part, true)]).join(' union all ')}) r
          order by ${aliases(plan.key)}, "isEnd"`;
}

/**
 * The ranges that no partition but a suspect has to itself, or undefined where the keys of two partitions are mixed.
 */
function rangesBetween(sorted: readonly Edge[], suspects: readonly Leaf[]): KeyRange[] | undefined {
  // A partition with few rows has no edges, or has them the wrong way round.
  const sound = [...groupBy(sorted, ({ leaf }) => [leaf]).values()].filter(([, second]) => second?.isEnd);
  const edges = new Set(sound.flat());
  const isMixed = sorted.filter((edge) => edges.has(edge)).some(({ isEnd }, at) => isEnd !== (at % 2 === 1));
  if (isMixed || sound.length < 2) return undefined;
  const keys = [...edges].flatMap(({ leaf, key }) => (suspects.some(({ oid }) => oid === leaf) ? [] : [key]));
  return cutAt({ after: null, through: null }, keys).filter((_, at) => at % 2 === 0);
}

/**
 * Finds the ranges of keys in which the target may have rows of a dropped partition, or of one of the `suspects`. It
 * gives undefined where those could be anywhere. This is only a hint; a count or a whole scan proves that none is left.
 */
export async function findVacatedRanges(
  { plan, reader }: SourceTable,
  { tx, shape }: TargetTable,
  suspects: readonly Leaf[] = [],
): Promise<KeyRange[] | undefined> {
  const parts = plan.source.leaves.map((leaf) => withLeaf({ ...plan, filter: '', varies: false }, leaf));
  const isCheap = parts.length > 0 && parts.length <= MOST_LEAVES && parts.every(({ leaf }) => leaf?.name);
  const ranges =
    isCheap && hasRanges(plan, shape) && rangesBetween(await reader.rows(edgesQuery(parts, plan), 'limited'), suspects);
  if (!ranges) return undefined;
  // Most of the ranges hold only the edges of two neighbours.
  const beyondEdges = (where: string) =>
    `select from ${targetRows(plan, shape)} where ${where} offset ${2 * EDGE_KEYS + 1} limit 1`;
  const found = await tx.session.rows<{ part: number }>(forEachRange(plan, 'target', ranges, beyondEdges));
  return found.length > 0 ? ranges.filter((_, at) => found.some(({ part }) => part === at)) : ranges;
}

/**
 * Removes rows that lie outside the bounds of the source's partitions, and gives their number. It removes none unless
 * the source, whose default partition could hold such rows, answers that it has none.
 */
export async function removeOutsideBounds(source: SourceTable, sink: Sink, most?: number): Promise<number> {
  const { plan, reader } = source;
  if (plan.source.kind !== 'p' || !plan.hasXmin || !sink.removes) return 0;
  const [partitioning] = await reader.askCatalog(partitioningQuery(plan.source));
  const outside = partitioning && outsideBounds(plan, partitioning);
  if (outside === undefined) return 0;
  const found = await reader.rows(`select from ${unfilteredSource(source).from} where ${outside} limit 1`, 'limited');
  return found.length > 0 ? 0 : sink.removeWhere(outside, most);
}
