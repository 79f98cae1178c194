import { connectionOf } from '../config/connection.js';
import { reset } from '../index.js';
import { describeConnection } from '../pg/conninfo.js';
import { about } from '../report/lines.js';
import { reporting } from '../report/reporter.js';
import { printable } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import type { RESET_FLAGS } from './command-flags.js';
import { configure } from './configure.js';
import { confirm } from './confirm.js';
import { printResult } from './output.js';

export async function run(invocation: Invocation<typeof RESET_FLAGS>): Promise<ExitCode> {
  const { flags, log, signal } = invocation;
  const config = await configure(invocation, {}, { needs: ['target'] });
  if (flags.drop && !flags.yes) {
    const tables = config.only?.join(', ') ?? 'every configured table';
    const target = describeConnection(connectionOf(config, 'target'));
    await confirm(`drop sslr's copy of ${tables} in ${target}`, signal);
  }
  const confirmAfterCutover = async () => {
    if (!flags.yes)
      await confirm('undo the cutover, so that the next sync overwrites what was written to the target', signal);
  };
  const result = await reporting({ log }, (onEvent) =>
    reset(config, { signal, onEvent, drop: flags.drop, confirmAfterCutover }),
  );

  const lines: string[] = [];
  for (const { table, dropped, error } of result.tables) {
    if (error !== null) log.error(about(table, error), { table });
    else lines.push(printable(`${table}: ${dropped ? 'dropped' : 'reset; the next pass compares it in full'}`));
  }
  printResult(flags, result, result.tables.length > 0 ? lines : ['There was nothing to reset.']);
  return lines.length === result.tables.length ? EXIT.done : EXIT.failed;
}
