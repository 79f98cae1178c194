import { readServer, systemIdSql } from '../../catalog/server.js';
import { SslrError } from '../../errors.js';
import type { Side } from '../../pg/codes.js';
import { Pool, type PoolOptions } from '../../pg/pool.js';
import { arrayLiteral } from '../../pg/quote.js';
import type { Session } from '../../pg/session.js';
import { setIfKnown } from '../../pg/settings.js';

/** A backend holds its tables' locks until it notices that its client is gone; these make it notice. */
const LIVENESS = {
  client_connection_check_interval: '1s',
  tcp_keepalives_idle: '20',
  tcp_keepalives_interval: '5',
  tcp_keepalives_count: '3',
  idle_session_timeout: '0',
};

/** A process id alone can be reused. */
const BACKEND = `pid || ' ' || extract(epoch from backend_start)`;

export function refuseOtherCluster(side: Side, expected: string | undefined, found: string | null): void {
  if (expected === undefined || expected === found) return;
  const is =
    found === null ? 'does not let this role read its system identifier' : `has the system identifier ${found}`;
  throw new SslrError(`The ${side} ${is}, and "${side}SystemId" asks for ${expected}`, {
    remedy: `Check where "${side}" leads. If that cluster is the right one, correct "${side}SystemId".`,
  });
}

/**
 * Sessions on the target. After a network fault a backend can outlive its connection, and keep its locks for hours:
 * the next session to open ends those that this process lost.
 */
export function targetPool(options: PoolOptions, systemId: string | undefined): Pool {
  const backends = new WeakMap<Session, string>();
  const lost = new Set<string>();

  async function onOpen(session: Session): Promise<void> {
    const server = systemId === undefined ? undefined : await readServer('target', (query) => session.rows(query));
    const orphans = [...lost];
    const found = await session.one<{ pid: number; backend: string; systemId: string | null }>(`
      select pid, ${BACKEND} as backend, ${server ? systemIdSql(server) : 'null'} as "systemId",
             ${Object.entries(LIVENESS)
               .map(([name, value]) => setIfKnown(name, value, 'session'))
               .join(', ')},
             (select count(pg_terminate_backend(pid)) from pg_catalog.pg_stat_get_activity(null)
              where ${BACKEND} = any (${arrayLiteral(orphans)}))
      from pg_catalog.pg_stat_get_activity(pg_catalog.pg_backend_pid())`);
    for (const orphan of orphans) lost.delete(orphan);
    refuseOtherCluster('target', systemId, found.systemId);
    session.pid = found.pid;
    // Behind a pooler the backend may be serving someone else by then.
    if (!session.pooled) backends.set(session, found.backend);
  }

  function onLost(session: Session): void {
    const backend = backends.get(session);
    if (backend !== undefined) lost.add(backend);
  }

  return new Pool({ ...options, onOpen, onLost });
}
