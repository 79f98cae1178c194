// What the application feels: pgbench's own throughput and latency, alone and beside each kind of replication.
import fs from 'node:fs';
import path from 'node:path';
import { urlOf } from '../../../test/support/database.js';
import { mustRun } from '../../../test/support/process.js';
import { amount, figure, interleaved, quantile } from '../figures.js';
import { tool } from '../lab.js';
import { subscribe, unsubscribe } from '../peers.js';

export const tools = ['pgbench', 'pg_dump', 'psql'];

/** Its tables take half of the source's cache. */
const SCALE = 4;
const SECONDS = 10;

/** One transaction in a hundred changes any row of the large table, so that sslr has to scan that again and again. */
const scriptFor = (rows) => `\\set id random(1, ${rows})\nupdate orders set total = total + 1 where id = :id;\n`;

export async function underLoad(pair) {
  const { scratch, rows, admin } = pair.lab;
  const dir = fs.mkdtempSync(path.join(scratch.dir, 'pgbench-'));
  const mix = [
    '--builtin=simple-update@9',
    '--builtin=select-only@90',
    `--file=${scratch.write('orders.sql', scriptFor(rows))}@1`,
  ];
  const run = (...args) =>
    mustRun(tool('pgbench'), ['--no-vacuum', '--client=4', ...mix, ...args, urlOf(pair.login('source'))], { cwd: dir });
  await admin.source.sql('checkpoint');
  await run('--time=2');
  const { stdout } = await run(`--time=${SECONDS}`, '--log');
  const lines = fs.readdirSync(dir).flatMap((file) => fs.readFileSync(path.join(dir, file), 'utf8').trim().split('\n'));
  const micros = lines.map((line) => Number(line.split(' ')[2]));
  return { tps: Number(/^tps = ([\d.]+)/m.exec(stdout)[1]), p99: quantile(micros, 0.99) / 1000 };
}

/** A pair whose source has `orders` and the application's tables. */
export async function withApplication(lab) {
  const pair = await lab.orders();
  await mustRun(tool('pgbench'), ['--initialize', `--scale=${SCALE}`, urlOf(pair.login('source'))]);
  return pair;
}

export async function measure(lab) {
  const pair = await withApplication(lab);
  const beside = (settings) => async () => {
    await pair.emptyTarget();
    await pair.sslr();
    return pair.continuously({ throttlePercentage: undefined, ...settings }, () => underLoad(pair));
  };
  const found = await interleaved(lab.runs, {
    Alone: () => underLoad(pair),
    'Beside `sslr -c`': beside({}),
    'Beside `sslr -c` at 200 ms': beside({ waitBetweenJobs: '200ms' }),
    'Beside `sslr -c` at 200 ms, with probes': beside({ waitBetweenJobs: '200ms', probe: true }),
    async 'Beside logical replication'() {
      await pair.emptyTarget();
      await subscribe(pair);
      return underLoad(pair).finally(() => unsubscribe(pair));
    },
  });
  return Object.entries(found).flatMap(([name, { tps, p99 }]) => [
    figure(`${name}: throughput`, tps, 'tps', { note: `${amount((100 * tps) / found.Alone.tps, '%')} of alone` }),
    figure(`${name}: p99 latency`, p99, 'ms'),
  ]);
}
