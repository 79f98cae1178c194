import { featureSql } from '../catalog/features.js';
import { readServer } from '../catalog/server.js';
import type { Config } from '../config/config.js';
import { SslrError } from '../errors.js';
import { isRefusal, type Side } from '../pg/codes.js';
import { Pool, type PoolOptions } from '../pg/pool.js';
import { arrayLiteral } from '../pg/quote.js';
import { firstOf, type Query, type Session } from '../pg/session.js';
import { LIVENESS, spellSettings } from '../pg/settings.js';

/** SQL that names a backend for good. A process id alone can be reused. */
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
export function targetPool(options: PoolOptions, { targetSystemId: systemId, reverse }: Config): Pool {
  const backends = new WeakMap<Session, string>();
  const lost = new Set<string>();
  let seesBackends = true;

  /**
   * Ends the backends that were lost, and gives the name of this session's own. It gives undefined where the server
   * allows neither.
   */
  async function endOrphans(session: Session): Promise<string | undefined> {
    const orphans = [...lost];
    const activity = 'pg_catalog.pg_stat_get_activity';
    const ending = `(select count(pg_terminate_backend(pid)) from ${activity}(null) where ${BACKEND} = any (${arrayLiteral(orphans)}))`;
    try {
      const { backend } = await session.one<{ backend: string }>(
        `select ${BACKEND} as backend, ${orphans.length > 0 ? ending : 0} from ${activity}(pg_catalog.pg_backend_pid())`,
      );
      for (const orphan of orphans) lost.delete(orphan);
      return backend;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      seesBackends = false;
      return undefined;
    }
  }

  async function onOpen(session: Session): Promise<void> {
    const server = systemId === undefined ? undefined : await readServer('target', (query) => session.rows(query));
    const query: Query<{ pid: number; systemId: string | null }> =
      `select pg_catalog.pg_backend_pid() as pid, ${server ? featureSql(server, 'systemId') : 'null'} as "systemId"`;
    // On the way back, the target is closed to everyone else.
    const settings = reverse ? { ...LIVENESS, default_transaction_read_only: 'off' } : LIVENESS;
    const answers = await session.batch([...spellSettings(settings, session.unavailable, false), query]);
    const found = firstOf(answers(query));
    refuseOtherCluster('target', systemId, found.systemId);
    session.pid = found.pid;
    const backend = seesBackends ? await endOrphans(session) : undefined;
    // Behind a pooler the backend may be serving someone else by then.
    if (backend !== undefined && !session.pooled) backends.set(session, backend);
  }

  function onLost(session: Session): void {
    const backend = backends.get(session);
    if (backend !== undefined) lost.add(backend);
  }

  return new Pool({ ...options, onOpen, onLost });
}
