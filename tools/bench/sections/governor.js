import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../../test/support/until.js';
import { amount, figure } from '../figures.js';
import { createOrders } from '../orders.js';
import { shareOf, withQueryLog, worstShare } from '../queries.js';

const TABLES = ['orders', 'returns'];
const WINDOW_SECONDS = 10;
const POINTS_ALLOWED = 3;
const IDLE = { cap: 10, seconds: 5 };

/** The source always has something new, and no hint defers a scan, so only the governor holds sslr back. */
function scanWithoutPause(pair, settings, takeQueries) {
  return pair.continuously({ ...settings, waitBetweenJobs: '1ms', rescanInterval: '1ms' }, async () => {
    await until(() => takeQueries().length > 0);
    const from = Date.now() / 1000;
    while (Date.now() / 1000 < from + WINDOW_SECONDS + 1) await Promise.all([pair.lab.moveSnapshot(), sleep(10)]);
    const queries = takeQueries();
    return { queries, share: shareOf(queries, from, Date.now() / 1000) };
  });
}

async function underCap(pair, cap, takeQueries) {
  const settings = { throttlePercentage: cap, jobs: 2 };
  await pair.emptyTarget();
  takeQueries();
  const copy = await pair.timed(() => pair.sslr(['sync'], { settings }));
  const copyQueries = takeQueries();
  await pair.expectEqual(TABLES);
  const scans = await scanWithoutPause(pair, settings, takeQueries);
  await pair.expectEqual(TABLES);

  const queries = [...copyQueries, ...scans.queries];
  const longest = queries.reduce((most, { start, end }) => Math.max(most, end - start), 0);
  const atMost = cap + POINTS_ALLOWED;
  return [
    figure(`Cap ${cap}%: share of a first copy`, (100 * copy.sourceSeconds) / copy.seconds, '%', {
      atMost,
      note: `of ${amount(copy.seconds, 's')}`,
    }),
    figure(`Cap ${cap}%: share of scans without pause`, scans.share, '%', { atMost }),
    figure(`Cap ${cap}%: worst ${WINDOW_SECONDS} s`, worstShare(queries, WINDOW_SECONDS), '%', { atMost }),
    figure(`Cap ${cap}%: longest query`, longest * 1000, 'ms', { atMost: 300 }),
  ];
}

/** The large tables appear while sslr waits between two cycles. */
async function afterIdling(pair, takeQueries) {
  const move = (from, to) => TABLES.map((table) => `alter table ${from}.${table} set schema ${to}`);
  const arrived = (table) => pair.on('target', `select to_regclass('${table}') is not null`);
  await pair.emptyTarget();
  await pair.change('create schema later', ...move('public', 'later'), 'create table first (id int primary key)');
  const settings = { throttlePercentage: IDLE.cap, jobs: 2, waitBetweenJobs: `${IDLE.seconds}s` };
  const queries = await pair.continuously(settings, async () => {
    await until(() => arrived('first'));
    await pair.change(...move('later', 'public'));
    takeQueries();
    for (const table of TABLES) await until(() => arrived(table), { interval: 500, timeout: 600_000 });
    return takeQueries();
  });
  await pair.expectEqual(TABLES);
  const label = `Cap ${IDLE.cap}%: worst ${WINDOW_SECONDS} s after ${IDLE.seconds} s of idling`;
  return figure(label, worstShare(queries, WINDOW_SECONDS), '%', { atMost: IDLE.cap + POINTS_ALLOWED });
}

export async function measure(lab) {
  const pair = await lab.pair();
  await Promise.all(TABLES.map((table) => pair.change(...createOrders({ table, rows: Math.ceil(lab.rows / 2) }))));
  return withQueryLog(lab, async (takeQueries) => {
    const figures = [];
    for (const cap of [10, 25, 75]) figures.push(...(await underCap(pair, cap, takeQueries)));
    return [...figures, await afterIdling(pair, takeQueries)];
  });
}
