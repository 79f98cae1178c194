import { setMaxListeners } from 'node:events';
import pLimit, { type LimitFunction } from 'p-limit';
import type { Config } from '../config/config.js';
import { connectionOf } from '../config/connection.js';
import { addNew } from '../lists.js';
import type { Side } from '../pg/codes.js';
import { describeConnection, evenIfFrozen, parseConnection } from '../pg/conninfo.js';
import { Pool } from '../pg/pool.js';
import type { Answers, Query, Session } from '../pg/session.js';
import { BEGIN_READING, settingsStatement, type Settings, type Statement } from '../pg/settings.js';
import { hidesValues } from '../plan/masks/messages.js';
import type { Mode } from '../runtime/context.js';
import type { RunOptions, Step, SyncEvent } from '../runtime/events.js';
import { Retries } from '../runtime/retry.js';
import type { SourceContext } from '../source/context.js';
import { Governor } from '../source/governor.js';
import { Overruns } from '../source/pace.js';
import { targetPool } from '../target/pool.js';
import { Transaction } from '../target/transaction.js';

/** One running command: its connections to both servers, its governor, and its events. */
export class Run implements SourceContext {
  readonly mode: Mode;
  readonly signal: AbortSignal;
  readonly governor: Governor;
  readonly sources: Pool;
  readonly targets: Pool;
  /** Runs as many things at a time as the `jobs` setting allows. */
  readonly slots: LimitFunction;
  readonly overruns = new Overruns();
  /** How many tables the last survey found to work on. */
  tableCount = 0;
  private readonly ended = new AbortController();
  private readonly said = new Set<string>();

  constructor(
    readonly config: Config,
    private readonly options: RunOptions,
  ) {
    this.signal = AbortSignal.any([this.ended.signal, ...(options.signal ? [options.signal] : [])]);
    this.mode = { updates: config.syncUpdates, deletes: config.syncDeletes };
    setMaxListeners(0, this.signal);
    this.governor = new Governor(config.throttlePercentage, this.signal, options.onSourceTime);
    this.slots = pLimit(config.jobs);
    const poolOptions = (side: Side) => ({
      side,
      info: () => (config.reverse ? evenIfFrozen(connectionOf(config, side)) : connectionOf(config, side)),
      seed: () => describeConnection(parseConnection(config.target)),
      quotesRows: !hidesValues(config),
      signal: this.signal,
      onSql: (text: string) => this.emit({ type: 'sql', side, text }),
    });
    this.sources = new Pool(poolOptions('source'));
    this.targets = targetPool(poolOptions('target'), config);
  }

  get statementMs(): number {
    return Math.min(this.governor.throttled ? 100 : 250, this.config.maxSnapshotAge / 10);
  }

  emit(event: SyncEvent): void {
    this.options.onEvent?.(event);
  }

  note(table: string | null, message: string): void {
    this.emit({ type: 'note', table, message });
  }

  noteOnce(table: string | null, message: string): void {
    if (addNew(this.said, JSON.stringify([table, message]))) this.note(table, message);
  }

  warn(table: string | null, message: string): void {
    if (addNew(this.said, JSON.stringify([table, message]))) this.emit({ type: 'warning', table, message });
  }

  progress(table: string, step: Step, rows: number, fraction: number | null): void {
    this.emit({ type: 'progress', table, step, rows, fraction, tables: this.tableCount });
  }

  /** Runs the statements in a read-only transaction of their own, in one round trip. On the source it is governed. */
  read(side: Side, statements: readonly Statement[]): Promise<Answers> {
    const all = [BEGIN_READING, ...statements, 'commit'];
    if (side === 'target') return this.targets.use((session) => session.batch(all));
    return this.sources.use((session) => this.governor.run(() => session.batch(all)));
  }

  /** Reads the answer to one query, under sslr's settings. */
  async ask<Row>(side: Side, query: Query<Row>): Promise<Row[]> {
    return (await this.read(side, [settingsStatement(side), query]))(query);
  }

  /** Reads the answer to one query, under the role's own settings. */
  async askAsRole<Row>(side: Side, query: Query<Row>): Promise<Row[]> {
    return (await this.read(side, [query]))(query);
  }

  /** Runs the statements on the target, in a transaction of their own. */
  async write(...statements: string[]): Promise<void> {
    await this.targets.use((session) => new Transaction(session).begin(...statements, 'commit'));
  }

  /** Lends `use` a transaction on the target, and commits it. `taken` is a session that the caller has chosen. */
  transact<T>(settings: Settings, use: (tx: Transaction) => Promise<T>, taken?: Promise<Session>): Promise<T> {
    return this.targets.use(async (session) => {
      const tx = new Transaction(session, settings);
      await tx.begin();
      const result = await use(tx);
      await tx.commit();
      return result;
    }, taken);
  }

  /** Runs work that belongs to no one table, and tries it again a few times after a transient fault. */
  persist<T>(work: () => Promise<T>): Promise<T> {
    return new Retries(this, false).persist(work);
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
