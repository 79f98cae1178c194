// What the fault tests share.
import path from 'node:path';
import { needTool, privateCluster, Session, until } from '../support/index.js';

/** SQL for a keyed table. Each row is some 120 bytes on the wire. */
export function table(name, rows) {
  return `create table ${name} (id int primary key, v int, pad text); ${fill(name, 1, rows)};`;
}

export function fill(name, first, last) {
  return `insert into ${name} select n, 0, repeat('x', 100) from generate_series(${first}, ${last}) n`;
}

/** A filter that keeps every row, and waits at each for as long as `hold` lasts. */
export const WAITS = 'pg_advisory_xact_lock_shared(7) is not null';

/** Makes statements that evaluate WAITS block. `reached` resolves when one does. */
export async function hold(session) {
  const holder = session.session();
  await holder.sql('select pg_advisory_lock(7)');
  const waiting = () =>
    session.count(`pg_stat_activity where datname = current_database() and wait_event = 'advisory'`);
  return { waiting, reached: () => until(waiting), release: () => holder.sql('select pg_advisory_unlock(7)') };
}

/** Slows what a proxy gives sslr to about that rate, so that a small table takes as long as a large one. */
export function pace(proxy, bytesPerSecond) {
  let free = 0;
  let timer;
  proxy.onData = (direction, chunk) => {
    if (direction !== 'toClient') return;
    free = Math.max(free, performance.now()) + (1000 * chunk.length) / bytesPerSecond;
    proxy.stall('toClient');
    clearTimeout(timer);
    timer = setTimeout(() => proxy.resume(), free - performance.now());
  };
}

/** Calls `fault` once, as the proxy's count for that direction passes `bytes`. */
export function atByte(proxy, direction, bytes, fault) {
  return new Promise((resolve) => {
    proxy.onData = () => {
      if (proxy.bytes[direction] < bytes) return;
      proxy.onData = undefined;
      resolve(fault());
    };
  });
}

/** Calls `look` over and over until `done` settles, and gives the distinct things it saw. */
export async function seenUntil(done, look) {
  const seen = new Set();
  let over = false;
  const end = () => (over = true);
  done.then(end, end);
  await until(async () => seen.add(await look().catch((error) => error.message)) && over, {
    interval: 20,
    timeout: 170_000,
  });
  return [...seen];
}

/** Uses up transaction ids. */
export function burn(session, count) {
  return session.sql(`do $$ begin for i in 1..${count} loop perform txid_current(); commit; end loop; end $$`);
}

/** A cluster of the version that `tool` belongs to. */
export function clusterWith(context, tool, options) {
  return privateCluster({ bin: path.dirname(needTool(context, tool)), ...options });
}

/** A streaming standby of a `clusterWith(context, 'pg_basebackup')`. */
export function standbyOf(primary, settings) {
  const from = ['-h', primary.socketDir, '-p', String(primary.port), '-U', primary.user];
  return privateCluster({
    bin: primary.bin,
    password: primary.password,
    settings,
    create: (cluster) =>
      cluster.run('pg_basebackup', [...from, '-D', cluster.dataDir, '-R', '-c', 'fast', '--no-sync']),
  });
}

/** Runs SQL in a session of its own, which no earlier crash can have ended. */
export async function afresh({ login }, work) {
  const session = new Session(login);
  try {
    return await work(session);
  } finally {
    await session.close();
  }
}

/** How many locks sslr has on the source's table `t`. */
export function locksHeld(db) {
  return db.source.count(
    `pg_locks join pg_stat_activity using (pid) where usename = '${db.reader.user}' and relation = 't'::regclass`,
  );
}

export function locked(db) {
  return until(() => locksHeld(db), { interval: 10 });
}

/** DDL on `t`. The server itself holds sslr to the promised two seconds. */
export function migrate(db) {
  return db.source.sql(`set lock_timeout = '2s'; alter table t alter column v set default 1`);
}
