import { randomInt } from 'node:crypto';
import { Worker } from 'node:worker_threads';
import yargs from 'yargs';

const options = yargs(process.argv.slice(2))
  .scriptName('npm run model --')
  .usage('$0 [--cases N] [--seed N]\n\nRuns sslr on random tables and histories, and judges every pass by a model.')
  .option('cases', { type: 'number', default: 500, describe: 'How many cases to run' })
  .option('seconds', { type: 'number', describe: 'Stop sooner, after the batches in which this time is up' })
  .option('seed', { type: 'number', describe: 'Fixes the cases (default: random)' })
  .option('case', { type: 'number', describe: 'Run only the case of this number, and shrink it if it fails' })
  .option('keep-going', { type: 'boolean', describe: 'Shrink nothing, and count the failures by kind' })
  .option('build', { type: 'string', describe: 'Try the build of the checkout in this directory' })
  .option('workers', { type: 'number', default: 2, describe: 'Threads, each with two servers of its own' })
  .option('shrink-seconds', { type: 'number', default: 90, describe: 'Stop shrinking after this time' })
  .check(({ seed = 1, cases, case: only = 1, workers, seconds = 1, shrinkSeconds }) => {
    const counts = [cases, only, workers].every((number) => Number.isInteger(number) && number > 0);
    return (
      (Number.isInteger(seed) && counts && seconds > 0 && shrinkSeconds >= 0) ||
      'Give whole numbers, and counts above 0.'
    );
  })
  .strict()
  .version(false)
  .parseSync();

const { seed = randomInt(1e9), seconds = Infinity, cases, case: only, keepGoing, build, shrinkSeconds } = options;
const started = Date.now();
const elapsed = () => `${((Date.now() - started) / 1000).toFixed(0)} s`;
const workers = [];
let done = 0;

/** Resolves to the worker's report. Without --keep-going, the first failure stops the other workers. */
function runShare(share) {
  const workerData = { seed, cases, only, keepGoing, build, shrinkSeconds, share };
  const worker = new Worker(new URL('worker.js', import.meta.url), { workerData });
  workers.push(worker);
  return new Promise((resolve, reject) => {
    worker.on('error', reject);
    worker.on('message', ({ batch, report }) => {
      if (report) return resolve(report);
      done += batch.cases;
      if (done % 100 === 0) console.error(`${done} cases, ${elapsed()}`);
      if (Date.now() - started > 1000 * seconds) worker.postMessage('stop');
      if (!batch.failed || keepGoing) return;
      console.error('A case failed. Shrinking it');
      for (const other of workers) if (other !== worker) other.postMessage('stop');
    });
  });
}

function printTable(title, rows) {
  console.log(title);
  for (const [name, count] of rows) console.log(`${String(count).padStart(8)}  ${name}`);
}

function printKinds(failures) {
  const kinds = [...new Set(failures.map(({ kind }) => kind))].sort();
  const rows = kinds.map((kind) => {
    const same = failures.filter((failure) => failure.kind === kind);
    const shortest = same.toSorted((a, b) => a.text.length - b.text.length).slice(0, 3);
    return [`${kind}; try --case ${shortest.map(({ number }) => number).join(' or ')}`, same.length];
  });
  printTable('Failures', rows);
}

console.error(`Seed ${seed}`);
const of = only ? 1 : options.workers;
const reports = await Promise.all(Array.from({ length: of }, (_, index) => runShare({ index, of })));
const failures = reports.flatMap((report) => report.failures).sort((a, b) => a.number - b.number);

if (failures.length > 0 && !keepGoing) {
  console.log(failures[0].text);
} else {
  const names = [...new Set(reports.flatMap(({ counts }) => Object.keys(counts)))].sort();
  const total = (name) => reports.reduce((sum, { counts }) => sum + (counts[name] ?? 0), 0);
  printTable(
    'What happened',
    names.map((name) => [name, total(name)]),
  );
  if (failures.length > 0) printKinds(failures);
  console.log(`Seed ${seed}: ${done} cases, ${elapsed()}; ${failures.length} broke a promise`);
}
if (failures.length > 0) process.exitCode = 1;
