import { SslrError } from '../../errors.js';
import { pastOf } from '../pass/assess.js';
import { requireShape, type Work } from '../pass/work.js';
import { findChanges } from '../schema/changes.js';
import { changedSince } from '../source/cursor.js';
import { lookupsScan, Slicer } from '../source/slices.js';
import { trustedCursor } from '../state/trust.js';
import { Stage } from '../write/stage.js';
import { addDigests, digestOf, isWanted, NO_ROWS, rowHash, sameDigest, withWanted, type Digest } from './digest.js';
import { keyTable, showKey, type Key } from './keys.js';
import { aliases, sourceRows } from './rows.js';
import { scan, type Difference } from './scanner.js';
import { pairUp, type Rows } from './sides.js';
import { batches } from './splitter.js';

export const SAMPLE_SIZE = 10;

export async function countSourceRows(work: Work): Promise<number> {
  let count = 0;
  for await (const { where, measure } of new Slicer(work, 'glance')) {
    const rows = await work.reader.rows<{ count: number }>(
      `select count(*)::float8 as count from ${sourceRows(work.plan)} where ${where}`,
      measure,
    );
    count += rows[0]?.count ?? 0;
  }
  return count;
}

/** Sorts what the scanner finds into kinds, and counts. It writes nothing, not even a temporary table. */
export class Tally {
  missing = 0;
  extra = 0;
  different = 0;
  /** Rows written on the source since the cursor: those that the target lacks, and those that it has. */
  readonly pending = { missing: 0, different: 0 };
  readonly sample: string[] = [];
  private readonly cursor: string | undefined;

  /** With `caughtUp`, a pass has just run under the same snapshot, so nothing is pending. */
  constructor(
    private readonly work: Work,
    caughtUp = false,
  ) {
    const { plan, state, shape, reader } = work;
    const trust =
      shape && plan.hasXmin && !caughtUp ? trustedCursor(plan, state.stored, shape, reader.moment) : undefined;
    this.cursor = trust && 'cursor' in trust ? trust.cursor : undefined;
  }

  /** Compares every value of the table. */
  async compare(): Promise<void> {
    const { work } = this;
    const { shape } = work;
    if (shape === undefined) {
      this.missing = await countSourceRows(work);
      return;
    }
    const changes = findChanges(work.plan, shape, pastOf(work)).filter(
      ({ kind }) => kind === 'add' || kind === 'retype',
    );
    if (changes.length > 0) {
      throw new SslrError(
        `The tables cannot be compared: ${changes.map(({ description }) => description).join('; ')}`,
        {
          remedy: 'Sync with "resyncOnSchemaChange" first.',
        },
      );
    }
    await scan(pairUp(work, work.tx.session, shape), { by: 'row', shape, onDifference: (found) => this.add(found) });
    // A NULL key has no hash, so no part of the scan holds its row.
    const stage = new Stage(work.plan, shape);
    const nulls = stage.nullKeys().join(' or ');
    if (nulls === '') return;
    const query = `select count(*)::float8 as count from ${stage.table} t where ${nulls}`;
    this.extra += (await work.tx.session.one<{ count: number }>(query)).count;
  }

  async add({ keys, hashes }: Difference): Promise<void> {
    if (this.work.plan.key.length === 0) {
      const pending = await this.pendingCopies(hashes.source);
      this.pending.missing += pending;
      this.missing += hashes.source.length - pending;
      this.extra += hashes.target.length;
      return;
    }
    // A row that differs is named by both sides, perhaps in different batches. It counts where the source names it.
    for (const side of ['source', 'target'] as const) {
      const distinct = [...new Map(keys[side].map((key) => [JSON.stringify(key), key])).values()];
      for (const batch of batches(distinct, () => this.work.run.config.updateChunkSize))
        await this.classify(batch, side);
    }
  }

  /** Gives `ask` the SQL for "the next pass brings this row". A transaction that is still open has written none. */
  private async withRecent<T>(ask: (recent: string) => Promise<T>): Promise<T> {
    if (this.cursor === undefined) return ask('false');
    const { reader } = this.work;
    const { generation, moment } = reader;
    const answer = await ask(changedSince(this.cursor, moment.snapshot));
    return reader.generation === generation ? answer : ask(changedSince(this.cursor));
  }

  private async lookUp(
    rows: Rows,
    keys: readonly Key[],
    recent: string,
  ): Promise<Map<number, Digest & { recent: boolean }>> {
    const { plan } = this.work;
    const sliced = rows.side === 'source' && lookupsScan(plan);
    const found = new Map<number, Digest & { recent: boolean }>();
    for await (const { where, measure } of new Slicer(this.work, 'glance', sliced ? 'pages' : 'whole')) {
      const parts = await rows.ask<Digest & { n: number; recent: boolean }>(
        `select k.n::int - 1 as n, ${digestOf(rowHash(plan))}, bool_or(${recent}) as recent
         from ${keyTable(plan, rows.side, keys)} join ${rows.from} on (${aliases(plan.key)}) = (${aliases(plan.key, 'k')})
         where ${where} group by k.n`,
        measure,
      );
      for (const part of parts) {
        const before = found.get(part.n) ?? { ...NO_ROWS, recent: false };
        found.set(part.n, { ...addDigests(before, part), recent: before.recent || part.recent });
      }
    }
    return found;
  }

  private async classify(keys: readonly Key[], namedBy: Rows['side']): Promise<void> {
    const { work } = this;
    const pair = pairUp(work, work.tx.session, requireShape(work));
    const [sources, targets] = await Promise.all([
      this.withRecent((recent) => this.lookUp(pair.source, keys, recent)),
      this.lookUp(pair.target, keys, 'false'),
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
      if (this.sample.length < SAMPLE_SIZE) this.sample.push(showKey(work.plan, key));
    });
  }

  /** How many of the copies that the target lacks can be put down to recent writes. */
  private async pendingCopies(hashes: readonly string[]): Promise<number> {
    if (this.cursor === undefined || hashes.length === 0) return 0;
    const { plan, reader } = this.work;
    const recent = new Map<string, number>();
    for await (const { where, measure } of new Slicer(this.work, 'glance')) {
      const rows = await this.withRecent((isRecent) =>
        reader.rows<{ hash: string; count: number }>(
          `${withWanted(hashes)} select hash::text, count(*)::int from (
           select ${rowHash(plan)} as hash from ${sourceRows(plan)} where ${where} and ${isRecent} offset 0) x
         where ${isWanted('x.hash')} group by x.hash`,
          measure,
        ),
      );
      for (const { hash, count } of rows) recent.set(hash, count + (recent.get(hash) ?? 0));
    }
    return hashes.filter((hash) => {
      const left = recent.get(hash) ?? 0;
      recent.set(hash, left - 1);
      return left > 0;
    }).length;
  }
}
