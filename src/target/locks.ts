import { show } from '../catalog/names.js';
import type { QualifiedName } from '../pg/quote.js';
import type { Session } from '../pg/session.js';
import { settingsStatement } from '../pg/settings.js';
import { lockKey } from '../plan/hash.js';

export const UNLOCK_TABLES = 'select pg_catalog.pg_advisory_unlock_all()';

/** This lock is held while a transaction makes what tables share: schemas, types and the state table. */
export const LOCK_PREREQUISITES = `select pg_advisory_xact_lock(${lockKey('sslr groundwork')})`;

export const WAITING_NOTE = 'Waiting for another job that holds this table';

export function tableLockKey(table: QualifiedName): string {
  return lockKey(show(table));
}

function lockAll(lock: string, tables: readonly QualifiedName[]): string {
  // The locks are taken in one order, so that two jobs cannot each hold what the other waits for.
  return `select ${lock}(key) as locked from unnest(array[${tables.map(tableLockKey).sort().join(', ')}]::int8[]) key`;
}

/**
 * Takes the tables' locks for the session, so that they outlast checkpoints. With `onWait` it waits for them;
 * without, it gives up if another job has one.
 */
export async function lockTables(session: Session, tables: QualifiedName[], onWait?: () => void): Promise<boolean> {
  const tried = await session.rows<{ locked: boolean }>(lockAll('pg_catalog.pg_try_advisory_lock', tables));
  if (tried.every(({ locked }) => locked)) return true;
  await session.run(UNLOCK_TABLES);
  if (onWait === undefined) return false;
  onWait();
  const withoutTimeout = settingsStatement('target', { lock_timeout: '0' });
  await session.run('begin', withoutTimeout, lockAll('pg_advisory_lock', tables), 'commit');
  return true;
}
