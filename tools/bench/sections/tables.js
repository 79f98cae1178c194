// Thousands of small tables: their first copy, and the memory that they take.
import { until } from '../../../test/support/until.js';
import { amount, figure, interleaved, relative } from '../figures.js';
import { dumpAndRestore } from '../peers.js';
import { DUMP } from './copy.js';
import { MEMORY_TARGET, peakOf, withPeakMemory } from './memory.js';

export const tools = ['pg_dump', 'psql', 'time'];

const CYCLES = 8;

/** A pair whose source has so many tables of 100 rows. `more` is SQL for further columns, which stay NULL. */
export async function manyTables(lab, count, more = '') {
  const names = Array.from({ length: count }, (_, n) => `small_${n}`);
  const pair = await lab.pair();
  const create = (name) => `create table ${name} (id int primary key, label text${more});
    insert into ${name} select n, md5('${name}' || n) from generate_series(1, 100) n`;
  await pair.change('set synchronous_commit = off', ...names.map(create));
  return { pair, names };
}

async function timeFirstCopy(lab) {
  const { pair, names } = await manyTables(lab, 1000);
  const timed = (copy) => async () => {
    await pair.emptyTarget();
    const outcome = await pair.timed(copy);
    await pair.expectEqual(names);
    return outcome;
  };
  const { own, dump } = await interleaved(lab.runs, {
    own: timed(() => pair.sslr()),
    dump: timed(() => dumpAndRestore(pair)),
  });
  return [
    relative('First copy of 1,000 tables', own.seconds, { to: [DUMP, dump.seconds], times: 1 }),
    figure(DUMP, dump.seconds, 's'),
  ];
}

async function weigh(lab) {
  const { pair, names } = await manyTables(lab, 5000, ', a int, b timestamptz, c numeric, d jsonb, e uuid, f bool');
  const copy = await withPeakMemory(lab, (options) => pair.timed(() => pair.sslr(['sync'], options)));
  const following = await pair.continuously({ waitBetweenJobs: '200ms' }, async (daemon) => {
    for (const name of names.slice(0, CYCLES)) {
      await pair.change(`update ${name} set a = 1`);
      await until(() => pair.on('target', `select bool_and(a = 1) from ${name}`), { timeout: 120_000, interval: 200 });
    }
    return peakOf(daemon);
  });
  await pair.expectEqual(names.filter((_, n) => n < CYCLES || n % 50 === 0));
  return [
    figure('5,000 tables, first copy: peak memory', copy.megabytes, 'MB', {
      ...MEMORY_TARGET,
      note: `one run, of ${amount(copy.seconds, 's')}`,
    }),
    figure(`5,000 tables, ${CYCLES} cycles with a change: peak memory`, following, 'MB', MEMORY_TARGET),
  ];
}

export async function measure(lab) {
  return [...(await timeFirstCopy(lab)), ...(await weigh(lab))];
}
