// Replicates a small shop between two throwaway servers while it trades, and shows that both sides end equal.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { startCluster } from '../test/support/cluster.js';
import { createPair } from '../test/support/pair.js';
import { until } from '../test/support/until.js';

const TABLES = ['customers', 'products', 'orders', 'order_lines'];
const TRADES = 300;

function step(text) {
  console.log(`\n== ${text}`);
}

function startVisibly(db, args) {
  console.log(`$ ${['sslr', ...args].join(' ')}`);
  const run = db.spawn(args);
  for (const stream of [run.child.stdout, run.child.stderr]) stream.on('data', (text) => process.stdout.write(text));
  return run;
}

async function succeed(exited) {
  const { code, signal } = await exited;
  if (code !== 0) throw new Error(`sslr ended with ${code ?? signal}`);
}

async function showEqual(db) {
  for (const table of TABLES) {
    await db.expectEqual(table);
    const rows = String(await db.target.count(table));
    console.log(`${table.padEnd(12)} ${rows.padStart(6)} rows, equal in every value`);
  }
}

async function demonstrate(db) {
  step("sslr's source role can only SELECT");
  const reader = db.source.session(db.reader);
  const refusal = await reader.sql('delete from orders').catch((error) => error);
  if (!(refusal instanceof Error)) throw new Error('The source role could write');
  console.log(`delete from orders -> ${refusal.message}`);

  step('The first copy');
  await succeed(startVisibly(db, ['sync']).exited);

  step(`Following ${TRADES} transactions that insert, update and delete`);
  const follower = startVisibly(db, ['sync', '--continuous']);
  for (let trade = 0; trade < TRADES; trade++) {
    await db.source.sql('call trade()');
    await sleep(10);
  }
  const caughtUp = () => Promise.all(TABLES.map((table) => db.expectEqual(table)));
  await until(() => follower.code !== undefined || caughtUp(), { interval: 500 });
  await succeed(follower.stop('SIGINT'));

  step('sslr compares the two sides');
  await succeed(startVisibly(db, ['verify']).exited);

  step('So does the demo, by reading every row of both');
  await showEqual(db);
}

step('Starting two PostgreSQL servers, and filling a shop on the first');
const [source, target] = await Promise.all([startCluster(), startCluster()]);
const db = await createPair(
  { source, target },
  {
    source: fs.readFileSync(new URL('demo.sql', import.meta.url), 'utf8'),
    config: { tables: TABLES, waitBetweenJobs: '1s' },
  },
);
console.log(`PostgreSQL ${await db.source.version()}: the source on port ${source.port}, the target on ${target.port}`);
try {
  await demonstrate(db);
} finally {
  await db.close({ drop: false });
  await Promise.all([source.destroy(), target.destroy()]);
}
step('Both servers are stopped and their files removed');
