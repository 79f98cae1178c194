import { setTimeout as sleep } from 'node:timers/promises';
import { explain, status, type Config, type StatusResult, type TableStatus } from '../index.js';
import { shorten } from '../report/columns.js';
import { reporting } from '../report/reporter.js';
import { LiveLines } from '../report/screen.js';
import { judgeLag, LagHistory, staleness, statusNotes, statusTable, type StatusView } from '../report/status-table.js';
import { count, isScreen, printable } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import type { STATUS_FLAGS } from './command-flags.js';
import { configure, directed } from './configure.js';
import { print, printResult } from './output.js';

type StatusInvocation = Invocation<typeof STATUS_FLAGS>;

const WATCH_INTERVAL = 1000;

function verdictOn(result: StatusResult, maxLag: number | undefined): string[] {
  return maxLag === undefined ? [] : [judgeLag(result, maxLag).line];
}

function show(result: StatusResult, { flags }: StatusInvocation, history?: LagHistory): void {
  const maxLag = flags['max-lag'];
  const table = statusTable(process.stdout, result, { maxLag, history });
  const notes = statusNotes(result);
  const gap = table.length > 0 && notes.length > 0 ? [''] : [];
  printResult(flags, result, [...verdictOn(result, maxLag), ...table, ...gap, ...notes]);
}

/** The lines for one screen of `--watch`. When not all tables fit, those that need attention come first. */
function frame(result: StatusResult, heading: string[], view: StatusView, room: number): string[] {
  const fit = (line: string): string => shorten(line, (process.stdout.columns || 80) - 1);
  const notes = statusNotes(result).slice(0, Math.floor(room / 4));
  const space = room - heading.length - notes.length - 1;
  let { tables } = result;
  if (tables.length > space) {
    const health = (row: TableStatus): number =>
      row.error === null ? 1 + Number(row.phase === 'replicating' && !staleness(row, view.maxLag ?? Infinity)) : 0;
    tables = tables.toSorted((a, b) => health(a) - health(b)).slice(0, Math.max(space - 1, 0));
    notes.unshift(`and ${count(result.tables.length - tables.length)} more`);
  }
  return [...heading.map(fit), ...statusTable(process.stdout, { ...result, tables }, view), ...notes.map(fit)];
}

/** Keeps watching when the target fails, since watching matters most while something is wrong. */
async function watch(config: Config, first: StatusResult, invocation: StatusInvocation): Promise<void> {
  const { flags, log, signal } = invocation;
  const live = isScreen(process.stdout) && !flags.json ? new LiveLines(process.stdout) : undefined;
  const view = { maxLag: flags['max-lag'], history: new LagHistory() };
  const readerLeft = new AbortController();
  process.stdout.once('error', () => readerLeft.abort());
  const stop = AbortSignal.any([signal, readerLeft.signal]);
  let [result, fault]: [StatusResult, string?] = [first];
  let readAt = new Date();
  for (;;) {
    if (fault === undefined) view.history.add(result);
    if (live !== undefined) {
      const time = `As of ${readAt.toTimeString().slice(0, 8)}. ${printable(fault ?? 'Ctrl-C stops.')}`;
      live.draw(frame(result, [time, ...verdictOn(result, view.maxLag)], view, live.room));
    } else if (fault === undefined) {
      show(result, invocation, view.history);
      if (!flags.json) print(['']);
    }
    try {
      await sleep(WATCH_INTERVAL, undefined, { signal: stop });
      [result, fault, readAt] = [await status(config, { signal: stop }), undefined, new Date()];
    } catch (error) {
      if (stop.aborted) return;
      if (live === undefined && explain(error) !== fault) log.warn(explain(error));
      fault = explain(error);
    }
  }
}

export async function run(invocation: StatusInvocation): Promise<ExitCode> {
  const { flags, log, signal } = invocation;
  const config = directed(await configure(invocation, {}, { needs: ['target'] }), flags, false);
  const result = await reporting({ log }, (onEvent) => status(config, { signal, onEvent }));
  if (flags.watch) {
    await watch(config, result, invocation);
    return EXIT.done;
  }
  show(result, invocation);
  return flags['max-lag'] === undefined || judgeLag(result, flags['max-lag']).ok ? EXIT.done : EXIT.found;
}
