// Lag and load with probes, at ten times the usual rows, against the same work on a small table.
import { setTimeout as sleep } from 'node:timers/promises';
import { Session } from '../../../test/support/database.js';
import { until } from '../../../test/support/until.js';
import { amount, figure, interleaved, quantile, relative } from '../figures.js';
import { measureLag } from '../lag.js';
import { createOrders } from '../orders.js';

const FACTOR = 10;
export const SMALL_ROWS = 10_000;
const PARTITIONS = 50;
const SECONDS = 20;
const SETTINGS = { probe: true, waitBetweenJobs: '200ms', throttlePercentage: undefined };

const exists = (where) => `exists (select from orders where ${where})`;
const insert = (id, where = `id = ${id}`) => ({
  // The table's times go on for years at this size, so a new row's time follows from its id too.
  sql: `insert into orders values (${id}, 1, md5('${id}')::uuid, 'new', 1, timestamptz '2024-01-01 00:00+00' + ${id} * interval '13 seconds')`,
  arrived: exists(where),
});
const update = (id) => ({
  sql: `update orders set total = -1 where id = ${id}`,
  arrived: exists(`id = ${id} and total = -1`),
});

/** A number below `limit` that is another for each `n`, and far from the last. */
const scattered = (n, limit) => 1 + (((n + 1) * 1_000_003) % (limit - 1));

/** Each gives the options of `measureLag` for a table of so many rows. */
const WORK = {
  inserts: (rows) => ({ writesAt: (n) => ({ recent: insert(rows + 1 + n) }), lookEveryMs: { recent: 10 } }),
  uuid: (rows) => ({
    writesAt: (n) => ({ recent: insert(rows + 1 + n, `ref = md5('${rows + 1 + n}')::uuid`) }),
    lookEveryMs: { recent: 10 },
  }),
  anywhere: (rows) => ({
    writesAt(n) {
      const id = scattered(n, rows / 2);
      const remove = { sql: `delete from orders where id = ${id}`, arrived: `not ${exists(`id = ${id}`)}` };
      return n % 2 === 0
        ? { recent: insert(rows + 1000 + n), old: update(rows / 2 + scattered(n, rows / 4)) }
        : { recent: update(rows - 5 * n), old: remove };
    },
    lookEveryMs: { recent: 10, old: 250 },
  }),
  partition: (rows) => ({
    writesAt: (n) => ({ recent: update(rows / 2 + scattered(n, rows / PARTITIONS)) }),
    lookEveryMs: { recent: 10 },
  }),
};

/** SQL for the partition of this number, for a table of so many rows. */
function partition(n, rows) {
  const size = rows / PARTITIONS;
  return `create table orders_${n} partition of orders for values from (${n * size + 1}) to (${(n + 1) * size + 1})`;
}

const TABLES = {
  plain: (rows) => createOrders({ rows }),
  uuid: (rows) => [
    ...createOrders({ rows, key: 'uuid' }).filter((sql) => !sql.includes('(customer_id)')),
    'alter table orders rename placed_at to updated_at',
    'create index on orders (updated_at)',
  ],
  partitioned(rows) {
    const [create, ...rest] = createOrders({ rows });
    return [
      `${create} partition by range (id)`,
      ...Array.from({ length: PARTITIONS }, (_, n) => partition(n, rows)),
      ...rest,
    ];
  },
};

async function syncedPair(lab, kind, rows) {
  const pair = await lab.pair();
  await pair.change(...TABLES[kind](rows));
  await pair.sslr();
  await pair.on('target', 'vacuum (freeze, analyze) orders');
  return pair;
}

/** How many rows of the table each side has read, and the time that the source has spent. */
async function readCounters(pair) {
  const read = `select (sum(seq_tup_read) + (select sum(idx_tup_read) from pg_stat_user_indexes where relname ~ '^orders'))::float8
    from pg_stat_user_tables where relname ~ '^orders'`;
  const active = 'select active_time / 1000 from pg_stat_database where datname = current_database()';
  return {
    source: await pair.on('source', read),
    target: await pair.on('target', read),
    seconds: await pair.on('source', active),
  };
}

/** Runs `work` beside `sslr -c`, once that has ended its first scan. It is given the seconds that the scan took. */
async function afterFirstScan(pair, work) {
  const target = new Session(pair.login('target'));
  const cursor = () => target.value('select snapshot from __sslr_state');
  const before = await cursor();
  await pair.lab.moveSnapshot();
  const start = performance.now();
  return pair
    .continuously(SETTINGS, async () => {
      await until(async () => (await cursor()) !== before, { timeout: 1_800_000 });
      const scanSeconds = (performance.now() - start) / 1000;
      // A backend reports its counters at most once a second.
      await sleep(1500);
      return { scanSeconds, ...(await work()) };
    })
    .finally(() => target.close());
}

