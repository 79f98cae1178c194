import { batches } from '../../lists.js';
import type { Side } from '../../pg/codes.js';
import { familyOf } from '../../plan/casts.js';
import { addDigests, digestOf, keyHash, NO_ROWS, rowHash, sameDigest, type Digest } from '../../plan/sql/digest.js';
import { hasRanges, type KeyRange } from '../../plan/sql/key-range.js';
import { badKey, keyTokens, type Key } from '../../plan/sql/keys.js';
import type { SideRows, SourceTable } from '../../source/table.js';
import type { TargetTable } from '../../target/schema/table.js';
import { BucketSplitter } from './buckets.js';
import { RangeSplitter } from './ranges.js';
import { bothSides, largest, type Among, type BothSides, type Compared, type Splitter } from './splitter.js';

type Hashes = Record<Side, string[]>;

/**
 * What each side has and the other seems to lack. Keys are only suspects: whoever acts on them asks the source
 * again, by key, so that neither a collation nor a change of snapshot can remove a row that exists.
 */
export interface Difference {
  hashes: Hashes;
  /** Empty where the table has no key. */
  keys: Record<Side, Key[]>;
}

export interface ScanOptions {
  /** The key hash finds missing and extra rows; the row hash finds different ones too. */
  by: 'key' | 'row';
  /** About how many keys differ, where a scan of the table is known to fit in one snapshot. */
  differing?: number;
  /** For a scan by key: SQL for the keys to compare in place of those that the target's table has now. */
  targetKeys?: string;
  resumeAfter?: Key | null;
  /** Compares only these keys. The table must have ranges; see `hasRanges`. */
  within?: KeyRange;
  onDifference: (difference: Difference) => Promise<void>;
  /** Called when all keys up to and including this one have been compared. */
  onStretch?: ((through: Key) => Promise<void>) | undefined;
}

/** Bounds the hashes and keys held at once. */
const ROWS_IN_A_COMPARISON = 100_000;
const PARTS_IN_A_SPLIT = 256;
/**
 * The most levels of splitting. Splitting cannot part equal rows, and may never end where the sides' orders differ
 * unnoticed.
 */
const DEEPEST = 5;

/**
 * Ranges are read through the index, which pays while few of them differ and rows lie in the order of their keys.
 * For some dozens of differences, or keys such as uuids, a large table is faster scanned in page order.
 */
function prefersScans({ plan, reader }: BothSides, { differing = Infinity }: ScanOptions): boolean {
  const scattered = differing >= 64 || plan.key.some(({ base }) => familyOf(base.source) !== 'integer');
  return scattered && plan.slicing === 'pages' && differing <= 4096 && reader.extent(plan).heapBytes > 32 * 1024 * 1024;
}

/** What is left of each sorted list once the two have cancelled out, one for one. */
function unmatched(source: BigInt64Array, target: BigInt64Array): Hashes {
  const left: Hashes = { source: [], target: [] };
  for (let s = 0, t = 0; s < source.length || t < target.length;) {
    const [a, b] = [source[s], target[t]];
    if (a === b) [s, t] = [s + 1, t + 1];
    else if (b === undefined || (a !== undefined && a < b)) left.source.push(String(source[s++]));
    else left.target.push(String(target[t++]));
  }
  return left;
}

/** A row that was found by its hash. `part` is the position of its part among those that were searched. */
interface NamedRow {
  part: number;
  hash: string;
  key: Key;
}

type Named = Record<Side, NamedRow[]>;

function keysOf({ source, target }: Named): Difference['keys'] {
  return { source: source.map(({ key }) => key), target: target.map(({ key }) => key) };
}

class Scanner<Part> {
  private readonly hash: string;

  constructor(
    private readonly sides: BothSides,
    private readonly splitter: Splitter<Part>,
    private readonly options: ScanOptions,
  ) {
    this.hash = options.by === 'key' ? keyHash(sides.plan) : rowHash(sides.plan);
  }

  async scan(): Promise<number> {
    const { run, plan } = this.sides;
    let rows = 0;
    for await (const { parts, through } of this.splitter.top()) {
      const compared = await this.compare(parts);
      await this.narrow(compared, 0);
      rows += compared.reduce((sum, { source }) => sum + source.count, 0);
      run.progress(plan.label, 'comparing', rows, through === null ? 1 : null);
      if (through !== null) await this.options.onStretch?.(through);
    }
    return rows;
  }

  private async both<T>(work: (rows: SideRows) => Promise<T>): Promise<Record<Side, T>> {
    const [source, target] = await Promise.all([work(this.sides.source), work(this.sides.target)]);
    return { source, target };
  }

  private async compare(parts: readonly Part[]): Promise<Compared<Part>[]> {
    const compared = parts.map((part) => ({ part, source: NO_ROWS, target: NO_ROWS }));
    await this.both(async (rows) => {
      for (const digest of await this.splitter.ask<Digest>(rows, parts, { aggregates: digestOf(this.hash) })) {
        const entry = compared[digest.part];
        if (entry) entry[rows.side] = addDigests(entry[rows.side], digest);
      }
    });
    return compared;
  }

