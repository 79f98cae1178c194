// Whether the application would gain if sslr scanned through the ring buffer. This runs the two kinds of scan as plain
// SQL, so that nothing else differs.
import { setTimeout as sleep } from 'node:timers/promises';
import { Session } from '../../../test/support/database.js';
import { figure, interleaved } from '../figures.js';
import { underLoad, withApplication } from './application.js';

export const tools = ['pgbench'];

const STATEMENTS = 5;
const SCAN_EVERY_MS = 500;
const IS_CHANGED = 'age(xmin) between 0 and 1000';

/** Each gives the statements of a scan that counts the rows and names the changed ones. */
const SCANS = {
  'Ranges of pages, as sslr reads': ({ pages }) =>
    Array.from({ length: STATEMENTS }, (_, n) => {
      const [from, to] = [n, n + 1].map((part) => `'(${Math.ceil((part * pages) / STATEMENTS)},0)'`);
      return `select count(*), string_agg(ctid::text, '') filter (where ${IS_CHANGED}) from orders where ctid >= ${from} and ctid < ${to}`;
    }),
  // A FETCH ends only with a row, so every 2,000th is sent to keep each one short. It carries the count.
  'A cursor, through the ring': ({ rows }) => [
    `declare scan no scroll cursor for select n, tid
     from (select row_number() over (rows unbounded preceding) as n, ctid as tid, ${IS_CHANGED} as changed from orders) r
     where changed or n % 2000 = 0`,
    ...Array(STATEMENTS - 1).fill(`fetch ${Math.ceil(rows / 2000 / STATEMENTS)} scan`),
    'fetch all scan',
  ],
};

const BLOCKS_READ = `select sum(heap_blks_read + coalesce(idx_blks_read, 0))::float8 from pg_statio_user_tables where relname ~ '^pgbench'`;

async function besideScans(pair, statements) {
  const session = new Session(pair.login('source'));
  let scanning = true;
  async function scan() {
    await session.sql('set max_parallel_workers_per_gather = 0; set jit = off');
    while (scanning) {
      const next = sleep(SCAN_EVERY_MS);
      for (const statement of ['begin', ...statements, 'commit']) await session.sql(statement);
      await next;
    }
  }
  const before = await pair.on('source', BLOCKS_READ);
  const [felt] = await Promise.all([underLoad(pair).finally(() => (scanning = false)), scan()]).finally(() =>
    session.close(),
  );
  return { ...felt, reads: (await pair.on('source', BLOCKS_READ)) - before };
}

export async function measure(lab) {
  const pair = await withApplication(lab);
  const size = { rows: lab.rows, pages: await pair.on('source', `select pg_relation_size('orders')::float8 / 8192`) };
  const contenders = Object.entries(SCANS).map(([name, scan]) => [name, () => besideScans(pair, scan(size))]);
  const found = await interleaved(lab.runs, Object.fromEntries(contenders));
  return Object.entries(found).flatMap(([name, { tps, p99, reads }]) => [
    figure(`${name}: throughput`, tps, 'tps'),
    figure(`${name}: p99 latency`, p99, 'ms'),
    figure(`${name}: the application's cache misses`, reads, ''),
  ]);
}
