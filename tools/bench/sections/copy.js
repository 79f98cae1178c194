import { amount, figure, interleaved, relative } from '../figures.js';
import { createOrders, firstCopy, KEY_KINDS, LABELS } from '../orders.js';
import { bareCopy, dumpAndRestore, pgcopydb, subscribe, unsubscribe } from '../peers.js';

export const DUMP = 'pg_dump | psql';
const LOGICAL = 'logical replication';

export const tools = ['pg_dump', 'psql', 'pgcopydb'];

const FLOOR = 'floor: two bare pipes of binary COPY';

/** The other ways to make a first copy of the pair's table, for `interleaved`. */
export function otherCopies(pair) {
  return {
    [DUMP]: () => firstCopy(pair, dumpAndRestore),
    pgcopydb: () => firstCopy(pair, pgcopydb),
    // The server keeps no account of a sender's time.
    async [LOGICAL]() {
      await pair.emptyTarget();
      try {
        const { seconds } = await pair.timed(() => subscribe(pair));
        await pair.expectEqual();
        return { seconds };
      } finally {
        await unsubscribe(pair);
      }
    },
    [FLOOR]: () => firstCopy(pair, bareCopy),
  };
}

/** Holds sslr's seconds against the times of `otherCopies`. With `charted`, the chart shows them. */
export function copyFigures(seconds, times, { charted } = {}) {
  const peers = [DUMP, 'pgcopydb', LOGICAL];
  const bar = (name) => (charted ? [LABELS.copy, name] : undefined);
  const fastest = Math.min(...peers.map((name) => times[name].seconds));
  const floor = times[FLOOR].seconds;
  return [
    relative('sslr', seconds, { to: [DUMP, times[DUMP].seconds], times: 0.8, bar: bar('sslr') }),
    ...peers.map((name) => {
      const note = times[name].sourceSeconds && `${amount(times[name].sourceSeconds, 's')} of source time`;
      return figure(name, times[name].seconds, 's', { note, bar: bar(name) });
    }),
    figure('sslr against the fastest of these', seconds / fastest, '×', { atMost: 1 }),
    figure(FLOOR, floor, 's', { note: `${amount(floor / times[DUMP].seconds)} × ${DUMP}` }),
  ];
}

export async function measure(lab) {
  const pairs = {};
  for (const key of KEY_KINDS) pairs[key] = await lab.orders(key);
  const own = Object.fromEntries(KEY_KINDS.map((key) => [key, () => firstCopy(pairs[key])]));
  const tiny = await lab.pair();
  await tiny.change(...createOrders({ rows: 10 }));
  const times = await interleaved(lab.runs, { ...own, ...otherCopies(pairs.bigint), tiny: () => firstCopy(tiny) });
  lab.dumpSeconds = times[DUMP].seconds;

  const { seconds, sourceSeconds } = times.bigint;
  const withStart = times[FLOOR].seconds + times.tiny.seconds;
  return [
    ...copyFigures(seconds, times, { charted: true }),
    figure('that floor, and a first copy of ten rows by sslr', withStart, 's', {
      note: `${amount(withStart / times[DUMP].seconds)} × ${DUMP}`,
    }),
    figure('sslr, source time', sourceSeconds, 's'),
    ...KEY_KINDS.slice(1).map((key) =>
      relative(`sslr, ${key} key`, times[key].seconds, { to: ['bigint', seconds], times: 2 }),
    ),
  ];
}