  private async narrow(compared: readonly Compared<Part>[], depth: number): Promise<void> {
    const unequal = compared.filter(({ source, target }) => !sameDigest(source, target));
    const open = this.sides.plan.key.length > 0 ? await this.explainSingles(unequal) : unequal;
    // Without an index each level is a scan of the table, which costs more than some thousands of hashes.
    const few =
      !this.splitter.indexed && open.reduce((sum, part) => sum + largest(part), 0) <= ROWS_IN_A_COMPARISON / 2;
    const isLeaf = (part: Compared<Part>) => {
      const oneSided = Math.min(part.source.count, part.target.count) < largest(part) / 2;
      const limit = oneSided ? ROWS_IN_A_COMPARISON : this.sides.run.config.minDeleteChunkSize;
      return few || depth >= DEEPEST || largest(part) <= limit;
    };
    for (const leaves of batches(open.filter(isLeaf), ROWS_IN_A_COMPARISON, largest))
      await this.compareHashes(leaves.map(({ part }) => part));
    const large = open.filter((part) => !isLeaf(part));
    for (const some of batches(large, PARTS_IN_A_SPLIT))
      await this.narrow(await this.compare(await this.splitter.split(some)), depth + 1);
  }

  /**
   * Where one side has a single row more, the difference of the sums is that row's hash. For a deleted row the
   * target alone can then name it. Returns the parts that this does not explain.
   */
  private async explainSingles(parts: readonly Compared<Part>[]): Promise<Compared<Part>[]> {
    const explained = new Set<Compared<Part>>();
    const found = await this.both(async (rows) => {
      const other = rows.side === 'source' ? 'target' : 'source';
      const guesses = parts.flatMap((each) => {
        const hash = BigInt(each[rows.side].sum) - BigInt(each[other].sum);
        const possible = each[rows.side].count === each[other].count + 1 && hash === BigInt.asIntN(64, hash);
        return possible ? { each, hash: String(hash) } : [];
      });
      const among = { hash: this.hash, hashes: guesses.map(({ hash }) => hash) };
      const guessedParts = guesses.map(({ each }) => each.part);
      const named = await this.name(rows, guessedParts, among);
      return named.filter(({ part, hash }) => {
        const guess = guesses[part];
        return guess?.hash === hash && explained.add(guess.each);
      });
    });
    const hashes = { source: found.source.map(({ hash }) => hash), target: found.target.map(({ hash }) => hash) };
    await this.report({ hashes, keys: keysOf(found) });
    return parts.filter((part) => !explained.has(part));
  }

  private async compareHashes(parts: readonly Part[]): Promise<void> {
    const { plan } = this.sides;
    const { hashes, named } = await this.findUnmatched(parts, this.hash);
    // Under a later snapshot, an updated row no longer has the hash that was listed. If the target lacks that row,
    // neither side has named it. The hash of its key stays the same.
    const found = new Set(named.source.map(({ hash }) => hash));
    if (this.options.by === 'row' && plan.key.length > 0 && hashes.source.some((hash) => !found.has(hash)))
      named.source = named.source.concat((await this.findUnmatched(parts, keyHash(plan))).named.source);
    await this.report({ hashes, keys: keysOf(named) });
  }

  /** Lists both sides' hashes, and gives those that only one side has, with the rows that have them. */
  private async findUnmatched(parts: readonly Part[], hash: string): Promise<{ hashes: Hashes; named: Named }> {
    const aggregates = `encode(string_agg(int8send(${hash}), ''), 'base64') as hashes`;
    const lists = await this.both(async (rows) => {
      const answers = await this.splitter.ask<{ hashes: string | null }>(rows, parts, { aggregates });
      const bytes = Buffer.concat(answers.map(({ hashes }) => Buffer.from(hashes ?? '', 'base64')));
      return BigInt64Array.from({ length: bytes.length / 8 }, (_, at) => bytes.readBigInt64BE(at * 8)).sort();
    });
    const hashes = unmatched(lists.source, lists.target);
    return { hashes, named: await this.both((rows) => this.name(rows, parts, { hash, hashes: hashes[rows.side] })) };
  }

  /** The keys of the rows in `parts` that have one of the hashes. */
  private async name(rows: SideRows, parts: readonly Part[], among: Among): Promise<NamedRow[]> {
    const { plan } = this.sides;
    if (among.hashes.length === 0 || plan.key.length === 0) return [];
    const answers = await this.splitter.ask<{ found: [string, ...(string | null)[]][] | null }>(rows, parts, {
      aggregates: `json_agg(json_build_array((${among.hash})::text, ${keyTokens(plan)})) as found`,
      among,
    });
    return answers.flatMap(({ part, found }) =>
      (found ?? []).map(([hash, ...key]) => {
        if (!key.every((token) => token !== null)) throw badKey(plan, 'holds a NULL');
        return { part, hash, key };
      }),
    );
  }

  private async report(difference: Difference): Promise<void> {
    if (difference.hashes.source.length + difference.hashes.target.length > 0)
      await this.options.onDifference(difference);
  }
}

/**
 * Finds what differs by divide and conquer: both servers digest the same parts, and only parts that differ are
 * split. Resolves to the number of rows that the source had.
 */
export async function scan(source: SourceTable, target: TargetTable, options: ScanOptions): Promise<number> {
  const sides = bothSides(source, target, options.targetKeys);
  if (!options.within && (!hasRanges(source.plan, target.shape) || prefersScans(sides, options))) {
    const read = await source.reader.beginRead(source.plan);
    const splitter = new BucketSplitter(sides, read, options.by === 'key' ? 'keys' : 'values', options.differing);
    return new Scanner(sides, splitter, options).scan();
  }
  const { heapBytes, bytes } = sides.reader.extent(sides.plan);
  const firstRows = options.by === 'key' ? 50_000 : (10_000 * heapBytes) / Math.max(bytes, 1);
  const { within = { after: options.resumeAfter ?? null, through: null } } = options;
  const splitter = new RangeSplitter(sides, { firstRows, within });
  return new Scanner(sides, splitter, options).scan();
}
