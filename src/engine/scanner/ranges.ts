import { batches } from '../../lists.js';
import { isWanted, withWanted } from '../../plan/sql/digest.js';
import { cutAt, cutQuery, forEachRange, type Cut, type KeyRange } from '../../plan/sql/key-range.js';
import type { Key } from '../../plan/sql/keys.js';
import { Pace } from '../../source/pace.js';
import { unfilteredSource, type SideRows } from '../../source/table.js';
import { largest, type BothSides, type Compared, type OfPart, type Question, type Splitter } from './splitter.js';

/**
 * A range is split into up to this many pieces, so that two levels lead from a top-level range to one that is compared
 * key by key.
 */
const MOST_PIECES = 256;
/** Each cut is a branch of its own, which takes time to plan. */
const CUTS_IN_A_STATEMENT = 50;
const RANGES_IN_A_STATEMENT = 10_000;

interface Range extends KeyRange {
  /** About how many rows it has on the source. */
  rows: number;
}

export interface RangeOptions {
  /** How many rows the first statement is to cover. */
  firstRows: number;
  within: KeyRange;
}

/** Splits by ranges of keys, where both sides have an index and the same order. */
export class RangeSplitter implements Splitter<Range> {
  readonly indexed = true;
  private readonly pace: Pace;

  constructor(
    private readonly sides: BothSides,
    private readonly options: RangeOptions,
  ) {
    this.pace = new Pace(sides.run, sides.plan, { first: options.firstRows, most: 2_000_000 });
  }

  /** The top-level ranges are cut on the source, so that no statement there is larger than planned. */
  async *top(): AsyncGenerator<{ parts: Range[]; through: Key | null }> {
    const { run } = this.sides;
    const { through } = this.options.within;
    let { after } = this.options.within;
    do {
      const step = Math.min(run.config.deleteChunkSize, this.pace.size);
      const most = Math.min(Math.floor(this.pace.size / step), RANGES_IN_A_STATEMENT);
      const range = { after, through };
      const [keys = []] = await this.cut(unfilteredSource(this.sides), [{ range, step, most }]);
      const parts = cutAt(range, keys).slice(0, most);
      after = parts.at(-1)?.through ?? null;
      yield { parts: parts.map((part) => ({ ...part, rows: step })), through: after };
    } while (after !== through);
  }

  /**
   * A range is cut on the side that has more of its rows. For deleted rows that is the target, so it costs the source
   * nothing.
   */
  async split(parts: readonly Compared<Range>[]): Promise<Range[]> {
    const { run, source, target } = this.sides;
    const pieces: Range[] = [];
    for (const rows of [source, target]) {
      const own = parts.filter((each) => each.source.count > each.target.count === (rows === source));
      const budget = () => (rows === source ? this.pace.size : Infinity);
      for (const some of batches(own, CUTS_IN_A_STATEMENT)) {
        for (const batch of batches(some, budget, largest)) {
          const cuts = batch.map((each) => {
            const step = Math.max(run.config.minDeleteChunkSize, Math.ceil(largest(each) / MOST_PIECES));
            return { range: each.part, step, most: Math.ceil(largest(each) / step) - 1 };
          });
          const keys = await this.cut(rows, cuts);
          cuts.forEach(({ range, step }, at) =>
            pieces.push(...cutAt(range, keys[at] ?? []).map((piece) => ({ ...piece, rows: step }))),
          );
        }
      }
    }
    return pieces;
  }

  async ask<Row>(rows: SideRows, parts: readonly Range[], { aggregates, among }: Question): Promise<OfPart<Row>[]> {
    const within = (where: string) =>
      `select ${aggregates} from ${rows.from} where ${where}${among ? ` and ${isWanted(among.hash)}` : ''}`;
    const budget = () => (rows.side === 'source' ? this.pace.size : Infinity);
    const answers: OfPart<Row>[] = [];
    let offset = 0;
    for (const batch of batches(parts, budget, (part) => part.rows)) {
      const query = `${among ? withWanted(among.hashes) : ''} ${forEachRange(this.sides.plan, rows.side, batch, within)}`;
      const total = batch.reduce((sum, part) => sum + part.rows, 0);
      const found = await rows.ask<OfPart<Row>>(query, this.pace.sized(total));
      for (const row of found) answers.push({ ...row, part: row.part + offset });
      offset += batch.length;
    }
    return answers;
  }

  private async cut(rows: SideRows, cuts: Cut[]): Promise<Key[][]> {
    const found = await rows.ask(cutQuery(this.sides.plan, rows, cuts), 'limited');
    return found.toSorted((a, b) => a.part - b.part).map(({ keys }) => keys ?? []);
  }
}
