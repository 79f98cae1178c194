import { setTimeout as sleep } from 'node:timers/promises';
import { Session, urlOf } from '../../../test/support/database.js';
import { mustRun } from '../../../test/support/process.js';
import { until } from '../../../test/support/until.js';
import { amount, figure, median, quantile } from '../figures.js';
import { tool } from '../lab.js';
import { subscribe, unsubscribe } from '../peers.js';

export const tools = ['pgbench', 'pg_dump', 'psql'];

const TABLES = ['accounts', 'branches', 'history', 'tellers'].map((name) => `pgbench_${name}`);
/** A counter is kept in the unused `filler` of one row of each. */
const PROBES = { pgbench_tellers: 'tid = 1', pgbench_accounts: 'aid = 1' };
const LOAD_SECONDS = 15;
const MARK_EVERY_MS = 40;
const LOOK_EVERY_MS = 4;
const PATIENCE_MS = 60_000;

const pgbench = (pair, ...args) => mustRun(tool('pgbench'), [...args, urlOf(pair.login('source'))]);

/** Counts up in a row on the source while `isLoaded`, and gives the milliseconds that each number took to arrive. */
async function probe(pair, table, isLoaded) {
  const [source, target] = ['source', 'target'].map((side) => new Session(pair.login(side)));
  const [committed, arrived] = [[], []];
  let marking = true;
  const mark = async () => {
    while (isLoaded()) {
      await source.sql(`update ${table} set filler = '${committed.length + 1}' where ${PROBES[table]}`);
      committed.push(performance.now());
      await sleep(MARK_EVERY_MS);
    }
  };
  const look = async () => {
    while (marking || arrived.length < committed.length) {
      const count = Number(await target.value(`select filler from ${table} where ${PROBES[table]}`));
      while (arrived.length < count) arrived.push(performance.now());
      if (performance.now() - committed[arrived.length] > PATIENCE_MS) throw new Error(`${table} is not being updated`);
      await sleep(LOOK_EVERY_MS);
    }
  };
  try {
    await Promise.all([mark().finally(() => (marking = false)), look()]);
    return committed.map((at, n) => Math.max(0, arrived[n] - at));
  } finally {
    await Promise.all([source.close(), target.close()]);
  }
}

async function underLoad(pair, name, atMost) {
  let loaded = true;
  const load = pgbench(pair, '--no-vacuum', '--client=4', '--rate=200', `--time=${LOAD_SECONDS}`);
  const [{ stdout }, ...lags] = await Promise.all([
    load.finally(() => (loaded = false)),
    ...Object.keys(PROBES).map((table) => probe(pair, table, () => loaded)),
  ]);
  await pair.change();
  await until(() => pair.expectEqual(TABLES).then(() => true));
  const tps = amount(Number(/^tps = ([\d.]+)/m.exec(stdout)[1]));
  return Object.keys(PROBES).flatMap((table, n) => [
    figure(`${name}, \`${table}\`: median`, median(lags[n]), 'ms', { note: `${lags[n].length} commits, ${tps} tps` }),
    figure(`${name}, \`${table}\`: p99`, quantile(lags[n], 0.99), 'ms', { atMost }),
  ]);
}

export async function measure(lab) {
  const pair = await lab.pair();
  await pgbench(pair, '--initialize', `--scale=${Math.ceil(lab.rows / 100_000)}`);
  await pair.sslr();
  const settings = { waitBetweenJobs: '100ms', throttlePercentage: undefined };
  const own = await pair.continuously(settings, () => underLoad(pair, 'sslr', 2000));

  await pair.emptyTarget();
  await pair.change(...Object.entries(PROBES).map(([table, row]) => `update ${table} set filler = '0' where ${row}`));
  try {
    await subscribe(pair);
    return [...own, ...(await underLoad(pair, 'Logical replication'))];
  } finally {
    await unsubscribe(pair);
  }
}
