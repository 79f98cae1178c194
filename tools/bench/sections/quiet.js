import { figure, median } from '../figures.js';
import { withQueryLog } from '../queries.js';
import { manyTables } from './tables.js';

const PAUSE_MS = 300;

/**
 * Runs cycles, and gives the medians for those before which the snapshot had moved and for the others. The command
 * line is silent about a quiet cycle, so this listens to the library.
 */
async function cycles(pair, { tables, runs, takeQueries = () => [] }) {
  const { loadConfig, sync } = await import('../../../dist/index.js');
  const config = await loadConfig(pair.config({ waitBetweenJobs: `${PAUSE_MS}ms` }));
  const stop = new AbortController();
  const seen = [];
  const moves = [];
  let last;
  const onEvent = ({ type, result }) => {
    if (type !== 'cycle') return;
    const seconds = (performance.now() - last - PAUSE_MS) / 1000;
    const passed = result.tables.filter(({ error }) => error === null).length;
    seen.push({ seconds, passed, queries: takeQueries().length, moved: seen.length % 2 === 1 });
    if (seen.length > 2 * runs) stop.abort();
    else if (seen.length % 2 === 1) moves.push(pair.lab.moveSnapshot());
    last = performance.now();
  };
  await sync(config, { continuous: true, signal: stop.signal, onEvent });
  await Promise.all(moves);

  // The first cycle also connects.
  const steady = seen.slice(1);
  if (steady.some(({ passed }) => passed !== tables)) throw new Error(`A cycle did not cover all ${tables} tables`);
  return (moved, field) => median(steady.filter((cycle) => cycle.moved === moved).map((cycle) => cycle[field]));
}

export async function measure(lab) {
  const { pair, names } = await manyTables(lab, 1000);
  await pair.sslr();

  const timed = await cycles(pair, { tables: names.length, runs: lab.runs });
  const counted = await withQueryLog(lab, (takeQueries) =>
    cycles(pair, { tables: names.length, runs: 1, takeQueries }),
  );
  await pair.expectEqual(names);
  return [
    ...[false, true].flatMap((moved) => {
      const label = `A cycle, snapshot ${moved ? 'moved' : 'unmoved'}`;
      return [
        figure(`${label}: wall`, timed(moved, 'seconds'), 's', { atMost: 1 }),
        figure(`${label}: source queries`, counted(moved, 'queries'), '', { atMost: 20 }),
      ];
    }),
  ];
}
