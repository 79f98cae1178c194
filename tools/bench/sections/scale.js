import { amount, figure, interleaved } from '../figures.js';
import { CHANGES, createOrders, firstCopy, LABELS, passAfter } from '../orders.js';
import { copyFigures, otherCopies, tools as copyTools } from './copy.js';
import { MEMORY_TARGET, weighedCopy, withPeakMemory } from './memory.js';

export const tools = ['time', ...copyTools];

const FACTOR = 10;

export async function measure(lab) {
  const small = await lab.orders();
  const base = await interleaved(lab.runs, {
    copy: () => firstCopy(small),
    deleted: () => passAfter(small, CHANGES.deleted),
  });
  await lab.dropPairs();

  const rows = lab.rows * FACTOR;
  const pair = await lab.pair();
  await pair.change(...createOrders({ rows }));
  const others = await interleaved(1, otherCopies(pair));
  const large = {
    copy: await weighedCopy(pair),
    deleted: await withPeakMemory(lab, (options) => passAfter(pair, CHANGES.deleted, undefined, options)),
  };
  const growth = Object.entries(large).flatMap(([step, { seconds, megabytes }]) => {
    const label = `${LABELS[step]}, ${amount(rows)} rows`;
    const [perRow, before] = [seconds / rows, base[step].seconds / lab.rows].map((time) => amount(time * 1e6, 'µs'));
    return [
      figure(`${label}: time per row`, seconds / FACTOR / base[step].seconds, '×', {
        atMost: 1.3,
        note: `${perRow} against ${before}`,
      }),
      figure(`${label}: peak memory`, megabytes, 'MB', MEMORY_TARGET),
    ];
  });
  return [...copyFigures(large.copy.seconds, others), ...growth];
}
