// Makes a database read-only and keeps its writers out, over the connection that --freeze-url names. On the way back it
// is the new database that is frozen, over the connection of "target".
import { featureSql, type Ask } from '../../catalog/features.js';
import { readServer, type Server } from '../../catalog/server.js';
import { ownRows } from '../../catalog/shape.js';
import { connectionOf } from '../../config/connection.js';
import type { Run } from '../../engine/run.js';
import { SslrError } from '../../errors.js';
import { hasCode, LOCK_NOT_AVAILABLE, type Side } from '../../pg/codes.js';
import { evenIfFrozen } from '../../pg/conninfo.js';
import { Pool } from '../../pg/pool.js';
import { isPooled } from '../../pg/pooler.js';
import { firstOf, type Answers, type Session } from '../../pg/session.js';
import { settingsStatement } from '../../pg/settings.js';
import type { Plan } from '../../plan/plan.js';
import { sleep } from '../../runtime/time.js';
import { FREEZE_SETTING, freezeStatement, thawStatement, type FrozenDatabase } from '../../target/state/records.js';
import { IS_SUPERUSER, listSessions, LOGIN_MS, LOOKALIKE_QUERY, MAY_END, OTHER_CLIENTS } from './sessions.js';

const SWEEP_MS = 100;

/** How long to wait for the sessions that were ended to be gone, and for those that end by themselves. */
const EXIT_MS = { ended: 1000, others: 30 };

/**
 * A lock that waits for autovacuum cancels it only after `deadlock_timeout`, which is a second unless a superuser says
 * so.
 */
export const OUTRANK_AUTOVACUUM = `select set_config('deadlock_timeout', '10ms', true) where ${IS_SUPERUSER}`;

/** The plans whose tables a lock can guard against writes. */
export function lockable(plans: readonly Plan[]): Plan[] {
  return plans.filter(({ source: { kind } }) => kind === 'r' || kind === 'p');
}

export function lockStatements(plans: readonly Plan[], mode: string): string[] {
  const tables = lockable(plans).map(({ source }) => ownRows(source));
  return tables.length > 0 ? [`lock ${tables.join(', ')} in ${mode} mode`] : [];
}

/** The database that a connection leads to, as it is now. */
export async function lookAtDatabase(ask: Ask, side: Side): Promise<{ server: Server; database: FrozenDatabase }> {
  const server = await readServer(side, ask);
  const found = await ask<Pick<FrozenDatabase, 'systemId' | 'readOnly'>>(`
    select ${featureSql(server, 'systemId')} as "systemId",
           (select split_part(s, '=', 2) from pg_db_role_setting, unnest(setconfig) s
            where setdatabase = ${server.databaseOid} and setrole = 0 and s like '${FREEZE_SETTING}=%') as "readOnly"`);
  return { server, database: { name: server.database, oid: server.databaseOid, ...firstOf(found) } };
}

/** Its sessions outlive a signal, since a change of the setting that was cut short could commit after its undoing. */
export class DatabaseFreeze {
  /** What messages call the connection. */
  readonly title: string;
  private readonly pool: Pool;
  private holder: Session | undefined;
  /** SQL that holds for the sessions of sslr's own readers. */
  private reader = 'false';

  constructor(
    private readonly control: Run,
    private readonly url: string,
  ) {
    this.title = control.config.reverse ? '"target"' : '--freeze-url';
    this.pool = this.newPool(control.signal);
  }

  /** Sessions on the same connection, which the signal ends. The caller closes them. */
  newPool(signal: AbortSignal): Pool {
    return new Pool({
      side: 'source',
      info: () => evenIfFrozen(connectionOf(this.control.config, 'source', this.url)),
      signal,
      onSql: (text) => this.control.emit({ type: 'sql', side: 'source', text }),
    });
  }

  async look(): Promise<{ server: Server; database: FrozenDatabase }> {
    if (await isPooled(this.pool))
      throw new SslrError(`${this.title} leads to a pooler`, { remedy: 'Point it at the server itself.' });
    return lookAtDatabase(this.ask, 'source');
  }

  /** From now on, the run's own sessions on the source are not ended. */
  async spareReaders(run: Run): Promise<void> {
    this.reader = firstOf(await run.ask('source', LOOKALIKE_QUERY)).condition;
  }

  /**
   * Opens the two sessions that the freeze needs, so that the pause does not pay for it. For the same reason it has any
   * autovacuum of these tables give way now, by a lock that keeps out no writer.
   */
  async connect(plans: readonly Plan[]): Promise<void> {
    const holder = (this.holder = await this.pool.take());
    await this.ask('select');
    await this.lock(holder, lockStatements(plans, 'share update exclusive'), '3s').catch(async (error: unknown) => {
      if (!hasCode(error, LOCK_NOT_AVAILABLE)) throw error;
      await holder.run('rollback');
    });
  }

