import type { Config } from '../config/config.js';
import type { Step, SyncEvent } from './events.js';

/** The kinds of change that a job applies. An update-only job has no `deletes`, and a delete-only job no `updates`. */
export interface Mode {
  updates: boolean;
  deletes: boolean;
}

/** What every part of a running command may use: the config, the signal that stops it, and a way to send events. */
export interface Context {
  readonly config: Config;
  readonly mode: Mode;
  readonly signal: AbortSignal;
  emit(event: SyncEvent): void;
  progress(table: string, step: Step, rows: number, fraction: number | null): void;
  /** Sends a note about a table, or about the whole job. */
  note(table: string | null, message: string): void;
  /** These two send a message just once, however many cycles find the same thing. */
  noteOnce(table: string | null, message: string): void;
  warn(table: string | null, message: string): void;
}
