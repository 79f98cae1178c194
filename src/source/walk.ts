import type { Query } from '../pg/session.js';
import type { Plan } from '../plan/plan.js';
import { addDigests, keyDigestOf, NO_ROWS, type Digest } from '../plan/sql/digest.js';
import { sourceRows } from '../plan/sql/rows.js';
import type { TableRange } from '../plan/sql/table-range.js';
import { Slicer, type Effort } from './slices.js';
import type { SourceTable } from './table.js';

interface WalkOptions<Row> {
  effort?: Effort;
  slicing?: Plan['slicing'];
  /** The part of the table to walk. */
  range?: TableRange;
  /** How many bytes an answer stands for, where that can be many. The slices then stay small enough to hold. */
  bytesOf?: (row: Row) => number;
}

/**
 * Asks a question of a whole table on the source, slice by slice. `query` is given each slice's condition on `r`. It
 * yields the slice's answer, what that cost, how far the walk has got, and what is left.
 */
export async function* walk<Row>(
  source: SourceTable,
  query: (where: string) => Query<Row>,
  { effort = 'keys', slicing, range, bytesOf }: WalkOptions<Row> = {},
): AsyncGenerator<{ rows: Row[]; ms: number; fraction: number | null; rest: TableRange | undefined }> {
  const slicer = new Slicer(source, effort, slicing, range);
  for await (const slice of slicer) {
    let ms = 0;
    const rows = await source.reader.rows(query(slice.where), { measure: (cost) => (ms = cost.ms) });
    slice.measure({ ms, bytes: rows.reduce((sum, row) => sum + (bytesOf?.(row) ?? 0), 0) });
    yield { rows, ms, fraction: slicer.fraction, rest: slicer.rest };
  }
}

/** Walks the whole table, and gives the answers of all slices together. */
export async function walkAll<Row>(...args: Parameters<typeof walk<Row>>): Promise<Row[]> {
  const answers: Row[][] = [];
  for await (const { rows } of walk(...args)) answers.push(rows);
  return answers.flat();
}

/** The digest of a table's keys, and whether any row has been written lately. */
export type Summary = Digest & { written: boolean | null };

/** `isRecent` is the condition for a row that has been written lately. */
export function summaryQuery(plan: Plan, where: string, isRecent: string, countOnly = false): Query<Summary> {
  return `select ${keyDigestOf(plan, countOnly)}, bool_or(${isRecent}) as written from ${sourceRows(plan)} where ${where}`;
}

export async function summarize(source: SourceTable, isRecent: string, countOnly = false): Promise<Summary> {
  const parts = await walkAll(source, (where) => summaryQuery(source.plan, where, isRecent, countOnly));
  return { ...parts.reduce(addDigests, NO_ROWS), written: parts.some(({ written }) => written) };
}

export async function countSourceRows(source: SourceTable): Promise<number> {
  return (await summarize(source, 'false', true)).count;
}
