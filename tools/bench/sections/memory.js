import fs from 'node:fs';
import path from 'node:path';
import { amount, figure, interleaved } from '../figures.js';
import { tool } from '../lab.js';
import { firstCopy, passAfter } from '../orders.js';

export const tools = ['time'];

export const MEMORY_TARGET = { atMost: 150 };

/** Adds the peak resident `megabytes` of the sslr that `work` runs with the options it is handed. */
export async function withPeakMemory(lab, work) {
  const file = path.join(lab.scratch.dir, 'peak');
  const outcome = await work({ under: [tool('time'), '--format=%M', `--output=${file}`] });
  return { ...outcome, megabytes: (Number(fs.readFileSync(file, 'utf8')) * 1024) / 1e6 };
}

/** The peak resident size of an sslr that is still running, in megabytes. It needs Linux. */
export function peakOf({ child }) {
  const [, kilobytes] = /^VmHWM:\s+(\d+)/m.exec(fs.readFileSync(`/proc/${child.pid}/status`, 'utf8'));
  return (Number(kilobytes) * 1024) / 1e6;
}

export function weighedCopy(pair) {
  return withPeakMemory(pair.lab, (options) => firstCopy(pair, () => pair.sslr(['sync'], options)));
}

async function everyRow(pair) {
  await pair.change('update orders set total = total + 1');
  return { updated: pair.lab.rows };
}

export async function measure(lab) {
  const pair = await lab.orders();
  const { copy } = await interleaved(lab.runs, { copy: () => weighedCopy(pair) });
  const changed = await withPeakMemory(lab, (options) => passAfter(pair, everyRow, undefined, options));
  return [
    figure('First copy', copy.megabytes, 'MB', MEMORY_TARGET),
    figure('Every row changed in one transaction', changed.megabytes, 'MB', {
      ...MEMORY_TARGET,
      note: `one run, of ${amount(changed.seconds, 's')}`,
    }),
  ];
}
