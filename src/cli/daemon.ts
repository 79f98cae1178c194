import { isatty } from 'node:tty';
import { hasSameLogins } from '../config/connection.js';
import { sync, type Config, type RunOptions, type SyncEvent, type SyncResult } from '../index.js';
import type { Log } from '../report/log.js';
import type { Monitor } from '../report/monitor.js';
import { timeSpan } from '../report/text.js';
import { addCounts } from '../runtime/counts.js';
import { logFault } from './output.js';

interface DaemonOptions extends Pick<RunOptions, 'onEvent'> {
  acceptNewSource: boolean | undefined;
  monitor: Monitor | undefined;
}

function addResults(earlier: SyncResult, later: SyncResult): SyncResult {
  const tables = new Map(earlier.tables.map((result) => [result.table, result]));
  for (const result of later.tables)
    tables.set(result.table, { ...result, ...addCounts(result, tables.get(result.table) ?? {}) });
  return {
    seconds: earlier.seconds + later.seconds,
    sourceSeconds: earlier.sourceSeconds + later.sourceSeconds,
    tables: [...tables.values()],
  };
}

/** Runs `sslr -c`. A SIGHUP that loads a valid config ends the current continuous sync and starts the next. */
export class Daemon {
  #next: Config | undefined;
  #current = new AbortController();
  #reloads = Promise.resolve();
  #monitor: Monitor | undefined;

  /** Listens for SIGHUP from the start, because a SIGHUP with no listener ends the process. */
  constructor(
    private readonly load: () => Promise<Config>,
    private readonly log: Log,
    private readonly stop: AbortSignal,
  ) {
    const hadTerminal = isatty(2);
    stop.addEventListener('abort', () => this.#current.abort(stop.reason));
    process.on('SIGHUP', () => {
      // A terminal that closes also sends SIGHUP, and a job that was started there should not live on unseen.
      if (hadTerminal && !isatty(2)) process.kill(process.pid, 'SIGTERM');
      else this.#reloads = this.#reloads.then(() => this.#reload());
    });
  }

  /** Resolves when the job is stopped, to the totals of its syncs under all configs. */
  async run(first: Config, { onEvent, acceptNewSource, monitor }: DaemonOptions): Promise<SyncResult> {
    this.#monitor = monitor;
    let totals: SyncResult = { seconds: 0, sourceSeconds: 0, tables: [] };
    /** The last config under which a table's pass got to its end. */
    let proven: Config | undefined;
    let config = first;
    while (!this.stop.aborted) {
      this.#current = new AbortController();
      if (this.#next !== undefined) [config, this.#next] = [this.#next, undefined];
      monitor?.use(config);
      this.log.info(`Syncing until stopped, with ${timeSpan(config.waitBetweenJobs / 1000)} between cycles`);
      const resumed = proven !== undefined && hasSameLogins(proven, config);
      const watch = (event: SyncEvent): void => {
        if (event.type === 'table' || event.type === 'cycle') proven = config;
        onEvent?.(event);
      };
      try {
        const options = {
          continuous: true,
          acceptNewSource: acceptNewSource && config === first,
          resumed,
          onSourceTime: monitor?.onSourceTime,
        };
        totals = addResults(totals, await sync(config, { ...options, signal: this.#current.signal, onEvent: watch }));
      } catch (error) {
        // Some faults of a config, such as a wrong password, show only once it is in use.
        if (proven === undefined || proven === config) throw error;
        this.#refuse(error);
        config = proven;
      }
    }
    return totals;
  }

  async #reload(): Promise<void> {
    try {
      this.#next = await this.load();
    } catch (error) {
      this.#refuse(error);
      return;
    }
    this.log.info(`SIGHUP: reloaded ${this.#next.file ?? 'the config'}`);
    this.#monitor?.reloaded(true);
    this.#current.abort();
  }

  #refuse(error: unknown): void {
    logFault(this.log, error);
    this.log.warn('The new config was not taken; going on with the old one.');
    this.#monitor?.reloaded(false);
  }
}
