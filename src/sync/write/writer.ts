import { showPart } from '../../catalog/names.js';
import { SslrError } from '../../errors.js';
import type { Spool } from '../../pg/spool.js';
import { requireShape, type Counts, type Work } from '../pass/work.js';
import { addDigests, digestOf, keyHash, negated, NO_ROWS, withWanted, type Digest } from '../scan/digest.js';
import { badKey, keyTable, type Key } from '../scan/keys.js';
import { aliases, targetRows } from '../scan/rows.js';
import { Stage } from './stage.js';

/** The statements of one write, each returning a row for a row that it changed. */
interface Writes extends Partial<Record<keyof Counts, string | undefined>> {
  /** Starts with WITH. */
  prelude?: string;
}

export function tooManyDeletes(work: Work, deleted: number, rows: number): SslrError | undefined {
  const { maxDeletePercentage } = work.run.config;
  if (deleted * 100 <= rows * maxDeletePercentage) return undefined;
  return new SslrError(
    `This pass would remove at least ${deleted} of the target's ${rows} rows, more than "maxDeletePercentage" (${maxDeletePercentage}) allows`,
    { remedy: 'Check the source and the filter. If the rows are meant to go, run once with a higher limit.' },
  );
}

/** Applies the source's rows to the target's table, a batch at a time, within the job's mode. */
export class Writer {
  /** Rows changed since the writer was made. */
  readonly total: Counts = { inserted: 0, updated: 0, deleted: 0 };
  private readonly stage: Stage;
  /** Of the table's keys, once taken; each write then keeps it up, which spares a scan. */
  private digest: Digest | undefined;
  private rowsBefore: number | undefined;

  constructor(
    private readonly work: Work,
    /** Readers have seen these rows, so the mode and the limit on deletes hold. */
    private readonly published = true,
  ) {
    this.stage = new Stage(work.plan, requireShape(work));
  }

  get deletes(): boolean {
    return this.work.mode.deletes || !this.published;
  }

  /** Of the target's keys, with all that was applied. */
  async keyDigest(): Promise<Digest> {
    const { plan, pending, tx } = this.work;
    const take = (rows: string) => tx.session.one<Digest>(`select ${digestOf(keyHash(plan))} from ${rows}`);
    if (pending?.used) return take(pending.futureKeys());
    return (this.digest ??= await take(targetRows(plan, this.stage.shape)));
  }

  /** Takes a batch of the source's rows. `first` starts a new batch; otherwise the rows join the one before. */
  async receive(spool: Spool, first = true): Promise<void> {
    const { stage, work } = this;
    await work.tx.session.copyIn(
      stage.name,
      work.plan.wire,
      spool,
      first ? [stage.create(), `truncate ${stage.name}`] : [],
    );
  }

  /** Gives those of the keys that the batch does not hold just once, and takes their rows out of it. */
  async withdrawDoubtful(keys: readonly Key[]): Promise<Key[]> {
    const { plan, tx } = this.work;
    const same = (other: string) => `(${aliases(plan.key, 's')}) = (${aliases(plan.key, other)})`;
    const rows = await tx.session.rows<{ n: number }>(`
      with doubtful as (
        select k.n, ${aliases(plan.key, 'k')} from ${keyTable(plan, 'target', keys)} left join ${this.stage.name} s on ${same('k')}
        group by k.n, ${aliases(plan.key, 'k')} having count(s.ctid) <> 1),
      withdrawn as (delete from ${this.stage.name} s using doubtful d where ${same('d')})
      select n::int - 1 as n from doubtful`);
    return rows.flatMap(({ n }) => keys.slice(n, n + 1));
  }

  /** Upserts the batch, or without a key appends it. `suspects` are keys that the source was asked for: those that it did not send are removed. */
  async apply(suspects: readonly Key[] = []): Promise<void> {
    const { stage } = this;
    const { plan, mode, pending, tx } = this.work;
    const keys = this.deletes && suspects.length > 0 ? keyTable(plan, 'target', suspects) : undefined;
    await this.refuseUnfitRows();
    if (pending) {
      await tx.session.run(...pending.open(), ...pending.take(stage, { upserts: mode.updates, suspects: keys }));
      return;
    }
    const upsert = mode.updates && { updated: stage.update()[0], inserted: stage.insertMissing() };
    await this.count(await this.write({ ...upsert, ...(keys && { deleted: stage.deleteAbsent(keys) }) }));
  }

