import type { Session } from '../../pg/session.js';
import type { Plan } from '../plan/plan.js';
import { sameDigest, type Digest } from '../scan/digest.js';
import { targetRows, type TargetTable } from '../scan/rows.js';

/** The target's table as the last pass left it. The optional parts are absent where an older sslr wrote it. */
export interface Seen {
  /** Of its keys. */
  digest: Digest;
  /** Without a key the digest is only a count. This changes with any write. */
  stamp?: string | null;
  /** It has every row that the source has not written since the cursor. */
  complete?: boolean;
  /** It is complete, and had no other rows. */
  exact: boolean;
  /** Without a key: transactions that the next window may reach back to, and whose rows it has. */
  writers?: string[] | undefined;
  layout: string;
  /** The size of the source table's heap. */
  bytes: number;
}

export function isComplete(seen: Seen | null | undefined): boolean {
  return seen?.complete ?? seen?.exact ?? false;
}

/** The aggregate that gives a table's `stamp`. */
export function stampSql({ key }: Plan): string {
  return key.length === 0 ? 'coalesce(sum(hashint8extended(r.xid::text::int8, 0)), 0)::text' : 'null::text';
}

export async function stampOf(plan: Plan, table: TargetTable, session: Session): Promise<string | null> {
  if (plan.key.length > 0) return null;
  return (await session.one<{ stamp: string }>(`select ${stampSql(plan)} as stamp from ${targetRows(plan, table)}`))
    .stamp;
}

/** Whether nothing but sslr has added rows to the target's table, or removed any, since the last pass. */
export function isUntouched(seen: Seen | null | undefined, now: Pick<Seen, 'digest' | 'stamp'>): boolean {
  if (!seen || !sameDigest(seen.digest, now.digest)) return false;
  return typeof seen.stamp !== 'string' || seen.stamp === now.stamp;
}
