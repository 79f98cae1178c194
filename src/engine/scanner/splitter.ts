import type { Digest } from '../../plan/sql/digest.js';
import type { Key } from '../../plan/sql/keys.js';
import type { SideRows } from '../../source/table.js';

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

/** A way to divide a table into parts that hold the same keys on both sides. */
export interface Splitter<Part> {
  /** A part can be read without reading the rest of the table. */
  indexed: boolean;
  /** Covers the table, a batch of parts at a time. */
  top: () => AsyncIterable<Stretch<Part>> | Iterable<Stretch<Part>>;
  split: (parts: readonly Compared<Part>[]) => Promise<Part[]>;
  /** A part may be answered in several rows, or in none; `part` is its position in `parts`. */
  ask: <Row>(rows: SideRows, parts: readonly Part[], question: Question) => Promise<(Row & { part: number })[]>;
}

export function largest({ source, target }: Compared<unknown>): number {
  return Math.max(source.count, target.count);
}
