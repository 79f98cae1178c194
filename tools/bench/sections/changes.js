import { figure, interleaved, relative } from '../figures.js';
import { CHANGES, firstCopy, KEY_KINDS, LABELS, passAfter } from '../orders.js';
import { dumpAndRestore } from '../peers.js';
import { traffic } from '../queries.js';
import { DUMP } from './copy.js';

export const tools = ['pg_dump', 'psql'];

/** The least that polling by xmin can cost. `active_time` leaves out parallel workers, so there are none. */
async function plainScan(pair) {
  const scan = `select count(*) from orders where xmin::text::bigint > ${await pair.lab.moveSnapshot()}`;
  return pair.timed(async () => void (await pair.on('source', 'set max_parallel_workers_per_gather = 0', scan)));
}

async function measureKey(lab, key) {
  const pair = await lab.orders(key);
  if (lab.dumpSeconds === undefined) {
    const { dump } = await interleaved(lab.runs, { dump: () => firstCopy(pair, dumpAndRestore) });
    lab.dumpSeconds = dump.seconds;
  }
  await firstCopy(pair);
  const times = await interleaved(lab.runs, {
    nothing: () => passAfter(pair, CHANGES.nothing),
    scan: () => plainScan(pair),
    updated: () => passAfter(pair, CHANGES.updated),
    deleted: () => passAfter(pair, CHANGES.deleted),
  });
  const { queries, megabytes } = await passAfter(pair, CHANGES.deleted, (pass) => traffic(pair, pass));
  await lab.dropPairs();
  return { ...times, queries, megabytes };
}

function figuresOf(lab, key, own, bigint) {
  const label = (change, what) => `${LABELS[change]}, ${key} key: ${what}`;
  const first = own === bigint;
  const bar = (change) => (first ? ['A later pass of sslr', LABELS[change]] : undefined);
  const time = (change, field, goal) => {
    const against = first ? goal : { to: ['bigint', bigint[change][field]], times: 2 };
    return relative(label(change, field === 'seconds' ? 'wall' : 'source time'), own[change][field], against);
  };
  const to = [DUMP, lab.dumpSeconds];
  return [
    time('nothing', 'sourceSeconds', { to: ['one scan', own.scan.sourceSeconds], times: 1.3 }),
    figure(label('nothing', 'wall'), own.nothing.seconds, 's', { bar: bar('nothing') }),
    time('updated', 'seconds', { to, times: 0.4, bar: bar('updated') }),
    time('deleted', 'seconds', { to, times: 0.6, bar: bar('deleted') }),
    figure(label('deleted', 'source queries'), own.queries, '', { atMost: first ? 100 : 200 }),
    figure(label('deleted', 'from the source'), own.megabytes, 'MB', { atMost: first ? 3 : 6 }),
  ];
}

export async function measure(lab) {
  const results = {};
  for (const key of KEY_KINDS) results[key] = await measureKey(lab, key);
  return KEY_KINDS.flatMap((key) => figuresOf(lab, key, results[key], results.bigint));
}
