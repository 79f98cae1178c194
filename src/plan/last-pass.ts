import type { Plan } from './plan.js';
import { sameDigest, type Digest } from './sql/digest.js';

/** The target's table as the last pass left it. The optional parts are absent where an older sslr wrote it. */
export interface LastPass {
  /** The digest of the table's keys. */
  digest: Digest;
  /**
   * For a table without a key, whose digest is only a count: a sum over the rows' xmin, which changes with any write.
   */
  stamp?: string | null;
  /** The table had every row that the source has not written since the cursor. */
  complete?: boolean;
  /** The table was complete, and had no other rows. */
  exact: boolean;
  /**
   * For a table without a key: the transactions whose rows the table has, though the next xmin window may include them.
   */
  writers?: string[];
  /** The filenodes of the target's table, which change when it is truncated or rewritten. */
  layout: string;
  /** The size of the source table's heap. */
  bytes: number;
}

export function isComplete(lastPass: LastPass | null | undefined): boolean {
  return lastPass?.complete ?? lastPass?.exact ?? false;
}

/** The aggregate that gives a table's `stamp`. */
export function stampSql({ key }: Plan): string {
  return key.length === 0 ? 'coalesce(sum(hashint8extended(r.xid::text::int8, 0)), 0)::text' : 'null::text';
}

/** Whether nothing but sslr has added rows to the target's table, or removed any, since the last pass. */
export function isUntouched(lastPass: LastPass | null | undefined, now: Pick<LastPass, 'digest' | 'stamp'>): boolean {
  if (!lastPass || !sameDigest(lastPass.digest, now.digest)) return false;
  return typeof lastPass.stamp !== 'string' || lastPass.stamp === now.stamp;
}
