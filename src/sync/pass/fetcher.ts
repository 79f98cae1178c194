import { Relay } from '../../pg/relay.js';
import { refuseMovedRows } from '../scan/buckets.js';
import { isWanted, rowHash, withWanted, type Digest } from '../scan/digest.js';
import { hasKey, type Key } from '../scan/keys.js';
import { aliases, sourceRows } from '../scan/rows.js';
import type { Difference } from '../scan/scanner.js';
import { batches } from '../scan/splitter.js';
import { firstShare, Pace } from '../source/pace.js';
import { lookupsScan, Slicer } from '../source/slices.js';
import type { Writer } from '../write/writer.js';
import type { Work } from './work.js';

/** Brings chosen rows from the source to the writer, in batches of at most `updateChunkSize`. */
export class Fetcher {
  private readonly relay = new Relay();
  private readonly pace: Pace;

  constructor(
    private readonly work: Work,
    readonly writer: Writer,
  ) {
    const { run, reader, plan } = work;
    const { heapBytes, bytes } = reader.extent(plan);
    // Where every lookup scans the table, smaller batches would only mean more scans.
    const ms = plan.keyIndex || plan.hasXmin ? run.statementMs : Infinity;
    const scale = ms === Infinity ? 1 : run.overruns.scale(plan.label);
    this.pace = new Pace(
      ms,
      (10_000 * firstShare(plan) * (heapBytes + 1)) / (bytes + 1),
      run.config.updateChunkSize,
      scale,
    );
  }

  /** `places` is a run of ctids, such as `(0,1)(0,2)`. `where` tells the rows meant from others in the same place. */
  async byPlace(places: string, where: string): Promise<void> {
    for (let start = 0; start < places.length;) {
      let [end, rows] = [start, 0];
      for (; rows < this.pace.size && end < places.length; rows++) end = places.indexOf(')', end) + 1;
      const list = places.slice(start, end).replaceAll(')(', ')","(');
      await this.fetch(`r.tid = any ('{"${list}"}') and ${where}`, rows, []);
      start = end;
    }
  }

  /** With `settle`, keys that the source turns out not to have are removed. */
  async byKey(keys: readonly Key[], settle = false): Promise<void> {
    const { run, plan } = this.work;
    const scans = lookupsScan(plan);
    for (const batch of batches(keys, () => (scans ? run.config.updateChunkSize : this.pace.size))) {
      if (scans) await this.byScannedKey(batch, settle ? batch : []);
      else await this.fetch(hasKey(plan, 'source', batch), batch.length, settle ? batch : []);
    }
  }

  /** Puts right what the scanner found. */
  async mend({ keys, hashes }: Difference): Promise<void> {
    const { updates } = this.work.mode;
    const wanted = <T>(found: Record<'source' | 'target', T[]>) => [
      ...(updates ? found.source : []),
      ...(this.writer.deletes ? found.target : []),
    ];
    if (this.work.plan.key.length === 0) await this.byHash([...new Set(wanted(hashes))]);
    else await this.byKey([...new Map(wanted(keys).map((key) => [JSON.stringify(key), key])).values()], true);
    await this.drain();
  }

  /** Has the target digest its keys while the source is being read, and before anything is written. */
  digestAhead(onDigest: (digest: Digest) => void): void {
    this.relay.enqueue(() => this.writer.keyDigest().then(onDigest));
  }

  /** The target's session is in use until this resolves. */
  drain(): Promise<void> {
    return this.relay.drain();
  }

  private async byHash(hashes: readonly string[]): Promise<void> {
    if (hashes.length === 0) return;
    await this.gather(withWanted(hashes), isWanted(rowHash(this.work.plan)), true);
    await this.writer.applyCopies(hashes);
  }

  private async byScannedKey(keys: readonly Key[], suspects: readonly Key[]): Promise<void> {
    const { plan, reader } = this.work;
    const { generation } = reader;
    await this.gather('', hasKey(plan, 'source', keys), true);
    // A row that was updated between two snapshots may have been met twice, or not at all.
    const doubtful = reader.generation === generation ? [] : await this.writer.withdrawDoubtful(keys);
    if (doubtful.length > 0) await this.gather('', hasKey(plan, 'source', doubtful), false);
    await this.writer.apply(suspects);
  }

  /** Reads the whole table in slices, for the rows of one batch. With `fresh` they start a new batch. */
  private async gather(prelude: string, where: string, fresh: boolean): Promise<void> {
    const { plan, reader } = this.work;
    const { layout } = reader.extent(plan);
    for await (const slice of new Slicer(this.work, plan.key.length === 0 ? 'values' : 'glance')) {
      const select = `${prelude} ${this.select(`${slice.where} and ${where}`)}`;
      await this.relay.move(
        (spool) => reader.copy(plan, select, spool, slice.measure),
        (spool) => this.writer.receive(spool, fresh && slice.from === null),
      );
    }
    refuseMovedRows(this.work, layout);
    await this.drain();
  }

  private select(where: string): string {
    const { plan } = this.work;
    return `select ${aliases(plan.columns)} from ${sourceRows(plan)} where ${where}`;
  }

  private fetch(where: string, rows: number, suspects: readonly Key[]): Promise<void> {
    const { plan, reader } = this.work;
    return this.relay.move(
      (spool) =>
        reader.copy(plan, this.select(where), spool, (cost) => {
          this.pace.record(rows, cost);
        }),
      async (spool) => {
        await this.writer.receive(spool);
        await this.writer.apply(suspects);
      },
    );
  }
}
