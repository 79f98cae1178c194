import { randomInt } from 'node:crypto';
import yargs from 'yargs';
import { torture } from './torture.js';

const options = yargs(process.argv.slice(2))
  .scriptName('npm run torture --')
  .usage(
    '$0 [--seed N] [--faults N] [--seconds N]\n\nRuns sslr -c under random writers and faults, on private servers.',
  )
  .option('seed', { type: 'number', describe: 'Fixes the choices, though not their timing (default: random)' })
  .option('faults', { type: 'number', describe: 'Stop after this many faults (default: 100, without --seconds)' })
  .option('seconds', { type: 'number', describe: 'Stop after the round in which this time is up' })
  .option('probes', { type: 'boolean', describe: 'Probe in every life of sslr -c (default: in half of them)' })
  .option('verbose', { type: 'boolean', describe: 'Show each fault, and what sslr says' })
  .check(({ seed = 1, faults = 1, seconds = 1 }) => {
    return (Number.isInteger(seed) && faults > 0 && seconds > 0) || '--seed is a whole number; the others are above 0.';
  })
  .strict()
  .version(false)
  .parseSync();

const { seed = randomInt(1e9), seconds, faults = seconds === undefined ? 100 : undefined } = options;
const progress = (report) => `${report.faults} faults, ${report.rounds} comparisons, ${report.seconds.toFixed(0)} s`;
const list = (counts) =>
  Object.keys(counts)
    .sort()
    .map((name) => `${String(counts[name]).padStart(8)}  ${name}`)
    .join('\n');

try {
  console.error(`Seed ${seed}`);
  const log = options.verbose ? console.error : undefined;
  const report = await torture({
    seed,
    faults,
    seconds,
    probeShare: options.probes ? 1 : undefined,
    log,
    onRound: (soFar) => console.error(progress(soFar)),
  });
  console.log(`Rounds\n${list(report.jobs)}\nFaults\n${list(report.struck)}\nOn the source\n${list(report.written)}`);
  console.log(`Seed ${seed}: ${progress(report)}; no row different`);
} catch (error) {
  console.error(error.message);
  for (let cause = error.cause?.cause; cause; cause = cause.cause) console.error(cause.message);
  process.exitCode = 1;
}
