import { batches } from '../../lists.js';
import type { Side } from '../../pg/codes.js';
import { Relay } from '../../pg/relay.js';
import { isWanted, rowHash, withWanted, type Digest } from '../../plan/sql/digest.js';
import { distinctKeys, hasKey, keyTable, type Key } from '../../plan/sql/keys.js';
import { selectRows } from '../../plan/sql/rows.js';
import { isAtCtids } from '../../plan/sql/table-range.js';
import { Pace } from '../../source/pace.js';
import type { Read } from '../../source/reader.js';
import { lookupsScan, Slicer } from '../../source/slices.js';
import { refuseRewrite, type SourceTable } from '../../source/table.js';
import { Batch, refuseBrokenKey } from '../../target/rows/batch.js';
import type { Sink } from '../../target/rows/sink.js';
import type { Difference } from '../scanner/scanner.js';

/** Brings chosen rows from the source to a sink, in batches of at most `updateChunkSize`. */
export class Fetcher {
  private readonly relay = new Relay();
  private readonly batch: Batch;
  private readonly pace: Pace;

  constructor(
    private readonly source: SourceTable,
    private readonly sink: Sink,
  ) {
    const { run, reader, plan } = source;
    const { heapBytes, bytes } = reader.extent(plan);
    // Where every lookup scans the table, smaller batches would only mean more scans.
    const ms = plan.keyIndex || plan.hasXmin ? run.statementMs : Infinity;
    const first = (10_000 * (heapBytes + 1)) / (bytes + 1);
    this.pace = new Pace(run, plan, { first, most: run.config.updateChunkSize, ms });
    this.batch = new Batch(sink.target);
  }

  /** `ctids` is a run such as `(0,1)(0,2)`. `where` tells the rows that are meant from others at the same ctid. */
  async byCtid(ctids: string, where: string): Promise<void> {
    for (let start = 0; start < ctids.length;) {
      let [end, rows] = [start, 0];
      for (; rows < this.pace.size && end < ctids.length; rows++) end = ctids.indexOf(')', end) + 1;
      await this.fetch(`${isAtCtids('r.tid', ctids.slice(start, end))} and ${where}`, rows, []);
      start = end;
    }
  }

  /** With `removeAbsent`, the keys that the source turns out not to have are removed from the target. */
  async byKey(keys: readonly Key[], removeAbsent = false): Promise<void> {
    const { run, plan } = this.source;
    const scans = lookupsScan(plan);
    for (const batch of batches(keys, () => (scans ? run.config.updateChunkSize : this.pace.size))) {
      if (scans) await this.byScannedKey(batch, removeAbsent ? batch : []);
      else await this.fetch(hasKey(plan, batch), batch.length, removeAbsent ? batch : []);
    }
  }

  /** Puts right what the scanner has found, as far as the job's mode allows. */
  async mend({ keys, hashes }: Difference): Promise<void> {
    const wanted = <T>(found: Record<Side, T[]>) => [
      ...(this.source.run.mode.updates ? found.source : []),
      ...(this.sink.removes ? found.target : []),
    ];
    if (this.source.plan.key.length === 0) await this.byHash([...new Set(wanted(hashes))]);
    else await this.byKey(distinctKeys(wanted(keys)), true);
    await this.drain();
  }

  /** Has the target digest its keys while the source is being read, and before anything is written. */
  digestAhead(): Promise<Digest> {
    return this.relay.enqueue(() => this.sink.keyDigest());
  }

  /** A fetcher for a part of the table, into the same sink. This one must rest until that one is drained. */
  async turnTo(part: SourceTable): Promise<Fetcher> {
    await this.drain();
    return new Fetcher(part, this.sink);
  }

  /** Resolves when all that was fetched is in the sink. Until then the target's session is in use. */
  drain(): Promise<void> {
    return this.relay.drain();
  }

  private async byHash(hashes: readonly string[]): Promise<void> {
    if (hashes.length === 0) return;
    await this.fetchByScan(withWanted(hashes), isWanted(rowHash(this.source.plan)), true);
    await this.sink.matchDuplicates(this.batch.staging, hashes);
  }

  private async byScannedKey(keys: readonly Key[], asked: readonly Key[]): Promise<void> {
    const read = await this.fetchByScan('', hasKey(this.source.plan, keys), true);
    // A row that was updated between two snapshots may have been met twice, or not at all.
    const doubtful = read.spanned() ? await this.batch.withdrawDoubtful(keys) : [];
    if (doubtful.length > 0) await this.fetchByScan('', hasKey(this.source.plan, doubtful), false);
    await this.handOver(asked);
  }

  /** Reads the whole table in slices, for the rows of one batch. With `isFirst` they start a new batch. */
  private async fetchByScan(prelude: string, where: string, isFirst: boolean): Promise<Read> {
    const { plan, reader } = this.source;
    const read = await reader.beginRead(plan);
    const slicer = new Slicer(this.source, plan.key.length === 0 ? 'values' : 'keys');
    for await (const slice of slicer) {
      await this.relay.move(
        (spool) => reader.copy(plan, `${prelude} ${selectRows(plan, `${slice.where} and ${where}`)}`, spool, slice),
        (spool) => this.batch.receive(spool, isFirst && slice.from === null),
      );
    }
    refuseRewrite(this.source, read);
    await this.drain();
    return read;
  }

  private fetch(where: string, rows: number, asked: readonly Key[]): Promise<void> {
    const { plan, reader } = this.source;
    return this.relay.move(
      (spool) => reader.copy(plan, selectRows(plan, where), spool, this.pace.sized(rows)),
      (spool) => this.batch.receive(spool).then(() => this.handOver(asked)),
    );
  }

  /** Gives the batch to the sink. Those of the `asked` keys that the source did not send are to be removed. */
  private async handOver(asked: readonly Key[]): Promise<void> {
    const { source, sink, batch } = this;
    await refuseBrokenKey(sink.target, batch.staging);
    const keys = sink.removes && asked.length > 0 ? keyTable(source.plan, 'target', asked) : undefined;
    await sink.upsert(batch.staging, keys);
  }
}
