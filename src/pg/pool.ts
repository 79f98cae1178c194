import { hasCode, isTransient, TOO_MANY_CONNECTIONS, type Side } from './codes.js';
import { connect } from './connect.js';
import type { ConnectionInfo } from './conninfo.js';
import { Session } from './session.js';

const WITNESS_TIMEOUT_MS = 10_000;

export interface PoolOptions {
  side: Side;
  /** Read for each connection, so that a changed password file counts. */
  info: () => ConnectionInfo;
  signal: AbortSignal;
  onSql: (text: string) => void;
  /** Readies a new session. */
  onOpen?: (session: Session) => Promise<void>;
  /** Hears of a session that ended without a goodbye, whose backend may live on. */
  onLost?: (session: Session) => void;
}

/** The sessions to one server. It opens them on demand: its users bound how many they hold. */
export class Pool {
  private readonly idle: Session[] = [];
  private readonly all = new Set<Session>();
  private readonly waiting: (() => void)[] = [];
  private readonly closing = new Set<Promise<void>>();

  constructor(private readonly options: PoolOptions) {
    options.signal.addEventListener('abort', () => {
      for (const session of this.all) this.end(session, options.signal.reason as Error);
    });
  }

  /** Where the server allows no more connections, waits for one of the pool's own. */
  async take(): Promise<Session> {
    for (;;) {
      try {
        return await this.takeSpare();
      } catch (error) {
        if (!hasCode(error, TOO_MANY_CONNECTIONS) || this.all.size === 0) throw error;
        if (this.idle.length === 0) await new Promise<void>((resolve) => this.waiting.push(resolve));
      }
    }
  }

  /** For one who holds a session already, and so must not wait for another. */
  async takeSpare(): Promise<Session> {
    const { side, info, signal, onSql, onOpen } = this.options;
    signal.throwIfAborted();
    for (let session = this.idle.pop(); session !== undefined; session = this.idle.pop()) {
      if (!session.closed) return session;
      this.discard(session);
    }
    const link = await connect(info(), { side, signal });
    const session = new Session(side, link, { onSql, witness: (pid) => this.witness(pid) });
    this.all.add(session);
    try {
      signal.throwIfAborted();
      await onOpen?.(session);
    } catch (error) {
      this.discard(session);
      throw error;
    }
    return session;
  }

  /** Takes back a session that is outside a transaction and holds no lock. */
  give(session: Session): void {
    if (this.all.has(session)) this.idle.push(session);
    this.wake();
  }

  /** Ends a session in whatever state; the server rolls it back and frees its locks. */
  discard(session: Session): void {
    if (!this.all.has(session)) return;
    if (session.closed || session.busy) this.options.onLost?.(session);
    // What cut or silenced this connection has most likely done so to the idle ones too.
    if (session.closed) {
      for (const other of this.idle.splice(0)) this.end(other);
    }
    this.end(session);
  }

  async use<T>(work: (session: Session) => Promise<T>, taken = this.take()): Promise<T> {
    const session = await taken;
    try {
      const result = await work(session);
      this.give(session);
      return result;
    } catch (error) {
      this.discard(session);
      throw error;
    }
  }

  async close(): Promise<void> {
    for (const session of this.all) this.end(session);
    await Promise.all(this.closing);
  }

  private end(session: Session, reason?: Error): void {
    this.all.delete(session);
    const ended = reason !== undefined && session.busy ? session.abort(reason) : session.close();
    this.closing.add(ended);
    void ended.finally(() => {
      this.closing.delete(ended);
      this.wake();
    });
  }

  private wake(): void {
    for (const resolve of this.waiting.splice(0)) resolve();
  }

  private async witness(pid: number): Promise<boolean | undefined> {
    const { side, info } = this.options;
    const deadline = new AbortController();
    const timer = setTimeout(() => {
      deadline.abort();
    }, WITNESS_TIMEOUT_MS).unref();
    const signal = AbortSignal.any([this.options.signal, deadline.signal]);
    try {
      const link = await connect(info(), { side, signal });
      signal.addEventListener('abort', () => {
        link.destroy();
      });
      const found = await link.sql
        .unsafe(
          `begin read only;
           select from pg_catalog.pg_stat_activity where pid = ${pid} and wait_event_type is distinct from 'Client';
           commit`,
        )
        .finally(() => link.close());
      return (found[1] as unknown as unknown[]).length > 0;
    } catch (error) {
      const refused = hasCode(error, TOO_MANY_CONNECTIONS) || (hasCode(error, '28') && !isTransient(error));
      return refused ? undefined : false;
    } finally {
      clearTimeout(timer);
    }
  }
}
