// Memory over an hour of `sslr -c`, under writes that keep its probes and scans at work.
import { setTimeout as sleep } from 'node:timers/promises';
import { urlOf } from '../../../test/support/database.js';
import { mustRun } from '../../../test/support/process.js';
import { figure } from '../figures.js';
import { tool } from '../lab.js';
import { MEMORY_TARGET, peakOf } from './memory.js';

export const tools = ['pgbench'];

const MINUTES = 60;
const EARLY_MINUTES = 5;

const SETTINGS = { probe: true, waitBetweenJobs: '200ms', throttlePercentage: 10 };

export async function measure(lab) {
  const pair = await lab.orders('uuid');
  const url = urlOf(pair.login('source'));
  await mustRun(tool('pgbench'), ['--initialize', url]);
  await pair.sslr();
  const anywhere = lab.scratch.write(
    'anywhere.sql',
    `\\set n random(1, ${lab.rows})\nupdate orders set total = total + 1 where ref = md5(:n::text)::uuid;\n`,
  );
  const load = ['--no-vacuum', '--rate=10', `--time=${60 * MINUTES}`, '--builtin=tpcb-like', `--file=${anywhere}`, url];
  const [early, late] = await pair.continuously(SETTINGS, (daemon) =>
    Promise.all([
      sleep(60_000 * EARLY_MINUTES).then(() => peakOf(daemon)),
      mustRun(tool('pgbench'), load).then(() => peakOf(daemon)),
    ]),
  );
  await pair.sslr();
  await pair.expectEqual(['orders', 'pgbench_accounts', 'pgbench_history']);
  return [
    figure(`\`-c\`: peak after ${EARLY_MINUTES} minutes`, early, 'MB', MEMORY_TARGET),
    figure(`\`-c\`: peak after ${MINUTES} minutes`, late, 'MB', MEMORY_TARGET),
  ];
}
