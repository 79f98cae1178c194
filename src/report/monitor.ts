import { status } from '../commands/status.js';
import type { Config } from '../config/config.js';
import { explain } from '../errors.js';
import type { SyncEvent } from '../runtime/events.js';
import { Board } from './board.js';
import type { Log } from './log.js';
import type { Metrics } from './metrics.js';
import { Notifier } from './notify.js';
import type { Address } from './server.js';

/** Feeds the HTTP endpoints and the webhook from the engine's events. It outlives reloads of the config. */
export class Monitor {
  /** Each read gets its own controller, because on Node 20 a signal keeps a trace of every signal derived from it. */
  #reading: AbortController | undefined;
  readonly #board = new Board(() => {
    this.#reading = new AbortController();
    return status(this.config, { signal: this.#reading.signal });
  });
  #notifier: Notifier | undefined;
  #metrics: Metrics | undefined;
  #stopServing: (() => void) | undefined;

  private constructor(
    private config: Config,
    private readonly log: Log,
  ) {}

  static async start(config: Config, log: Log, listen?: Address): Promise<Monitor> {
    const monitor = new Monitor(config, log);
    if (listen !== undefined) {
      const [{ Metrics }, { serve }] = await Promise.all([import('./metrics.js'), import('./server.js')]);
      const metrics = (monitor.#metrics = new Metrics());
      monitor.#stopServing = await serve(listen, { board: monitor.#board, metrics, log });
    }
    monitor.use(config);
    return monitor;
  }

  use(config: Config): void {
    this.config = config;
    this.#board.throttlePercentage = config.throttlePercentage;
    this.#board.forgetFaults();
    this.#notifier?.stop();
    this.#notifier = config.notify && new Notifier(config.notify, this.#board, this.log);
  }

  reloaded(taken: boolean): void {
    this.#metrics?.reloaded(taken);
  }

  readonly onSourceTime = (seconds: number): void => {
    this.#board.sourceSeconds += seconds;
  };

  onEvent(event: SyncEvent): void {
    this.#metrics?.onEvent(event);
    if (event.type === 'retry') {
      this.#mark(event.table, event.message);
    } else if (event.type === 'table') {
      this.#mark(event.result.table, event.result.error);
      if (event.result.error === null) this.#mark(null, null);
    } else if (event.type === 'note' && event.dropped) {
      this.#mark(event.table, null);
    } else if (event.type === 'cycle' || event.type === 'progress') {
      this.#mark(null, null);
    }
  }

  async close(fault?: unknown): Promise<void> {
    this.#stopServing?.();
    if (fault !== undefined) this.#board.mark(null, explain(fault));
    this.#board.expire();
    await this.#notifier?.finish();
    this.#reading?.abort();
  }

  #mark(table: string | null, error: string | null): void {
    if (this.#board.mark(table, error)) this.#notifier?.post();
  }
}
