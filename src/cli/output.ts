import { ConfigFaults } from '../config/faults.js';
import { explain, SslrError } from '../errors.js';
import type { Log } from '../report/log.js';
import { toJson } from '../report/text.js';

/** Writes a command's result to stdout. Names in the lines must have been made printable. */
export function print(lines: readonly string[]): void {
  if (lines.length > 0) process.stdout.write(`${lines.join('\n')}\n`);
}

/** Prints a command's result: as JSON under `--json`, and otherwise as the given lines. */
export function printResult(flags: { json?: boolean }, result: unknown, lines: readonly string[]): void {
  print(flags.json ? [toJson(result)] : lines);
}

export function logFault(log: Log, error: unknown): void {
  if (error instanceof ConfigFaults) log.error(error.headline, { details: error.faults });
  else if (error instanceof SslrError) log.error(explain(error));
  else log.error(`Unexpected error: ${explain(error)}. LOG_LEVEL=debug shows where it arose.`);
  log.trace(error);
}
