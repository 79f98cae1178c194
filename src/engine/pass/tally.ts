import { SslrError } from '../../errors.js';
import { batches } from '../../lists.js';
import type { Side } from '../../pg/codes.js';
import type { Query } from '../../pg/session.js';
import {
  addDigests,
  digestOf,
  isWanted,
  NO_ROWS,
  rowHash,
  sameDigest,
  withWanted,
  type Digest,
} from '../../plan/sql/digest.js';
import { distinctKeys, keyTable, showKey, type Key } from '../../plan/sql/keys.js';
import { aliases, inLeaves, sourceRows } from '../../plan/sql/rows.js';
import type { Since } from '../../plan/strategy.js';
import { changedSince } from '../../source/cursor.js';
import { lookupsScan } from '../../source/slices.js';
import type { SideRows } from '../../source/table.js';
import { countSourceRows, walkAll } from '../../source/walk.js';
import { StagingTable } from '../../target/rows/staging.js';
import { scan, type Difference } from '../scanner/scanner.js';
import { bothSides } from '../scanner/splitter.js';
import type { OpenTable } from './table.js';
import { trustedCursor } from './trust.js';

export const SAMPLE_SIZE = 10;

/** The digest of one side's rows with some key, and whether the next pass brings any of them. */
type KeyRows = Digest & { recent: boolean };

/**
 * Which differences count as pending: `none` where a pass has just run under the same snapshot, the rows `written`
 * since the cursor, or all that the `nextPass` brings, which include the old rows of a partition that was attached.
 */
type Pending = 'none' | 'written' | 'nextPass';

/** Sorts what the scanner finds into kinds, and counts. It writes nothing, not even a temporary table. */
export class Tally {
  missing = 0;
  extra = 0;
  different = 0;
  /** Rows written on the source since the cursor: those that the target lacks, and those that it has. */
  readonly pending = { missing: 0, different: 0 };
  readonly sample: string[] = [];
  private readonly cursor: Since | undefined;

  constructor(
    private readonly table: OpenTable,
    pending: Pending,
  ) {
    const { plan, source, target, state } = table;
    const cursor = trustedCursor(plan, state.stored, target.shapeIfAny, source.reader.moment);
    if (plan.hasXmin && pending !== 'none' && 'snapshot' in cursor)
      this.cursor = { since: cursor.snapshot, added: pending === 'nextPass' ? cursor.added : undefined };
  }

  /** Compares every value of the table. */
  async compare(): Promise<void> {
    const { plan, source, target } = this.table;
    if (target.shapeIfAny === undefined) {
      this.missing = await countSourceRows(source);
      return;
    }
    const changes = target.definitionChanges().filter(({ kind }) => kind === 'add' || kind === 'retype');
    if (changes.length > 0) {
      throw new SslrError(
        `The tables cannot be compared: ${changes.map(({ description }) => description).join('; ')}`,
        { remedy: 'Sync with "resyncOnSchemaChange" first.' },
      );
    }
    await scan(source, target, { by: 'row', onDifference: (found) => this.add(found) });
    // A NULL key has no hash, so no part of the scan holds its row.
    const nulls = new StagingTable(plan, target.shape).nullKeys();
    if (nulls.length > 0) this.extra += await target.countRows(nulls.join(' or '));
  }

  async add({ keys, hashes }: Difference): Promise<void> {
    if (this.table.plan.key.length === 0) {
      const pending = await this.countPendingRows(hashes.source);
      this.pending.missing += pending;
      this.missing += hashes.source.length - pending;
      this.extra += hashes.target.length;
      return;
    }
    // A row that differs is named by both sides, perhaps in different batches. It counts where the source names it.
    for (const side of ['source', 'target'] as const) {
      for (const batch of batches(distinctKeys(keys[side]), this.table.run.config.updateChunkSize))
        await this.classify(batch, side);
    }
  }

  /** Gives `ask` the SQL for "the next pass brings this row". A transaction that is still open has written none. */
  private async withRecent<T>(ask: (recent: string) => Promise<T>): Promise<T> {
    if (this.cursor === undefined) return ask('false');
    const read = await this.table.source.reader.beginRead(this.table.plan);
    const { since, added } = this.cursor;
    const isRecent = (now?: string) => `(${changedSince(since, now)} or ${inLeaves(added)})`;
    const answer = await ask(isRecent(read.moment.snapshot));
    return read.spanned() ? ask(isRecent()) : answer;
  }

  private async lookUp(rows: SideRows, keys: readonly Key[], recent: string): Promise<Map<number, KeyRows>> {
    const { plan, source } = this.table;
    const query = (where: string): Query<KeyRows & { n: number }> =>
      `select k.n::int - 1 as n, ${digestOf(rowHash(plan))}, bool_or(${recent}) as recent
       from ${keyTable(plan, rows.side, keys)} join ${rows.from} on (${aliases(plan.key)}) = (${aliases(plan.key, 'k')})
       where ${where} group by k.n`;
    const isSliced = rows.side === 'source' && lookupsScan(plan);
    const found = new Map<number, KeyRows>();
    for (const part of await (isSliced ? walkAll(source, query) : rows.ask(query('true'), 'limited'))) {
      const before = found.get(part.n) ?? { ...NO_ROWS, recent: false };
      found.set(part.n, { ...addDigests(before, part), recent: before.recent || part.recent });
    }
    return found;
  }

  private async classify(keys: readonly Key[], namedBy: Side): Promise<void> {
    const sides = bothSides(this.table.source, this.table.target);
    const [sources, targets] = await Promise.all([
      this.withRecent((recent) => this.lookUp(sides.source, keys, recent)),
      this.lookUp(sides.target, keys, 'false'),
    ]);
    keys.forEach((key, n) => {
      const [source, target] = [sources.get(n), targets.get(n)];
      if (namedBy === 'target') {
        const surplus = (target?.count ?? 0) - (source?.count ?? 0);
        if (surplus <= 0) return;
        this.extra += surplus;
      } else {
        if (source === undefined || (target && sameDigest(source, target))) return;
        (source.recent ? this.pending : this)[target ? 'different' : 'missing']++;
        if (source.recent) return;
      }
      if (this.sample.length < SAMPLE_SIZE) this.sample.push(showKey(this.table.plan, key));
    });
  }

  /** How many of the rows that the target lacks can be put down to recent writes. */
  private async countPendingRows(hashes: readonly string[]): Promise<number> {
    if (this.cursor === undefined || hashes.length === 0) return 0;
    const { plan, source } = this.table;
    const query = (where: string): Query<{ hash: string; count: number }> =>
      `${withWanted(hashes)} select hash::text, count(*)::int
       from (select ${rowHash(plan)} as hash from ${sourceRows(plan)} where ${where} offset 0) x
       where ${isWanted('x.hash')} group by x.hash`;
    const rows = await this.withRecent((isRecent) => walkAll(source, (where) => query(`${where} and ${isRecent}`)));
    const recent = new Map<string, number>();
    for (const { hash, count } of rows) recent.set(hash, count + (recent.get(hash) ?? 0));
    return hashes.filter((hash) => {
      const left = recent.get(hash) ?? 0;
      recent.set(hash, left - 1);
      return left > 0;
    }).length;
  }
}
