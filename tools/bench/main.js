import { parseArgs } from 'node:util';
import { amount, table } from './figures.js';
import { Lab, tool } from './lab.js';
import { hardwareOf, RESULTS, save, writePage } from './results.js';

const USUAL =
  'copy masks changes repair memory startup governor latency tables quiet freshness scale probes application cache'.split(
    ' ',
  );
/** These take long, and run only where they are named. */
const LONG = ['fifty', 'hour'];
const SECTIONS = [...USUAL, ...LONG];
const ROWS = 1_000_000;

const USAGE = `Usage: npm run bench -- [options]

  --only a,b      Sections to run: ${USUAL.join(', ')}
                  and, only if named, ${LONG.join(', ')}
  --rows N        Rows in the table (${ROWS}). Figures for another size are saved only with --results
  --runs N        Runs that a median is taken of (3)
  --results FILE  Where figures are saved (tools/bench/results.json)
  --write         Rewrite docs/performance.md and its chart from the saved figures. Measures only what --only names`;

function readOptions() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }];
  const { values } = parseArgs({
    options: { only: text, rows: text, runs: text, results: text, write: flag, help: flag },
  });
  const whole = (name, fallback, least) => {
    const value = Number(values[name] ?? fallback);
    if (!Number.isInteger(value) || value < least) throw new Error(`--${name} must be a whole number from ${least} up`);
    return value;
  };
  const runs = whole('runs', 3, 1);
  // Each run deletes 1,000 rows, and some sections make two.
  const rows = whole('rows', ROWS, 5000 * runs);
  const only = values.only?.split(',') ?? (values.write ? [] : USUAL);
  const unknown = only.find((name) => !SECTIONS.includes(name));
  if (unknown !== undefined) throw new Error(`There is no section "${unknown}". There are: ${SECTIONS.join(', ')}`);
  return { ...values, only, rows, runs, saveTo: values.results ?? (rows === ROWS ? RESULTS : undefined) };
}

/** A section that fails does not cost the others their run. A missed goal is a figure, and no failure. */
async function measure({ only, rows, runs, saveTo }) {
  const sections = await Promise.all(only.map((name) => import(`./sections/${name}.js`)));
  for (const name of sections.flatMap(({ tools = [] }) => tools)) tool(name);
  const lab = new Lab({ rows, runs });
  try {
    await lab.start();
    const setting = { date: new Date().toISOString().slice(0, 10), hardware: await hardwareOf(lab), rows, runs };
    console.log(`${amount(rows)} rows, medians of ${runs}, on ${setting.hardware}`);
    for (const [n, name] of only.entries()) {
      const start = performance.now();
      console.log(`\n## ${name}\n`);
      try {
        const figures = await sections[n].measure(lab);
        console.log(`${table(figures)}\n\nTook ${amount((performance.now() - start) / 1000, 's')}.`);
        if (saveTo) await save(saveTo, name, { ...setting, figures });
      } catch (error) {
        console.error(error);
        process.exitCode = 1;
      }
      await lab.dropPairs();
    }
  } finally {
    await lab.close();
  }
}

try {
  const options = readOptions();
  if (options.help) console.log(USAGE);
  else {
    if (options.only.length > 0) await measure(options);
    if (options.write) await writePage(options.results ?? RESULTS);
  }
} catch (error) {
  console.error(`bench: ${error.message}`);
  process.exitCode = 1;
}
