import { mustRun, SSLR } from '../../../test/support/process.js';
import { figure, interleaved } from '../figures.js';
import { createOrders, firstCopy } from '../orders.js';

async function node(...args) {
  const start = performance.now();
  await mustRun(process.execPath, args);
  return { ms: performance.now() - start };
}

function untilFirstByte(pair) {
  return pair.proxied(0, async ({ source, target }) => {
    const start = performance.now();
    let ms;
    source.onData = target.onData = () => (ms ??= performance.now() - start);
    await pair.sslr();
    return { ms, wholeMs: performance.now() - start };
  });
}

export async function measure(lab) {
  const pair = await lab.pair();
  await pair.change(...createOrders({ rows: 10 }));
  await firstCopy(pair);
  // These are short and noisy, so they get more runs.
  const { bare, version, sync } = await interleaved(lab.runs * 3, {
    bare: () => node('-e', ''),
    version: () => node(SSLR, '--version'),
    sync: () => untilFirstByte(pair),
  });
  await pair.expectEqual();
  return [
    figure('Node.js alone', bare.ms, 'ms'),
    figure('`sslr --version`', version.ms, 'ms', { atMost: 250 }),
    figure('`sslr sync`, until its first byte to a server', sync.ms, 'ms', { atMost: 250 }),
    figure('`sslr sync`, a whole sync of ten rows', sync.wholeMs, 'ms'),
  ];
}
