import { setTimeout as sleep } from 'node:timers/promises';
import type { Pool } from './pool.js';

/** A backend of one's own has gone within this time of its connection. */
const EXIT_MS = 1500;
const POLL_MS = 25;

const answers = new WeakMap<Pool, boolean>();

async function outlivesConnection(pool: Pool): Promise<boolean> {
  const { pid, isSuspect, hasMoved } = await pool.use(async (session) => {
    const first = await session.readPid();
    const found = { pid: first, isSuspect: session.pooled, hasMoved: first !== (await session.readPid()) };
    if (found.isSuspect) pool.discard(session);
    return found;
  });
  if (!isSuspect || hasMoved) return hasMoved;
  const query = `select from pg_catalog.pg_stat_activity where pid = ${pid}`;
  for (const until = performance.now() + EXIT_MS; performance.now() < until;) {
    const found = await pool.use((session) => session.batch(['begin read only', query, 'commit']));
    if (found(query).length === 0) return false;
    await sleep(POLL_MS);
  }
  return true;
}

/**
 * Whether the pool's sessions get backends that other clients use too. A pooler and a proxy may both announce a made-up
 * process id, but only behind a pooler does the backend outlive the connection.
 */
export async function isPooled(pool: Pool): Promise<boolean> {
  const answer = answers.get(pool) ?? (await outlivesConnection(pool));
  answers.set(pool, answer);
  return answer;
}
