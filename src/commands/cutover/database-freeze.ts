// The one place where sslr changes a source, and only over the connection that --freeze-url names.
import { featureSql } from '../../catalog/features.js';
import { showPart } from '../../catalog/names.js';
import { readServer, type Server } from '../../catalog/server.js';
import { ownRows } from '../../catalog/shape.js';
import type { Run } from '../../engine/run.js';
import { SslrError } from '../../errors.js';
import { hasCode } from '../../pg/codes.js';
import { parseConnection } from '../../pg/conninfo.js';
import { Pool } from '../../pg/pool.js';
import { identifier, literal, oidArray } from '../../pg/quote.js';
import { firstOf, type Query, type Session } from '../../pg/session.js';
import { settingsStatement } from '../../pg/settings.js';
import type { Plan } from '../../plan/plan.js';
import { sleep } from '../../runtime/time.js';
import type { FreezeRecord } from '../../target/state/records.js';
import { isPooled } from '../dump/dump-tools.js';
import { abridge } from '../schema/drift.js';

type FrozenDatabase = NonNullable<FreezeRecord['database']>;

const SETTING = 'default_transaction_read_only';
const THIS_DATABASE = '(select oid from pg_database where datname = current_database())';
const SUPERUSER = `current_setting('is_superuser')::bool`;
const SWEEP_MS = 100;

/**
 * A lock that waits for autovacuum cancels it only after `deadlock_timeout`, which is a second unless a superuser says
 * so.
 */
export const OUTRANK_AUTOVACUUM = `select set_config('deadlock_timeout', '10ms', true) where ${SUPERUSER}`;

export function thawStatement({ name, readOnly }: FrozenDatabase): string {
  return `ALTER DATABASE ${identifier(name)} ${readOnly === null ? `RESET ${SETTING}` : `SET ${SETTING} = ${literal(readOnly)}`}`;
}

function lockable(plans: readonly Plan[]): Plan['source'][] {
  return plans.map(({ source }) => source).filter(({ kind }) => kind === 'r' || kind === 'p');
}

/**
 * Freezes a database through --freeze-url. Its sessions outlive a signal, since a change of the setting that was cut
 * short could commit after its undoing.
 */
export class DatabaseFreeze {
  private readonly pool: Pool;
  private holder: Session | undefined;
  /** SQL that holds for the sessions of sslr's own readers. */
  private reader = 'false';

  constructor(control: Run, url: string) {
    this.pool = new Pool({
      side: 'source',
      info: () => {
        const info = parseConnection(url);
        // A frozen database is not read-write, and must still be reached to be unfrozen.
        return info.sessionKind === 'read-write' ? { ...info, sessionKind: 'primary' } : info;
      },
      signal: control.signal,
      onSql: (text) => control.emit({ type: 'sql', side: 'source', text }),
      onOpen: async (session) => {
        if (!(await isPooled(session))) return;
        throw new SslrError('--freeze-url leads to a pooler', { remedy: 'Point it at the server itself.' });
      },
    });
  }

  /** The database that the connection leads to, as it is now. */
  async look(): Promise<{ server: Server; database: FrozenDatabase }> {
    const server = await readServer('source', (query) => this.ask(query));
    const found = await this.ask<Pick<FrozenDatabase, 'systemId' | 'readOnly'>>(`
      select ${featureSql(server, 'systemId')} as "systemId",
             (select split_part(s, '=', 2) from pg_db_role_setting, unnest(setconfig) s
              where setdatabase = ${THIS_DATABASE} and setrole = 0 and s like '${SETTING}=%') as "readOnly"`);
    return { server, database: { name: server.database, oid: server.databaseOid, ...firstOf(found) } };
  }

