import type { SyncEvent } from '../runtime/events.js';
import { LogLines } from './lines.js';
import type { Log } from './log.js';
import { isScreen } from './text.js';

/** Turns the engine's events into something that people or machines read. It never throws, and never makes it wait. */
export interface Reporter {
  onEvent(event: SyncEvent): void;
  /** `fault` is what the work threw, if it did. */
  close(fault?: unknown): void | Promise<void>;
}

/** Runs some work with its events going to the reporters, and closes these however it ends. */
export async function reporting<Result>(
  reporters: Reporter[],
  work: (onEvent: (event: SyncEvent) => void) => Promise<Result>,
): Promise<Result> {
  let fault: unknown;
  try {
    return await work((event) => {
      for (const reporter of reporters) reporter.onEvent(event);
    });
  } catch (error) {
    fault = error;
    throw error;
  } finally {
    for (const reporter of reporters) await reporter.close(fault);
  }
}

/** What a person watches: progress bars and log lines on a terminal, lines alone elsewhere. */
export async function consoleReporters(log: Log, style: { results: 'each' | 'changes' | 'none' }): Promise<Reporter[]> {
  const bars = isScreen(process.stderr) && !log.isJson && log.shows('info');
  const lines = new LogLines(log, { ...style, progress: !bars });
  if (!bars) return [lines];
  const { ProgressBars } = await import('./progress.js');
  return [new ProgressBars(log, process.stderr), lines];
}
