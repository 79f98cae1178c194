import { check, type Finding } from '../index.js';
import { reporting } from '../report/reporter.js';
import { counted, paint, printable } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import type { CHECK_FLAGS } from './command-flags.js';
import { configure } from './configure.js';
import { printResult } from './output.js';

const COLORS = { error: 'red', warning: 'yellow', info: 'dim' } as const;
const INDENT = 9;

function describe({ level, table, message, remedy }: Finding): string[] {
  const label = paint(process.stdout, COLORS[level], level.padEnd(INDENT));
  const line = label + printable(table === null ? message : `${table}: ${message}`);
  return remedy === null ? [line] : [line, ' '.repeat(INDENT) + printable(remedy)];
}

export async function run(invocation: Invocation<typeof CHECK_FLAGS>): Promise<ExitCode> {
  const { flags, log, signal } = invocation;
  const config = await configure(invocation, {}, { quiet: true });
  const { ok, findings } = await reporting({ log }, (onEvent) => check(config, { signal, onEvent }));

  const total = (level: string): string => counted(findings.filter((each) => each.level === level).length, level);
  const verdict = `${ok ? 'Ready to sync' : 'Not ready to sync'}: ${total('error')}, ${total('warning')}.`;
  printResult(flags, { ok, findings }, [...findings.flatMap(describe), '', verdict]);
  return ok ? EXIT.done : EXIT.found;
}