  /** Without a key: the batch has every source row with one of the hashes, and the target gets as many of each. */
  async applyCopies(hashes: readonly string[]): Promise<void> {
    const { stage } = this;
    const { mode, pending, tx } = this.work;
    await tx.session.run(...(pending?.open() ?? []));
    const { inserted, deleted } = pending?.takeCopies() ?? {
      inserted: stage.insert('deficit s'),
      deleted: stage.deleteRows('surplus'),
    };
    const prelude = `${withWanted(hashes)}, ${stage.copies()}`;
    const counts = await this.write({ prelude, ...(mode.updates && { inserted }), ...(this.deletes && { deleted }) });
    if (!pending) await this.count(counts);
  }

  /** To precede a scan, which asks the source for the target's keys: these it could not parse or tell apart. */
  async removeImpossibleKeys(): Promise<void> {
    const deleted = this.stage.deleteImpossibleKeys();
    // At once, this could cascade where the table is referred to, or fire a trigger that is to be off.
    const { referrers, triggers } = this.work.plan.ties;
    if (!this.deletes || referrers.length + triggers.length > 0 || deleted === undefined) return;
    await this.count(await this.write({ deleted }));
    this.digest = undefined;
  }

  async refuseUnfitRows(stage = this.stage): Promise<void> {
    const { repeated, missing } = stage.keyFaults();
    const { columns, needed } = stage.unsettable();
    if (repeated === 'false' && needed === 'false') return;
    const found = await this.work.tx.session.one<Record<'repeated' | 'missing' | 'needed', boolean>>(
      `select ${repeated} as repeated, ${missing} as missing, ${needed} as needed`,
    );
    if (found.missing || found.repeated) throw badKey(this.work.plan, found.missing ? 'holds a NULL' : 'is not unique');
    if (!found.needed || !this.work.mode.updates) return;
    throw new SslrError(
      `${columns.map(({ name }) => showPart(name)).join(', ')} changed on the source, and is GENERATED ALWAYS on the target`,
      {
        remedy: 'Make it GENERATED BY DEFAULT on the target.',
      },
    );
  }

  /** Notes rows as written, and holds them to the limit on deletes. */
  async count(counts: Counts): Promise<void> {
    const { work, total } = this;
    for (const kind of ['inserted', 'updated', 'deleted'] as const) {
      total[kind] += counts[kind];
      work.counts[kind] += counts[kind];
    }
    if (counts.deleted > 0 && this.published) await this.refuseExcess(total, total);
  }

  /** Fails if `total` passes the limit on deletes. `applied` is the part of it that the table shows already. */
  async refuseExcess(total: Counts, applied: Counts): Promise<void> {
    const { work } = this;
    if (work.run.config.maxDeletePercentage >= 100) return;
    if (this.rowsBefore === undefined) {
      const { rows } = await work.tx.session.one<{ rows: number }>(
        `select count(*)::float8 as rows from ${this.stage.table}`,
      );
      this.rowsBefore = rows - applied.inserted + applied.deleted;
    }
    // Without a key an update is a removal and an insert, and loses no row.
    const lost = work.plan.key.length > 0 ? total.deleted : total.deleted - total.inserted;
    const excess = tooManyDeletes(work, lost, this.rowsBefore);
    if (excess) throw excess;
  }

  private async write({ prelude, ...writes }: Writes): Promise<Counts> {
    const { plan, pending, tx } = this.work;
    // In this order: a removal frees its unique values.
    const kinds = (['deleted', 'updated', 'inserted'] as const).filter((kind) => writes[kind] !== undefined);
    const tally = (kind: keyof Counts) =>
      `(select to_json(d) from (select ${digestOf(kind === 'updated' ? '0' : keyHash(plan))} from ${kind} r) d) as ${kind}`;
    const steps = kinds.map((kind) => `${kind} as (${writes[kind]})`).join(', ');
    const written =
      kinds.length === 0
        ? {}
        : await tx.session.one<Partial<Record<keyof Counts, Digest>>>(
            `${prelude === undefined ? 'with' : `${prelude},`} ${steps} select ${kinds.map(tally).join(', ')}`,
          );
    const { inserted = NO_ROWS, updated = NO_ROWS, deleted = NO_ROWS } = written;
    if (updated.count > 0 && this.stage.keysVary()) this.digest = undefined;
    else if (this.digest && !pending) this.digest = addDigests(addDigests(this.digest, inserted), negated(deleted));
    return { inserted: inserted.count, updated: updated.count, deleted: deleted.count };
  }
}
