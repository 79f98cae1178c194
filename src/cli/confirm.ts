import { createInterface } from 'node:readline/promises';
import { SslrError, UsageError } from '../errors.js';
import { printable } from '../report/text.js';

/** Returns only if the user agrees to a step that cannot be undone. Without a terminal, only `--yes` can agree. */
export async function confirm(action: string, signal: AbortSignal): Promise<void> {
  if (!process.stdin.isTTY || !process.stderr.isTTY) {
    throw new UsageError(`This would ${action}, and there is no terminal to ask on`, {
      remedy: 'Add --yes to go ahead.',
    });
  }
  // With `terminal: false` the terminal edits the line itself, and Ctrl-C stays a signal.
  const lines = createInterface({ input: process.stdin, terminal: false, signal });
  process.stderr.write(`This will ${printable(action)}. Go ahead? [y/N] `);
  const answer = await lines[Symbol.asyncIterator]().next();
  lines.close();
  if (answer.done || !/^y(es)?$/i.test(answer.value.trim())) throw new SslrError('Cancelled; nothing was changed.');
}
