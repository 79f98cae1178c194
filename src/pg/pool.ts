import { hasCode, isRefusal, TOO_MANY_CONNECTIONS, translate, type Side } from './codes.js';
import { connect } from './connect.js';
import type { ConnectionInfo, Host } from './conninfo.js';
import type { Link } from './link.js';
import { findUnavailable } from './optional-settings.js';
import { Session } from './session.js';
import { OPTIONAL_SETTINGS } from './settings.js';
import { holdTunnels } from './tunnel.js';

const WITNESS_TIMEOUT_MS = 10_000;

export interface PoolOptions {
  side: Side;
  /** This is called for each connection, so that a change to the password file takes effect. */
  info: () => ConnectionInfo;
  /** See `ConnectOptions`. */
  seed?: () => string;
  signal: AbortSignal;
  onSql: (text: string) => void;
  /** False where a row on this server may hold a value that no message is to show. */
  quotesRows?: boolean;
  /** Readies a new session. */
  onOpen?: (session: Session) => Promise<void>;
  /** This is called for a session that ended abruptly, whose backend may live on. */
  onLost?: (session: Session) => void;
}

/** The sessions to one server. The pool opens them on demand, and leaves it to its callers to limit their number. */
export class Pool {
  /** The server that the last session led to. Of several that the connection string allows, the pool keeps to one. */
  home: Host | undefined;
  /** Whoever holds a session that it can do without puts here the way to have it given back. */
  readonly onShortage = new Set<() => unknown>();
  private releaseTunnels: (() => void) | undefined;
  private unavailable: Set<string> | undefined;
  private readonly idle: Session[] = [];
  private readonly all = new Set<Session>();
  private readonly waiting: (() => void)[] = [];
  private readonly closing = new Set<Promise<void>>();

  constructor(private readonly options: PoolOptions) {
    options.signal.addEventListener('abort', () => {
      for (const session of this.all) this.end(session, options.signal.reason as Error);
    });
  }

  /** Takes a session. If the server allows no more connections, it waits for one of the pool's own to come free. */
  async take(): Promise<Session> {
    for (;;) {
      try {
        return await this.takeSpare();
      } catch (error) {
        if (!hasCode(error, TOO_MANY_CONNECTIONS) || this.all.size === 0) throw error;
        for (const giveBack of this.onShortage) giveBack();
        if (this.idle.length === 0) await new Promise<void>((resolve) => this.waiting.push(resolve));
      }
    }
  }

  /** Takes a session without waiting. A caller that holds a session already must not wait for another. */
  async takeSpare(): Promise<Session> {
    const { side, signal, onSql, onOpen, quotesRows } = this.options;
    signal.throwIfAborted();
    for (let session = this.idle.pop(); session !== undefined; session = this.idle.pop()) {
      if (!session.closed) return session;
      this.discard(session);
    }
    const link = await this.connect(signal);
    if (JSON.stringify(link.host) !== JSON.stringify(this.home ?? link.host)) this.startAfresh();
    this.home = link.host;
    const session = new Session(side, link, { onSql, quotesRows, witness: (pid) => this.witness(pid) });
    this.all.add(session);
    try {
      signal.throwIfAborted();
      session.unavailable = this.unavailable ??= await findUnavailable(session, OPTIONAL_SETTINGS[side]);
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
    // Whatever cut or silenced this connection has most likely done the same to the idle ones.
    if (session.closed) this.startAfresh();
    this.end(session);
  }

  /**
   * Ends the idle sessions and forgets which settings are unavailable, since the next session may reach another server.
   */
  startAfresh(): void {
    for (const session of this.idle.splice(0)) this.end(session);
    this.unavailable = undefined;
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

  /** Does something in each of the sessions that are not in use. A session in which that fails is ended. */
  async inIdleSessions(work: (session: Session) => Promise<unknown>): Promise<void> {
    const sessions = this.idle.splice(0);
    await Promise.allSettled(sessions.map((session) => this.use(work, Promise.resolve(session))));
  }

  /** The process ids of the pool's backends. They mean nothing behind a pooler. */
  get backends(): number[] {
    return [...this.all].map(({ pid }) => pid);
  }

  async close(): Promise<void> {
    for (const session of this.all) this.end(session);
    await Promise.all(this.closing);
    this.releaseTunnels?.();
    this.releaseTunnels = undefined;
  }

  private connect(signal: AbortSignal): Promise<Link> {
    const { side, seed } = this.options;
    const info = this.options.info();
    if (info.ssh !== undefined) this.releaseTunnels ??= holdTunnels();
    return connect(info, { side, signal, seed, home: this.home && { host: this.home, inUse: this.all.size > 0 } });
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
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), WITNESS_TIMEOUT_MS).unref();
    const signal = AbortSignal.any([this.options.signal, deadline.signal]);
    try {
      const link = await this.connect(signal);
      signal.addEventListener('abort', () => link.destroy());
      const found = await link.sql
        .unsafe(
          `begin read only;
           select from pg_catalog.pg_stat_activity where pid = ${pid} and wait_event_type is distinct from 'Client';
           commit`,
        )
        .finally(() => link.close());
      return (found[1] as unknown as unknown[]).length > 0;
    } catch (error) {
      const refused = hasCode(error, TOO_MANY_CONNECTIONS) || isRefusal(translate(error, this.options.side));
      return refused ? undefined : false;
    } finally {
      clearTimeout(timer);
    }
  }
}
