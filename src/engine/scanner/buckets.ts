import type { Query } from '../../pg/session.js';
import type { Plan } from '../../plan/plan.js';
import { isWanted, keyHash, rowHash, withWanted } from '../../plan/sql/digest.js';
import type { Read } from '../../source/reader.js';
import type { Effort } from '../../source/slices.js';
import { refuseRewrite, type SideRows } from '../../source/table.js';
import { walkAll } from '../../source/walk.js';
import { largest, type BothSides, type Compared, type OfPart, type Question, type Splitter } from './splitter.js';

/** The rows whose hash ends in these bits. All buckets of one call have the same number of bits. */
interface Bucket {
  bits: number;
  value: number;
}

/** Every slice answers for every bucket, so more would cost more bytes than they save. */
const MOST_BUCKETS = 2048;

/**
 * Splits by hash, which needs no index and no common order: for views, tables without a key, and keys that the two
 * sides collate differently. Each question is a scan of the whole table.
 */
export class BucketSplitter implements Splitter<Bucket> {
  readonly indexed = false;
  private readonly hash: string;
  private readonly slicing: Plan['slicing'];

  constructor(
    private readonly sides: BothSides,
    private readonly read: Read,
    private readonly effort: Effort,
    /** About how many rows differ. */
    private readonly differing = 0,
  ) {
    const { plan, reader } = sides;
    // An update can move a row past a scan of pages. Under a filter that varies, no catch-up would bring that row.
    const needsOrder = effort === 'values' && plan.varies && !reader.pinned && plan.keyIndex?.ordered === true;
    this.slicing = needsOrder ? 'keys' : plan.slicing;
    this.hash = plan.key.length > 0 ? keyHash(plan) : rowHash(plan);
  }

  top(): { parts: Bucket[]; through: null }[] {
    // Four buckets to a difference leave most differences alone in theirs.
    const bits = Math.min(12, Math.max(8, Math.ceil(Math.log2(4 * this.differing))));
    return [{ parts: Array.from({ length: 2 ** bits }, (_, value) => ({ bits, value })), through: null }];
  }

  split(parts: readonly Compared<Bucket>[]): Promise<Bucket[]> {
    const rows = parts.reduce((most, part) => Math.max(most, largest(part)), 0);
    const needed = Math.ceil(Math.log2(rows / this.sides.run.config.minDeleteChunkSize));
    const more = Math.max(2, Math.min(needed, Math.floor(Math.log2(MOST_BUCKETS / parts.length)), 8));
    return Promise.resolve(
      parts.flatMap(({ part: { bits, value } }) =>
        Array.from({ length: 2 ** more }, (_, high) => ({ bits: bits + more, value: value + high * 2 ** bits })),
      ),
    );
  }

  async ask<Row>(rows: SideRows, parts: readonly Bucket[], { aggregates, among }: Question): Promise<OfPart<Row>[]> {
    const bucket = `(${this.hash} & ${2 ** (parts[0]?.bits ?? 0) - 1})`;
    const values = parts.map(({ value }) => value);
    const chosen = `(${bucket} in (select unnest((select '{${values.join()}}'::int8[])))) is true`;
    const all = parts.length === 2 ** (parts[0]?.bits ?? 0);
    const narrowed = [
      all || (among && among.hash === this.hash) ? [] : chosen,
      among ? isWanted(among.hash) : [],
    ].flat();
    const query = (where: string): Query<OfPart<Row>> => `${among ? withWanted(among.hashes) : ''}
      select ${bucket}::float8 as part, ${aggregates} from ${rows.from} where ${[where, ...narrowed].join(' and ')} group by ${bucket}`;

    const found =
      rows.side === 'target'
        ? await rows.ask(query('true'), 'uncut')
        : await walkAll(this.sides, query, { effort: this.effort, slicing: this.slicing });
    refuseRewrite(this.sides, this.read);
    const positions = new Map(values.map((value, at) => [value, at]));
    return found.map((row) => ({ ...row, part: positions.get(row.part) ?? -1 }));
  }
}
