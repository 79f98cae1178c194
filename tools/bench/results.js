// The saved figures, and the parts of the manual that are made from them.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { format, resolveConfig } from 'prettier';
import { checkout } from '../../test/support/binaries.js';
import { chart } from './chart.js';
import { amount, manualTable } from './figures.js';

export const RESULTS = path.join(checkout, 'tools', 'bench', 'results.json');
const PAGE = path.join(checkout, 'docs', 'performance.md');
const CHART = 'performance.svg';

async function writeFormatted(file, content) {
  fs.writeFileSync(file, await format(content, { ...(await resolveConfig(PAGE)), filepath: file }));
}

function read(file) {
  return fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, 'utf8')) : {};
}

export async function hardwareOf(lab) {
  const [postgres] = (await lab.admin.source.value('show server_version')).split(' ');
  const machine = `${os.availableParallelism()} cores (${os.cpus()[0].model}), ${Math.round(os.totalmem() / 2 ** 30)} GiB`;
  return `${machine}, ${os.type()}, PostgreSQL ${postgres}, Node.js ${process.versions.node}`;
}

/** Replaces one section's results, and keeps the others. */
export function save(file, section, result) {
  return writeFormatted(file, JSON.stringify({ ...read(file), [section]: result }));
}

export async function writePage(file) {
  const results = read(file);
  const all = Object.values(results);
  if (all.length === 0) throw new Error(`${file} holds no results. Run the benchmark first.`);
  const distinct = (describe) => [...new Set(all.map(describe))].sort().join('; ');
  const setting = distinct(({ rows, runs }) => `\`--rows ${rows} --runs ${runs}\``);
  const blocks = {
    hardware: `Measured on ${distinct(({ date }) => date)} with ${setting}: ${distinct(({ hardware }) => hardware)}.`,
    ...Object.fromEntries(Object.entries(results).map(([section, { figures }]) => [section, manualTable(figures)])),
  };
  if (results.copy) {
    const title = `Wall time for ${amount(results.copy.rows)} rows (shorter is better)`;
    const drawn = [results.copy, results.changes].filter((result) => result?.rows === results.copy.rows);
    const figures = drawn.flatMap((result) => result.figures);
    fs.writeFileSync(path.join(path.dirname(PAGE), CHART), chart(title, figures));
    blocks.chart = `![${title}](${CHART})`;
  }

  let page = fs.readFileSync(PAGE, 'utf8');
  for (const [name, block] of Object.entries(blocks)) {
    const marked = new RegExp(`(<!-- bench:${name} -->).*?(<!-- /bench -->)`, 's');
    if (!marked.test(page)) throw new Error(`${PAGE} has no <!-- bench:${name} --> marker`);
    page = page.replace(marked, (_, open, close) => [open, block, close].join('\n\n'));
  }
  await writeFormatted(PAGE, page);
}
