import { SslrError } from '../../errors.js';
import type { Context } from '../../runtime/context.js';
import type { Counts } from '../../runtime/counts.js';
import type { TargetTable } from '../schema/table.js';

/** Holds a pass to "maxDeletePercentage". */
export class DeleteLimit {
  /** How many rows the table had when the pass began. They are counted only if that is needed. */
  private rowsBefore: number | undefined;

  constructor(private readonly target: TargetTable) {}

  /** Fails if `total` removes too many rows. `applied` is the part of it that the table shows already. */
  async check(total: Counts, applied: Counts): Promise<void> {
    const { run, plan } = this.target;
    if (run.config.maxDeletePercentage >= 100) return;
    this.rowsBefore ??= (await this.target.countRows()) - applied.inserted + applied.deleted;
    // Without a key an update is a removal and an insert, and loses no row.
    refuseTooManyDeletes(run, plan.key.length > 0 ? total.deleted : total.deleted - total.inserted, this.rowsBefore);
  }
}

export function refuseTooManyDeletes({ config }: Context, deleted: number, rows: number): void {
  const { maxDeletePercentage } = config;
  if (deleted * 100 <= rows * maxDeletePercentage) return;
  throw new SslrError(
    `This pass would remove at least ${deleted} of the target's ${rows} rows, more than "maxDeletePercentage" (${maxDeletePercentage}) allows`,
    { remedy: 'Check the source and the filter. If the rows are meant to go, run once with a higher limit.' },
  );
}
