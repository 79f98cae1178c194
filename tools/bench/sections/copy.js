import { amount, figure, interleaved, relative } from '../figures.js';
import { firstCopy, KEY_KINDS, LABELS } from '../orders.js';
import { dumpAndRestore, pgcopydb, subscribe, unsubscribe } from '../peers.js';

export const DUMP = 'pg_dump | psql';
const LOGICAL = 'logical replication';

export const tools = ['pg_dump', 'psql', 'pgcopydb'];

export async function measure(lab) {
  const pairs = {};
  for (const key of KEY_KINDS) pairs[key] = await lab.orders(key);
  const peers = {
    [DUMP]: () => firstCopy(pairs.bigint, dumpAndRestore),
    pgcopydb: () => firstCopy(pairs.bigint, pgcopydb),
    // The server keeps no account of a sender's time.
    async [LOGICAL]() {
      await pairs.bigint.emptyTarget();
      try {
        const { seconds } = await pairs.bigint.timed(() => subscribe(pairs.bigint));
        await pairs.bigint.expectEqual();
        return { seconds };
      } finally {
        await unsubscribe(pairs.bigint);
      }
    },
  };
  const own = Object.fromEntries(KEY_KINDS.map((key) => [key, () => firstCopy(pairs[key])]));
  const times = await interleaved(lab.runs, { ...own, ...peers });
  lab.dumpSeconds = times[DUMP].seconds;

  const { seconds, sourceSeconds } = times.bigint;
  const fastest = Math.min(...Object.keys(peers).map((name) => times[name].seconds));
  return [
    relative('sslr', seconds, { to: [DUMP, lab.dumpSeconds], times: 0.9, bar: [LABELS.copy, 'sslr'] }),
    ...Object.keys(peers).map((name) => {
      const note = times[name].sourceSeconds && `${amount(times[name].sourceSeconds, 's')} of source time`;
      return figure(name, times[name].seconds, 's', { note, bar: [LABELS.copy, name] });
    }),
    figure('sslr against the fastest of these', seconds / fastest, '×', { atMost: 1 }),
    figure('sslr, source time', sourceSeconds, 's'),
    ...KEY_KINDS.slice(1).map((key) =>
      relative(`sslr, ${key} key`, times[key].seconds, { to: ['bigint', seconds], times: 2 }),
    ),
  ];
}