  /** Lists what would keep the freeze from working. */
  async check(run: Run, source: Server, plans: readonly Plan[]): Promise<string[]> {
    const { server } = await this.look();
    if (server.startedAt !== source.startedAt || server.databaseOid !== source.databaseOid)
      return ['--freeze-url leads to another database than "source" does. Point both at the one that is to be moved'];
    const query = `select format('usename = %L and application_name = %L', session_user, current_setting('application_name')) as own`;
    this.reader = firstOf(await run.ask<{ own: string }>('source', query)).own;

    const found = firstOf(
      await this.ask<{ owner: boolean; signals: boolean; tables: string[]; immune: string[]; exempt: string[] }>(`
        select pg_has_role(datdba, 'usage') as owner, pg_has_role('pg_signal_backend', 'usage') as signals,
          to_json(array(select oid::regclass::text from unnest(${oidArray(lockable(plans))}) oid
                        where not has_table_privilege(oid, 'update, delete, truncate'))) as tables,
          to_json(array(select distinct usename from ${this.others()} and not ${SUPERUSER}
                        and usesysid in (select oid from pg_roles where rolsuper))) as immune,
          to_json(array(select distinct setrole::regrole::text from pg_db_role_setting, unnest(setconfig) s
                        where setrole <> 0 and setdatabase in (0, d.oid) and s ~* '^${SETTING}=(of|f|n|0)')) as exempt
        from pg_database d where datname = current_database()`),
    );
    if (found.exempt.length > 0) {
      const message = `${abridge(found.exempt)} can write to the source again once sslr has exited, having ${SETTING} = off. Reset that`;
      run.warn(null, message);
    }
    const role = `The role ${showPart(server.role)} of --freeze-url`;
    return [
      parseConnection(run.config.source).sessionKind === 'read-write' &&
        '"source" asks for target_session_attrs=read-write, which a frozen database is not. Ask for primary',
      !found.owner && `${role} does not own the database, and so cannot make it read-only`,
      !found.signals && `${role} may not end sessions. Run: GRANT pg_signal_backend TO ${showPart(server.role)}`,
      found.tables.length > 0 && `${role} needs UPDATE, to lock ${abridge(found.tables)}`,
      found.immune.length > 0 &&
        `${role} may not end the sessions of the superuser ${abridge(found.immune)}. Close them`,
    ].filter((problem) => problem !== false);
  }

  /** Opens the two sessions that the freeze needs, so that the pause does not pay for it. */
  async connect(): Promise<void> {
    this.holder = await this.pool.take();
    await this.ask('select');
  }

  /**
   * Makes new sessions read-only, and ends the old ones. Locks on the tables stop a session that switches read-only off
   * again.
   */
  async freeze({ name }: FrozenDatabase, plans: readonly Plan[], signal: AbortSignal): Promise<void> {
    await this.ask(`alter database ${identifier(name)} set ${SETTING} = on`);
    await this.sweep();
    // A freeze command may have ended the session that is to hold the locks.
    if (this.holder?.closed) await this.release();
    const holder = (this.holder ??= await this.pool.take());
    const tables = lockable(plans).map(ownRows);
    const lock = async (): Promise<'held'> => {
      try {
        await holder.run(
          'begin isolation level read committed read write',
          settingsStatement('source', { lock_timeout: '0', idle_in_transaction_session_timeout: '0' }),
          OUTRANK_AUTOVACUUM,
          // SHARE keeps out every writer, and no reader.
          ...(tables.length > 0 ? [`lock ${tables.join(', ')} in share mode`] : []),
        );
        return 'held';
      } catch (error) {
        if (!hasCode(error, '40P01')) throw error;
        await holder.run('rollback');
        return lock();
      }
    };
    const locking = lock();
    // A writer that has connected since may be in the way.
    while ((await Promise.race([locking, sleep(SWEEP_MS, signal)])) !== 'held') await this.sweep();
  }

  /** Ends the other sessions of the database; with `stuck`, only those that wait for a lock or have written. */
  async sweep(stuck = false): Promise<void> {
    const which = stuck ? 'and (backend_xid is not null or pid in (select pid from pg_locks where not granted))' : '';
    await this.ask(`select count(pg_terminate_backend(pid)) from ${this.others()} ${which}`);
  }

  /**
   * Also ends the sessions that pass for sslr's readers, once these are done. An application whose URL was pasted as
   * "source", or a pooler that both use, has such sessions, and they are not read-only.
   */
  async sweepAll(): Promise<void> {
    await this.ask(`select count(pg_terminate_backend(pid)) from ${this.others('false')}
      and (${SUPERUSER} or usesysid not in (select oid from pg_roles where rolsuper))`);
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
      throw new SslrError(`--freeze-url leads to another database than the one that was frozen, ${frozen.name}`);
    await this.ask(thawStatement({ ...frozen, name: database.name }));
    // Sessions that began under the freeze would stay read-only. One may have read the setting and not be listed yet.
    await sleep(SWEEP_MS, new AbortController().signal);
    await this.sweepAll();
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  /**
   * SQL for the database's other sessions. A role that may not see a session's type still sees its user, which the
   * server's own processes lack.
   */
  private others(spared = this.reader): string {
    return `pg_stat_activity where datname = current_database() and usesysid is not null
      and coalesce(backend_type, 'client backend') = 'client backend'
      and pid not in (pg_backend_pid(), ${this.holder?.pid ?? 0}) and not (${spared})`;
  }

  private async ask<Row>(query: Query<Row>): Promise<Row[]> {
    const settings = settingsStatement('source', { lock_timeout: '5s' });
    return (await this.pool.use((session) => session.batch(['begin read write', settings, query, 'commit'])))(query);
  }
}
