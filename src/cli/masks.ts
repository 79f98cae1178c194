import { existsSync } from 'node:fs';
import { suggestedRules } from '../commands/masks/masks.js';
import type { Preview } from '../commands/masks/preview.js';
import { DEFAULT_FILE } from '../config/load.js';
import { findPgsyncFile, loadPgsyncFile } from '../config/pgsync.js';
import { needsSecret } from '../config/rule-types.js';
import { inline } from '../config/template.js';
import { masks, type Config, type MasksResult, type PersonalColumn } from '../index.js';
import { layOut, shorten } from '../report/columns.js';
import { reporting } from '../report/reporter.js';
import { counted, printable } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import type { MASKS_FLAGS } from './command-flags.js';
import { configure, overridesOf } from './configure.js';
import { printResult } from './output.js';

const CELL_WIDTH = 48;

/** Reads sslr.json, or else the .pgsync.yml that a pull would read. Where neither lists tables, all are looked at. */
async function load(invocation: Invocation<typeof MASKS_FLAGS>): Promise<Config> {
  const { flags, operands, signal } = invocation;
  const theirs = await findPgsyncFile({ file: flags.config, db: flags.db });
  if (theirs === undefined) {
    const hasFile = flags.config !== undefined || existsSync(DEFAULT_FILE);
    return configure(invocation, hasFile ? {} : { tables: ['*.*'] }, { needs: ['source'] });
  }
  const config = await loadPgsyncFile(theirs, overridesOf(invocation), { needs: ['source'], signal });
  for (const warning of config.warnings) invocation.log.warn(warning);
  // To pgsync a bare name means the table in every schema.
  const exclude = operands.length > 0 ? [] : config.exclude.map((name) => (name.includes('.') ? name : `*.${name}`));
  return {
    ...config,
    exclude,
    tables: (config.schemas.length > 0 ? config.schemas : ['*']).map((schema) => `${schema}.*`),
  };
}

/** A line for each column, with its rule and the reason. What is JSON on one line is YAML too. */
export function ruleEntries(columns: readonly PersonalColumn[], isYaml: boolean): string[] {
  return suggestedRules(columns).map(([key, rule], at) =>
    printable(`${JSON.stringify(key)}: ${inline(rule)}${isYaml ? ' #' : ', //'} ${columns[at]?.reason}`),
  );
}

function ruleLines({ columns }: MasksResult, isYaml: boolean): string[] {
  const lines = ruleEntries(columns, isYaml).map((line) => `  ${line}`);
  return lines.length === 0 ? [] : isYaml ? ['data_rules:', ...lines] : ['"dataRules": {', ...lines, '},'];
}

function previewLines({ table, columns, rows }: Preview): string[] {
  const cells = columns.map((title, at) => ({
    title: printable(title),
    cell: (row: Preview['rows'][number]) => shorten(row[at] ?? 'NULL', CELL_WIDTH),
  }));
  // A line may wrap, as no column should be dropped for want of room.
  return ['', printable(table), ...layOut(process.stdout, cells, rows, Infinity)];
}

export async function run(invocation: Invocation<typeof MASKS_FLAGS>): Promise<ExitCode> {
  const { flags, log, signal } = invocation;
  const config = await load(invocation);
  const result = await reporting({ log }, (onEvent) => masks(config, { preview: flags.preview, signal, onEvent }));
  const isYaml = config.fromPgsync === true;
  printResult(flags, result, [...ruleLines(result, isYaml), ...(result.preview ?? []).flatMap(previewLines)]);

  const { columns } = result;
  if (columns.length === 0) log.info('No column without a rule looks personal');
  else
    log.info(
      `Found ${counted(columns.length, 'column')} to hide. Add the rules to the config, or "untouched" for one that may stay`,
    );
  if (!config.maskSecret && columns.some(({ rule }) => needsSecret(rule)))
    log.info(
      `These rules need a secret too: ${isYaml ? 'mask_secret: ${MASK_SECRET}' : '"maskSecret": "${MASK_SECRET}"'}`,
    );
  return columns.length === 0 ? EXIT.done : EXIT.found;
}
