import { setMaxListeners } from 'node:events';
import pLimit, { type LimitFunction } from 'p-limit';
import type { Config } from '../config/config.js';
import type { Side } from '../pg/codes.js';
import { describeConnection, parseConnection } from '../pg/conninfo.js';
import { Pool } from '../pg/pool.js';
import type { RunOptions, SyncEvent } from './events.js';
import { hidesValues } from './masks/messages.js';
import { Governor } from './source/governor.js';
import { Overruns } from './source/pace.js';
import { targetPool } from './write/target-pool.js';

/** What the parts of one command share. */
export class Run {
  readonly signal: AbortSignal;
  readonly governor: Governor;
  readonly sources: Pool;
  readonly targets: Pool;
  /** Holds the work to `jobs` at a time. */
  readonly jobs: LimitFunction;
  readonly overruns = new Overruns();
  private readonly ended = new AbortController();
  private readonly said = new Set<string>();

  constructor(
    readonly config: Config,
    private readonly options: RunOptions,
  ) {
    this.signal = AbortSignal.any([this.ended.signal, ...(options.signal ? [options.signal] : [])]);
    setMaxListeners(0, this.signal);
    this.governor = new Governor(config.throttlePercentage, this.signal);
    this.jobs = pLimit(config.jobs);
    const poolOptions = (side: Side) => ({
      side,
      info: () => parseConnection(config[side]),
      seed: () => describeConnection(parseConnection(config.target)),
      quotesRows: !hidesValues(config),
      signal: this.signal,
      onSql: (text: string) => {
        this.emit({ type: 'sql', side, text });
      },
    });
    this.sources = new Pool(poolOptions('source'));
    this.targets = targetPool(poolOptions('target'), config.targetSystemId);
  }

  /** How long a source statement should take. */
  get statementMs(): number {
    return Math.min(this.governor.throttled ? 100 : 250, this.config.maxSnapshotAge / 10);
  }

  emit(event: SyncEvent): void {
    this.options.onEvent?.(event);
  }

  /** For what holds from cycle to cycle, and is worth saying once. */
  mention(type: 'note' | 'warning', table: string | null, message: string): void {
    const key = JSON.stringify([table, message]);
    if (this.said.has(key)) return;
    this.said.add(key);
    this.emit({ type, table, message });
  }

  /** Ends all work under way. */
  stop(reason?: unknown): void {
    this.ended.abort(reason);
  }

  async close(): Promise<void> {
    this.stop();
    await Promise.all([this.sources.close(), this.targets.close()]);
  }
}

export async function withRun<T>(config: Config, options: RunOptions, work: (run: Run) => Promise<T>): Promise<T> {
  const run = new Run(config, options);
  try {
    const result = await work(run);
    if (!run.signal.aborted) await run.governor.settle();
    return result;
  } catch (error) {
    options.signal?.throwIfAborted();
    throw error;
  } finally {
    await run.close();
  }
}