  /**
   * Makes new sessions read-only, and ends the old ones. Locks on the tables stop a session that switches read-only off
   * again.
   */
  async freeze(database: FrozenDatabase, plans: readonly Plan[], signal: AbortSignal): Promise<void> {
    await this.ask(freezeStatement(database));
    await this.sweep();
    // A freeze command may have ended the session that is to hold the locks.
    if (this.holder?.closed) await this.release();
    const holder = (this.holder ??= await this.pool.take());
    // SHARE keeps out every writer, and no reader.
    const locking = this.lock(holder, lockStatements(plans, 'share'), '0').then(() => 'held');
    // A writer that has connected since may be in the way.
    while ((await Promise.race([locking, sleep(SWEEP_MS, signal)])) !== 'held') await this.sweep();
  }

  /**
   * Ends the sessions that are there now that the locks are held, and resolves to whether all are gone. No later one can
   * have written to a table.
   */
  async outlastWriters(run: Run): Promise<boolean> {
    const list = () => listSessions(run, this.pool.backends);
    let left = await list();
    const [start, ended] = [performance.now(), left.length > 0 ? await this.sweep() : []];
    while (left.length > 0) {
      const limit = left.every((pid) => ended.includes(pid)) ? EXIT_MS.ended : EXIT_MS.others;
      if (performance.now() - start > limit) return false;
      await sleep(2, run.signal);
      left = (await list()).filter((pid) => left.includes(pid));
    }
    return true;
  }

  /**
   * Ends the other sessions of the database, and gives their process ids. With `stuck`, it ends only those that wait for
   * a lock or have written.
   */
  sweep(stuck = false): Promise<number[]> {
    const which = stuck ? 'and (backend_xid is not null or pid in (select pid from pg_locks where not granted))' : '';
    return this.end(`${this.others()} ${which}`);
  }

  /**
   * Also ends the sessions that pass for sslr's readers, once these are done. An application whose URL was pasted as
   * "source", or a pooler that both use, has such sessions, and they are not read-only.
   */
  async sweepAll(): Promise<void> {
    await this.end(`${this.others('false')} and ${MAY_END}`);
  }

  /** Rejects if the locks were lost with their session. */
  async confirm(): Promise<void> {
    await this.holder?.run('select');
  }

  async release(): Promise<void> {
    const { holder } = this;
    if (holder === undefined) return;
    this.holder = undefined;
    await holder.close();
    this.pool.discard(holder);
  }

  async thaw(frozen: FrozenDatabase): Promise<void> {
    await this.release();
    const { database } = await this.look();
    const sameCluster = (database.systemId ?? frozen.systemId) === (frozen.systemId ?? database.systemId);
    if (database.oid !== frozen.oid || !sameCluster)
      throw new SslrError(`${this.title} leads to another database than the one that was frozen, ${frozen.name}`);
    await this.ask(thawStatement({ ...frozen, name: database.name }));
    // Sessions that began under the freeze would stay read-only.
    await sleep(LOGIN_MS, new AbortController().signal);
    await this.sweepAll();
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  /** What follows FROM for the sessions that a sweep ends. */
  others(spared = this.reader): string {
    return `${OTHER_CLIENTS} and pid <> ${this.holder?.pid ?? 0} and not (${spared})`;
  }

  readonly ask: Ask = async (query) => (await this.transact([query], 'commit'))(query);

  /** Runs the statements in a transaction that may write. */
  transact(statements: readonly string[], ending: 'commit' | 'rollback', lockTimeout = '5s'): Promise<Answers> {
    const settings = settingsStatement('source', { lock_timeout: lockTimeout });
    return this.pool.use((session) => session.batch(['begin read write', settings, ...statements, ending]));
  }

  private async end(sessions: string): Promise<number[]> {
    const ended = await this.ask<{ pid: number }>(`select pid, pg_terminate_backend(pid) from ${sessions}`);
    return ended.map(({ pid }) => pid);
  }

  /** Takes the locks in the holder's transaction, which it begins if there is none. */
  private async lock(holder: Session, locks: readonly string[], timeout: string): Promise<void> {
    const settings = settingsStatement('source', { lock_timeout: timeout, idle_in_transaction_session_timeout: '0' });
    try {
      await holder.run('begin isolation level read committed read write', settings, OUTRANK_AUTOVACUUM, ...locks);
    } catch (error) {
      if (!hasCode(error, '40P01')) throw error;
      await holder.run('rollback');
      await this.lock(holder, locks, timeout);
    }
  }
}
