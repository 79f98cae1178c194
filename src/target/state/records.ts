// Rows of the state table that stand for no table. Their names have no dot, so no table's label can equal one.
import type { Position } from '../../catalog/sequences.js';
import { SslrError } from '../../errors.js';
import { identifier, jsonLiteral, literal, qualified, type QualifiedName } from '../../pg/quote.js';
import type { HiddenRecord } from '../../plan/masks/left-out.js';

/** A database as the freezing connection saw it. `readOnly` is its `default_transaction_read_only` before the freeze. */
export interface FrozenDatabase {
  name: string;
  oid: number;
  systemId: string | null;
  readOnly: string | null;
}

/** What it takes to undo a freeze. It holds no secret and no command: whoever can write the target could plant one. */
export interface FreezeRecord {
  database: FrozenDatabase | null;
  byCommand: boolean;
}

export const FREEZE_SETTING = 'default_transaction_read_only';

export function freezeStatement({ name }: Pick<FrozenDatabase, 'name'>): string {
  return `ALTER DATABASE ${identifier(name)} SET ${FREEZE_SETTING} = on`;
}

export function thawStatement({ name, readOnly }: FrozenDatabase): string {
  const action = readOnly === null ? `RESET ${FREEZE_SETTING}` : `SET ${FREEZE_SETTING} = ${literal(readOnly)}`;
  return `ALTER DATABASE ${identifier(name)} ${action}`;
}

export interface Completion {
  completedAt: string;
  pauseSeconds: number;
  /** The snapshot from which on the source took no more writes. */
  quiet: string;
  /** What follows the completion has been done too. */
  finished: boolean;
  /** Where the source's sequences stood. */
  sequences?: (QualifiedName & Position)[];
  /** The tables and partitions that the pause did not read, as their counters had not moved since a snapshot. */
  unread?: { since: string; leaves: number[] } | undefined;
}

export interface CutoverRecord {
  freeze: FreezeRecord;
  completion?: Completion;
  /** The application has gone back since, and this database was frozen for that. */
  reversal?: { completedAt: string; database: FrozenDatabase | null };
}

export interface Records {
  cutover?: CutoverRecord;
  /** In the old database: the cutover whose new database it follows, and how it is opened again. */
  wayBack?: { cutoverCompletedAt: string; database: FrozenDatabase };
  /** The login roles that `schema --roles` has made. */
  roles?: { made: string[] };
  /** The cursor of the large objects; null calls for a comparison of all. */
  largeObjects?: { since: { snapshot: string; epoch: string } | null };
  /** What the config hides, for each source. A source goes by its cluster and its database. */
  hidden?: Record<string, HiddenRecord>;
}

export const RECORD_NAMES: Record<keyof Records, string> = {
  cutover: 'sslr cutover',
  wayBack: 'sslr way back',
  roles: 'sslr roles',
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

/** Refuses a target that the application has left again. */
export function refuseReversed({ cutover }: Records): void {
  if (cutover?.reversal === undefined) return;
  throw new SslrError(
    `The application went back to the source at ${cutover.reversal.completedAt}, and this target was frozen`,
    {
      remedy: 'To make it a copy of the source again, run `sslr reset --yes`, and set "disableUserTriggers".',
    },
  );
}

export function refuseCutOver(records: Records): void {
  const { cutover, wayBack } = records;
  refuseReversed(records);
  if (cutover?.completion === undefined) return;
  const { completedAt } = cutover.completion;
  if (wayBack !== undefined)
    throw new SslrError(
      `The application came back to this database at ${completedAt}, and a sync would undo what it has written since`,
    );
  throw new SslrError(
    `The cutover to this target was completed at ${completedAt}, and a sync would undo what has been written to it since`,
    {
      remedy:
        '`sslr sync --reverse` keeps the old database current. To make the target a copy of it again all the same, run `sslr reset --yes`.',
    },
  );
}
