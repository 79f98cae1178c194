import type { Side } from '../../pg/codes.js';
import type { Digest } from '../../plan/sql/digest.js';
import type { Key } from '../../plan/sql/keys.js';
import { targetRows } from '../../plan/sql/rows.js';
import { sourceSide, type SideRows, type SourceTable } from '../../source/table.js';
import type { TargetTable } from '../../target/schema/table.js';

/** A part of a table, with each side's digest of it. */
export interface Compared<Part> {
  part: Part;
  source: Digest;
  target: Digest;
}

export interface Question {
  /** A select list of aggregates over `r`. */
  aggregates: string;
  among?: Among;
}

/** Limits a question to the rows for which the SQL `hash` gives one of the `hashes`. */
export interface Among {
  hash: string;
  hashes: readonly string[];
}

export interface Stretch<Part> {
  parts: Part[];
  /** The key at which the stretch ends. It is null for the last stretch. */
  through: Key | null;
}

/** An answer for one part, with the part's position among those that were asked about. */
export type OfPart<Row> = Row & { part: number };

/** A way to divide a table into parts that hold the same keys on both sides. */
export interface Splitter<Part> {
  /** A part can be read without reading the rest of the table. */
  indexed: boolean;
  /** Covers the table, a batch of parts at a time. */
  top: () => AsyncIterable<Stretch<Part>> | Iterable<Stretch<Part>>;
  split: (parts: readonly Compared<Part>[]) => Promise<Part[]>;
  /** A part may be answered in several rows, or in none. */
  ask: <Row>(rows: SideRows, parts: readonly Part[], question: Question) => Promise<OfPart<Row>[]>;
}

export function largest({ source, target }: Compared<unknown>): number {
  return Math.max(source.count, target.count);
}

/** A table on both sides. */
export interface BothSides extends SourceTable, Record<Side, SideRows> {}

/** `targetKeys` is SQL for rows to compare in place of those of the target's table. */
export function bothSides(source: SourceTable, { tx, shape }: TargetTable, targetKeys?: string): BothSides {
  const from = targetKeys ?? targetRows(source.plan, shape);
  const target: SideRows = { side: 'target', from, ask: (query) => tx.session.rows(query) };
  return { ...source, source: sourceSide(source), target };
}
