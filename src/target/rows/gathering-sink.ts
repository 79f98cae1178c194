import type { Digest } from '../../plan/sql/digest.js';
import { aliases } from '../../plan/sql/rows.js';
import type { Load } from '../../plan/strategy.js';
import { Counter, type Counts } from '../../runtime/counts.js';
import { refuseBrokenKey } from './batch.js';
import { GatheredChanges } from './gathered.js';
import { Sink, type CopyDestination } from './sink.js';
import { StagingTable } from './staging.js';

/** Gathers a table's changes in temporary tables. `applyGathered` writes them, with the rest of the unit's. */
export class GatheringSink extends Sink {
  /** The rows are counted when they are applied, so this counter reports to nobody. */
  readonly copied = new Counter();
  readonly gathered = new GatheredChanges(new StagingTable(this.target.plan, this.target.shape, 'rows'));

  get holdsChanges(): boolean {
    return this.gathered.isOpen;
  }

  async discard(): Promise<void> {
    if (this.holdsChanges) await this.target.tx.session.run(this.gathered.close());
  }

  async openCopy(): Promise<CopyDestination> {
    await this.target.tx.session.run(...this.gathered.open());
    return { table: this.gathered.rows.name, columns: this.target.plan.columns };
  }

  async mergeCopy(existingRows: Load['existingRows']): Promise<void> {
    const { target, gathered } = this;
    const { session } = target.tx;
    await session.run(`analyze ${gathered.rows.name}`, ...(existingRows === 'preserve' ? [gathered.dropStored()] : []));
    await refuseBrokenKey(target, gathered.rows);
    if (existingRows !== 'truncate') return;
    await this.removeImpossibleKeys();
    await session.run(gathered.removeAllOthers());
  }

  async upsert(batch: StagingTable, asked: string | undefined): Promise<void> {
    const { run, tx } = this.target;
    await tx.session.run(...this.gathered.open(), ...this.gathered.take(batch, run.mode.updates, asked));
  }

  async matchDuplicates(batch: StagingTable, hashes: readonly string[]): Promise<void> {
    await this.openCopy();
    const { rows, gone } = this.gathered;
    await this.writeDuplicates(batch, hashes, {
      inserted: `insert into ${rows.name} select ${aliases(rows.plan.columns, 's')} from deficit s returning 1`,
      deleted: `insert into ${gone} select leaf, tid from surplus returning 1`,
    });
  }

  async removeWhere(where: string, most?: number): Promise<number> {
    await this.openCopy();
    const marked = `with marked as (${this.gathered.markGone(where, most)} returning 1) select count(*)::float8 as count from marked`;
    return (await this.target.tx.session.one<{ count: number }>(marked)).count;
  }

  override futureKeys(): string {
    return this.holdsChanges ? this.gathered.futureKeys() : super.futureKeys();
  }

  override keyDigest(): Promise<Digest> {
    return this.holdsChanges ? this.target.keyDigest(this.futureKeys()) : super.keyDigest();
  }

  /** Hears that the changes are in the table now. */
  applied(counts: Counts): Promise<void> {
    this.digest = undefined;
    return this.count(counts);
  }
}