async function underWork(pair, work) {
  const before = await readCounters(pair);
  let after;
  const afterWrites = async () => (after = await readCounters(pair));
  const lags = await measureLag(pair, { ...work, seconds: SECONDS, afterWrites });
  const used = Object.fromEntries(Object.keys(before).map((name) => [name, after[name] - before[name]]));
  return { used, p99: quantile(lags.recent, 0.99) / 1000, slowest: Math.max(...(lags.old ?? [0])) / 1000 };
}

async function newRowAfterRestart(pair, rows) {
  await pair.lab.servers.source.restart();
  const start = performance.now();
  await pair.change(insert(2 * rows).sql);
  await until(() => pair.on('target', `select ${insert(2 * rows).arrived}`), { timeout: 600_000, interval: 100 });
  return { seconds: (performance.now() - start) / 1000 };
}

const measureWork = (pair, name, rows) => afterFirstScan(pair, () => underWork(pair, WORK[name](rows)));

/** Measures each kind of work on a plain table of this size. */
export async function measurePlain(lab, rows) {
  const pair = await syncedPair(lab, 'plain', rows);
  const found = {
    inserts: await measureWork(pair, 'inserts', rows),
    anywhere: await measureWork(pair, 'anywhere', rows),
  };
  await pair.expectEqual();
  if (rows > SMALL_ROWS) found.restart = await afterFirstScan(pair, () => newRowAfterRestart(pair, rows));
  await lab.dropPairs();
  return found;
}

/** Measures each kind of work on each kind of table, at this size. */
async function measureSize(lab, rows) {
  const found = await measurePlain(lab, rows);
  const uuid = await syncedPair(lab, 'uuid', rows);
  found.uuid = await measureWork(uuid, 'uuid', rows);
  await lab.dropPairs();

  const partitioned = await syncedPair(lab, 'partitioned', rows);
  found.partition = await measureWork(partitioned, 'partition', rows);
  if (rows > SMALL_ROWS) found.rotation = await rotate(partitioned, rows);
  await lab.dropPairs();
  return found;
}

/** Compares a one-shot run after a partition was added and one dropped with one after no change. */
function rotate(pair, rows) {
  let n = 0;
  const pass = async (...statements) => {
    await pair.change(...statements);
    return pair.timed(() => pair.sslr());
  };
  return interleaved(pair.lab.runs, {
    plain: () => pass('select txid_current()::text'),
    async rotated() {
      const moved = `insert into orders select id + ${rows}, customer_id, ref, status, total, placed_at, note, attrs from orders_${n}`;
      const timed = await pass(partition(PARTITIONS + n, rows), moved, `drop table orders_${n++}`);
      const sums = await Promise.all(
        ['source', 'target'].map((side) => pair.on(side, 'select sum(id + total)::text from orders')),
      );
      if (sums[0] !== sums[1]) throw new Error('The target differs after the partitions were rotated');
      return timed;
    },
  });
}

function lag(label, large, small, times) {
  return relative(`${label}: p99 lag`, large.p99, { to: ['small', small.p99], times });
}

/** The figures of `measurePlain` at this size, against those for the small table. */
export function plainFigures(large, small, rows) {
  const { used, scanSeconds } = large.inserts;
  return [
    lag('Inserts only', large.inserts, small.inserts, 2),
    figure('Inserts only: scans of the source', used.source / rows, '', { atMost: 0.1, note: `in ${SECONDS} s` }),
    figure('Inserts only: scans of the target', used.target / rows, '', { atMost: 0.1 }),
    relative('Inserts only: source time', used.seconds, { to: ['small', small.inserts.used.seconds], times: 2 }),
    lag('Writes anywhere, inserts and recent rows', large.anywhere, small.anywhere, 4),
    relative('Writes anywhere, all else: longest lag', large.anywhere.slowest, {
      to: ['a scan', scanSeconds],
      times: 2,
    }),
    figure('A new row after the source restarts', large.restart.seconds, 's', { atMost: 10 }),
    figure(`A scan of ${amount(rows)} rows between probes: wall`, scanSeconds, 's'),
  ];
}

export async function measure(lab) {
  const rows = lab.rows * FACTOR;
  const small = await measureSize(lab, SMALL_ROWS);
  const large = await measureSize(lab, rows);
  const { plain, rotated } = large.rotation;
  return [
    ...plainFigures(large, small, rows),
    figure('The same with a uuid key', large.uuid.scanSeconds, 's'),
    lag('Inserts only, uuid key and `updated_at`', large.uuid, small.uuid, 2),
    lag(`One partition of ${PARTITIONS} written`, large.partition, small.partition, 4),
    relative('A partition added and one dropped: source time', rotated.sourceSeconds, {
      to: ['a plain pass', plain.sourceSeconds],
      times: 1.5,
    }),
  ];
}
