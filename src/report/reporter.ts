import type { SyncEvent } from '../runtime/events.js';
import { LogLines, type LineStyle } from './lines.js';
import type { Log } from './log.js';
import { isScreen } from './text.js';

/** Turns the engine's events into output for people or machines. It never throws, and never makes the engine wait. */
interface Reporter {
  onEvent(event: SyncEvent): void;
  /** `fault` is what the work threw, if it did. */
  close(fault?: unknown): void | Promise<void>;
}

interface ReportOptions {
  log: Log;
  /** Which finished tables get a line in the log. By default none does. */
  results?: LineStyle['results'];
  monitor?: Reporter;
}

/** Runs some work with its events going to the console and the monitor, and closes both however the work ends. */
export async function reporting<Result>(
  { log, results = 'none', monitor }: ReportOptions,
  work: (onEvent: (event: SyncEvent) => void) => Promise<Result>,
): Promise<Result> {
  const reporters = await consoleReporters(log, results);
  if (monitor) reporters.push(monitor);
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

/** The reporters that a person watches: progress bars and log lines on a terminal, and log lines alone elsewhere. */
async function consoleReporters(log: Log, results: LineStyle['results']): Promise<Reporter[]> {
  const bars = isScreen(process.stderr) && !log.isJson && log.shows('info');
  const lines = new LogLines(log, { results, progress: !bars });
  if (!bars) return [lines];
  const { ProgressBars } = await import('./progress.js');
  return [new ProgressBars(log, process.stderr), lines];
}
