import type { Spool } from '../../pg/spool.js';
import { hasDeclaredKey } from '../../plan/plan.js';
import { badKey, keyTable, type Key } from '../../plan/sql/keys.js';
import { aliases } from '../../plan/sql/rows.js';
import type { TargetTable } from '../schema/table.js';
import { StagingTable } from './staging.js';

/** Fails where the staged rows break a declared key. The source does not enforce such a key. */
export async function refuseBrokenKey({ plan, tx }: TargetTable, { name }: StagingTable): Promise<void> {
  if (!hasDeclaredKey(plan)) return;
  const key = aliases(plan.key, 's');
  const { repeated, nulls } = await tx.session.one<Record<'repeated' | 'nulls', boolean>>(`
    select exists (select from ${name} s group by ${key} having count(*) > 1) as repeated,
           exists (select from ${name} s where num_nulls(${key}) > 0) as nulls`);
  if (nulls || repeated) throw badKey(plan, nulls ? 'holds a NULL' : 'is not unique');
}

/** The rows that have come from the source and wait in a temporary table, until a sink takes them. */
export class Batch {
  readonly staging: StagingTable;

  constructor(private readonly target: TargetTable) {
    this.staging = new StagingTable(target.plan, target.shape);
  }

  /** Takes rows from the source. With `isFirst` they start a new batch, and otherwise they join the one before. */
  async receive(spool: Spool, isFirst = true): Promise<void> {
    const { staging, target } = this;
    const before = isFirst ? [staging.create(), `truncate ${staging.name}`] : [];
    await target.tx.session.copyIn(staging.name, target.plan.copyFormat, spool, before);
  }

  /** Gives those of the keys that the batch does not hold exactly once, and takes their rows out of it. */
  async withdrawDoubtful(keys: readonly Key[]): Promise<Key[]> {
    const { plan, tx } = this.target;
    const same = (other: string) => `(${aliases(plan.key, 's')}) = (${aliases(plan.key, other)})`;
    const rows = await tx.session.rows<{ n: number }>(`
      with doubtful as (
        select k.n, ${aliases(plan.key, 'k')} from ${keyTable(plan, 'target', keys)} left join ${this.staging.name} s on ${same('k')}
        group by k.n, ${aliases(plan.key, 'k')} having count(s.ctid) <> 1),
      withdrawn as (delete from ${this.staging.name} s using doubtful d where ${same('d')})
      select n::int - 1 as n from doubtful`);
    return rows.flatMap(({ n }) => keys.slice(n, n + 1));
  }
}
