import type { Log } from '../report/log.js';
import type { COMMON_FLAGS, Flags, Values } from './flags.js';

export const EXIT = { done: 0, config: 1, usage: 2, failed: 3, found: 4 } as const;
export type ExitCode = (typeof EXIT)[keyof typeof EXIT];

export interface Invocation<Defined extends Flags = Flags> {
  flags: Values<Defined> & Values<typeof COMMON_FLAGS>;
  /** The words after the command's name. */
  operands: string[];
  log: Log;
  /** Aborts at the first SIGINT or SIGTERM. */
  signal: AbortSignal;
}

export interface Command<Defined extends Flags = Flags> {
  summary: string;
  /** Absent when the command takes no operands. */
  operands?: { usage: string; about: string; most?: number };
  flags: Defined;
  examples: [line: string, about: string][];
  /** The command's module, loaded only when it runs. */
  load: () => Promise<{ run(invocation: Invocation<Defined>): Promise<ExitCode> }>;
}

/** Checks that a command's module takes the flags that it is listed with. */
export function command<Defined extends Flags>(definition: Command<Defined>): Command {
  return definition;
}
