import { figure, interleaved } from '../figures.js';
import { firstCopy, scattered } from '../orders.js';
import { traffic } from '../queries.js';

const DAMAGED = 100;

export async function measure(lab) {
  const pair = await lab.orders();
  await firstCopy(pair);
  const repair = async (measured) => {
    await pair.on('target', `update orders set total = total + 1 where ${scattered(DAMAGED)}`);
    const outcome = await measured(() => pair.sslr(['verify', '--repair']));
    const { different } = outcome.tables[0];
    if (different !== DAMAGED) throw new Error(`sslr found ${different} altered rows, not ${DAMAGED}`);
    await pair.expectEqual();
    return outcome;
  };
  const { timed } = await interleaved(lab.runs, { timed: () => repair((work) => pair.timed(work)) });
  const { queries, megabytes } = await repair((work) => traffic(pair, work));
  return [
    figure('Wall', timed.seconds, 's'),
    figure('Source time', timed.sourceSeconds, 's'),
    figure('Source queries', queries, ''),
    figure('From the source', megabytes, 'MB'),
  ];
}
