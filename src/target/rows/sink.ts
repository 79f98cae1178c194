import type { PlanColumn } from '../../plan/plan.js';
import { keyDigestOf, NO_ROWS, withWanted, type Digest } from '../../plan/sql/digest.js';
import { targetRows } from '../../plan/sql/rows.js';
import type { Load } from '../../plan/strategy.js';
import { addCounts, noCounts, type Counter, type Counts } from '../../runtime/counts.js';
import type { TargetTable } from '../schema/table.js';
import { DeleteLimit } from './delete-limit.js';
import { StagingTable } from './staging.js';

/** Where a COPY is to put its rows. `table` is SQL, and may carry a list of columns. */
export interface CopyDestination {
  table: string;
  columns: readonly PlanColumn[];
}

/** The statements of one write. Each returns a row for every row that it changes. */
type Statements = Partial<Record<keyof Counts, string>>;

export type Written = Record<keyof Counts, Digest>;

export function countsOf({ inserted, updated, deleted }: Written): Counts {
  return { inserted: inserted.count, updated: updated.count, deleted: deleted.count };
}

/**
 * Takes one table's changes in a pass, as far as the job's mode allows them. A `DirectSink` writes each batch at once.
 * A `GatheringSink` keeps all changes until the pass's end, where the target's constraints need that.
 */
export abstract class Sink {
  /** Counts the rows that a COPY puts into `openCopy`. */
  abstract readonly copied: Counter;
  /** The digest of the table's keys, once it has been taken. */
  protected digest: Digest | undefined;
  private written = noCounts();
  private readonly limit: DeleteLimit;

  /** The rows of a first copy are not `seenByReaders`, so any of them may be removed again. */
  constructor(
    readonly target: TargetTable,
    protected readonly counter: Counter,
    private readonly seenByReaders: boolean,
  ) {
    this.limit = new DeleteLimit(target);
  }

  /** Whether rows that the source lacks are removed. */
  get removes(): boolean {
    return this.target.run.mode.deletes || !this.seenByReaders;
  }

  /** How many rows have been removed from the table so far. */
  get removed(): number {
    return this.written.deleted;
  }

  /** Whether it holds changes that the table does not show yet. */
  abstract get holdsChanges(): boolean;

  /** Forgets the changes that the table does not show yet. */
  abstract discard(): Promise<void>;

  /** Gets ready for rows that the target does not have, and says where to copy them. */
  abstract openCopy(): Promise<CopyDestination>;

  /** After a pull's COPY, settles what becomes of the rows that the table had before. */
  abstract mergeCopy(existingRows: Load['existingRows']): Promise<void>;

  /** Inserts or updates the batch's rows. `asked` is SQL for a table of keys; any that the batch lacks is removed. */
  abstract upsert(batch: StagingTable, asked: string | undefined): Promise<void>;

  /** For a table without a key. The batch has every source row with one of the hashes, and the target gets as many. */
  abstract matchDuplicates(batch: StagingTable, hashes: readonly string[]): Promise<void>;

  /** Removes the rows `r` that meet the condition, or at `most` so many of them. Resolves to their number. */
  abstract removeWhere(where: string, most?: number): Promise<number>;

  /** SQL for the keys that the table has once all changes are applied, as `r`. */
  futureKeys(): string {
    return targetRows(this.target.plan, this.target.shape);
  }

  /** The digest that the table's keys have once all changes are applied. */
  async keyDigest(): Promise<Digest> {
    return (this.digest ??= await this.target.keyDigest());
  }

  /**
   * Removes the rows whose key holds a NULL, holds an enum label that the source no longer has, or is another row's key
   * too. This must precede a scan, which asks the source for the target's keys.
   */
  async removeImpossibleKeys(): Promise<void> {
    const { plan, shape } = this.target;
    const deleted = new StagingTable(plan, shape).deleteImpossibleKeys();
    // Removing them at once could cascade through a foreign key, or fire a trigger that is to be off.
    const { referrers, triggers } = plan.constraints;
    if (!this.removes || referrers.length + triggers.length > 0 || deleted === undefined) return;
    await this.count(countsOf(await this.write({ deleted })));
    this.digest = undefined;
  }

  /** Notes rows as written, and holds them to the limit on deletes. */
  protected async count(counts: Counts): Promise<void> {
    this.written = addCounts(this.written, counts);
    this.counter.add(counts);
    if (counts.deleted > 0 && this.seenByReaders) await this.limit.check(this.written, this.written);
  }

  /** Makes a table without a key hold as many of each row as the batch. The statements use `deficit` and `surplus`. */
  protected writeDuplicates(batch: StagingTable, hashes: readonly string[], statements: Statements): Promise<Written> {
    const { inserted, deleted } = statements;
    const allowed = { ...(this.target.run.mode.updates && { inserted }), ...(this.removes && { deleted }) };
    return this.write(allowed, `${withWanted(hashes)}, ${batch.surplusAndDeficit()},`);
  }

  /** Runs the statements as one, after `prelude`. Resolves to the digest of the keys that each has written. */
  protected async write(statements: Statements, prelude = 'with'): Promise<Written> {
    const { plan, tx } = this.target;
    // Removals come first, as they free their unique values.
    const kinds = (['deleted', 'updated', 'inserted'] as const).filter((kind) => statements[kind] !== undefined);
    const steps = kinds.map((kind) => `${kind} as (${statements[kind]})`).join(', ');
    const digest = (kind: keyof Counts) =>
      `(select to_json(d) from (select ${keyDigestOf(plan, kind === 'updated')} from ${kind} r) d) as ${kind}`;
    const query = `${prelude} ${steps} select ${kinds.map(digest).join(', ')}`;
    const found = kinds.length > 0 && (await tx.session.one<Partial<Written>>(query));
    return { inserted: NO_ROWS, updated: NO_ROWS, deleted: NO_ROWS, ...found };
  }
}
