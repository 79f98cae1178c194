import { qualified } from '../../pg/quote.js';
import { addDigests, negated } from '../../plan/sql/digest.js';
import { columnList, writableColumns } from '../../plan/sql/rows.js';
import { countsOf, Sink, type CopyDestination, type Written } from './sink.js';
import { StagingTable } from './staging.js';

/** Writes each batch into the table at once. Most tables have this sink. */
export class DirectSink extends Sink {
  readonly copied = this.counter;
  readonly holdsChanges = false;

  discard(): Promise<void> {
    return Promise.resolve();
  }

  openCopy(): Promise<CopyDestination> {
    const { plan, shape } = this.target;
    const columns = writableColumns(plan, shape);
    return Promise.resolve({ table: `${qualified(plan.target)}${columnList(columns)}`, columns });
  }

  /** A pull has this sink only where its rows can meet none of the table's. */
  mergeCopy(): Promise<void> {
    return Promise.resolve();
  }

  async upsert(batch: StagingTable, asked: string | undefined): Promise<void> {
    const upserts = this.target.run.mode.updates && { updated: batch.update()[0], inserted: batch.insertMissing() };
    await this.note(batch, await this.write({ ...upserts, deleted: asked && batch.deleteAbsent(asked) }));
  }

  async matchDuplicates(batch: StagingTable, hashes: readonly string[]): Promise<void> {
    const deleted = `delete from ${batch.table} t using surplus p where t.ctid = p.tid and t.tableoid = p.leaf returning 1`;
    await this.note(batch, await this.writeDuplicates(batch, hashes, { inserted: batch.insert('deficit s'), deleted }));
  }

  async removeWhere(where: string, most?: number): Promise<number> {
    const staging = new StagingTable(this.target.plan, this.target.shape);
    const written = await this.write({ deleted: staging.deleteWhere(where, most) });
    await this.note(staging, written);
    return written.deleted.count;
  }

  /** Counts what was written, and keeps the digest of the keys up, which spares a scan of the table. */
  private async note(batch: StagingTable, written: Written): Promise<void> {
    if (written.updated.count > 0 && batch.keysVary()) this.digest = undefined;
    this.digest &&= addDigests(addDigests(this.digest, written.inserted), negated(written.deleted));
    await this.count(countsOf(written));
  }
}
