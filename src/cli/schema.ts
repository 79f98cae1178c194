import { UsageError } from '../errors.js';
import { schema } from '../index.js';
import { reporting } from '../report/reporter.js';
import { counted, printable } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import type { SCHEMA_FLAGS } from './command-flags.js';
import { configure, directed } from './configure.js';
import { printResult } from './output.js';

/** A file gets the SQL to the letter. A terminal gets no character that could move its cursor. */
function shown(sql: string): string {
  return process.stdout.isTTY ? sql.replace(/[^\n\t]+/g, printable) : sql;
}

export async function run(invocation: Invocation<typeof SCHEMA_FLAGS>): Promise<ExitCode> {
  const { flags, operands, log, signal } = invocation;
  const { apply, full, roles } = flags;
  const wholeDatabase = full === true || roles === true;
  if (wholeDatabase && operands.length > 0)
    throw new UsageError('--full and --roles cover the whole database', { remedy: 'Name no tables with them.' });
  const config = directed(await configure(invocation, wholeDatabase ? { only: ['*.*'] } : {}), flags, true);
  const result = await reporting({ log }, (onEvent) => schema(config, { signal, onEvent, apply, full, roles }));

  printResult(flags, result, apply ? [] : result.statements.map((sql) => `${shown(sql)};`));
  if (apply) log.info(`Ran ${counted(result.statements.length, 'statement')} on the target`);
  else if (result.statements.length === 0) log.info('The target needs nothing');
  return EXIT.done;
}
