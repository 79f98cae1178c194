// Rows of the state table that stand for no table. Their names have no dot, so no table's label can equal one.
import { SslrError } from '../../errors.js';
import { jsonLiteral, literal, qualified, type QualifiedName } from '../../pg/quote.js';
import type { HiddenRecord } from '../../plan/masks/left-out.js';

/** What it takes to undo a freeze. It holds no secret and no command: whoever can write the target could plant one. */
export interface FreezeRecord {
  /**
   * The source's database as the freezing connection saw it. `readOnly` is its `default_transaction_read_only` before
   * the freeze.
   */
  database: { name: string; oid: number; systemId: string | null; readOnly: string | null } | null;
  byCommand: boolean;
}

export interface Completion {
  completedAt: string;
  pauseSeconds: number;
  /** The snapshot from which on the source took no more writes. */
  quiet: string;
  /** What follows the completion has been done too. */
  finished: boolean;
}

export interface CutoverRecord {
  freeze: FreezeRecord;
  completion?: Completion;
}

export interface Records {
  cutover?: CutoverRecord;
  /** The cursor of the large objects; null calls for a comparison of all. */
  largeObjects?: { since: { snapshot: string; epoch: string } | null };
  /** What the config hides, for each source. A source goes by its cluster and its database. */
  hidden?: Record<string, HiddenRecord>;
}

export const RECORD_NAMES: Record<keyof Records, string> = {
  cutover: 'sslr cutover',
  largeObjects: 'sslr large objects',
  hidden: 'sslr hidden values',
};

export function saveRecord<Key extends keyof Records>(table: QualifiedName, key: Key, record: Records[Key]): string {
  return `insert into ${qualified(table)} (table_name, detail) values (${literal(RECORD_NAMES[key])}, ${jsonLiteral(record)})
    on conflict (table_name) do update set detail = excluded.detail`;
}

export function deleteRecord(table: QualifiedName, key: keyof Records): string {
  return `delete from ${qualified(table)} where table_name = ${literal(RECORD_NAMES[key])}`;
}

export function refuseCutOver({ cutover }: Records): void {
  if (cutover?.completion === undefined) return;
  throw new SslrError(
    `The cutover to this target was completed at ${cutover.completion.completedAt}, and a sync would undo what has been written to it since`,
    { remedy: 'To make it a copy of the source again all the same, run `sslr reset --yes`.' },
  );
}
