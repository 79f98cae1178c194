import { SslrError } from '../errors.js';
import type { Query, Session } from '../pg/session.js';
import type { SourceContext } from './context.js';

/**
 * How often the guard looks for waiting sessions. A DDL statement waits for its lock for at most three such intervals.
 */
const PROBE_MS = 400;

interface GuardOptions {
  /** When the snapshot becomes too old, by `performance.now()`. */
  expiresAt: number;
  /** Called before a statement is cancelled for running past `expiresAt`. */
  onOverrun: () => void;
  /** Runs the check once the session is free, and ends the transaction if it says so. Never rejects. */
  whenIdle: (check: () => Promise<boolean>) => Promise<void>;
}

interface Waiters {
  /** Someone waits for a table, and all who want that table queue behind. */
  forTable: boolean;
  /** Someone waits for the transaction to end, as CREATE INDEX CONCURRENTLY does. That blocks no one else. */
  forSnapshot: boolean;
}

function waitersQuery(pid: number): Query<Waiters> {
  return `
    with locks as materialized (select * from pg_catalog.pg_locks where not granted or pid = ${pid})
    select coalesce(bool_or(w.locktype = 'relation'), false) as "forTable",
           coalesce(bool_or(w.locktype = 'virtualxid'), false) as "forSnapshot"
    from locks w join locks held on held.granted and not w.granted and (w.virtualxid = held.virtualxid
      or (w.mode = 'AccessExclusiveLock' and (w.database, w.relation) = (held.database, held.relation)))`;
}

/**
 * Watches one source transaction, so that it neither grows old nor holds up DDL and the sessions that queue behind the
 * DDL.
 */
export class Guard {
  private readonly tickMs: number;
  private readonly timer: NodeJS.Timeout;
  private stopped = false;
  private ticking = false;
  private probeDue = false;
  private waiters: Waiters = { forTable: false, forSnapshot: false };
  /** When the running statement began. */
  private busySince: number | undefined;

  constructor(
    private readonly run: SourceContext,
    private readonly session: Session,
    private readonly options: GuardOptions,
  ) {
    this.tickMs = Math.min(PROBE_MS, Math.max(20, run.config.maxSnapshotAge / 8));
    this.timer = setInterval(() => void this.tick(), this.tickMs);
  }

  stop(): void {
    this.stopped = true;
    clearInterval(this.timer);
  }

  async during<T>(statement: () => Promise<T>): Promise<T> {
    this.busySince = performance.now();
    try {
      return await statement();
    } finally {
      this.busySince = undefined;
    }
  }

  /** Whether to end the transaction rather than start a statement of about `ms`. The session must be free. */
  async isDue(ms: number): Promise<boolean> {
    if (this.stopped) return false;
    if (performance.now() + 2 * ms + 2 * this.tickMs > this.options.expiresAt) return true;
    if (this.probeDue && !this.waiters.forTable) {
      this.probeDue = false;
      this.waiters = await this.run.governor.runAtOnce(() => this.session.one(waitersQuery(this.session.pid)));
    }
    // A session that waits only for the snapshot is worth taking a new one, but not worth failing a pinned read.
    return this.waiters.forTable || (this.waiters.forSnapshot && this.options.expiresAt !== Infinity);
  }

  private async tick(): Promise<void> {
    this.probeDue = true;
    const now = performance.now();
    if (this.busySince !== undefined && now > this.options.expiresAt) {
      this.options.onOverrun();
      this.interrupt('it outlasted "maxSnapshotAge"', 'Raise "maxSnapshotAge", or make the filter cheaper.');
    } else if (this.busySince !== undefined && this.waiters.forTable && now - this.busySince > PROBE_MS) {
      this.interrupt('DDL was waiting for its lock', 'Run again.');
    } else if (!this.ticking) {
      this.ticking = true;
      if (this.busySince === undefined) await this.options.whenIdle(() => this.isDue(0));
      else if (now - this.busySince > PROBE_MS) await this.probeFromOutside();
      this.ticking = false;
    }
  }

  private async probeFromOutside(): Promise<void> {
    const { sources, governor } = this.run;
    const query = waitersQuery(this.session.pid);
    const probe = (spare: Session) => governor.runAtOnce(() => spare.batch(['begin read only', query, 'commit']));
    // With no connection to spare there is no way to know; the next tick tries again.
    const answers = await sources.use(probe, sources.takeSpare()).catch(() => undefined);
    if (!this.waiters.forTable) this.waiters = answers?.(query)[0] ?? this.waiters;
  }

  private interrupt(reason: string, remedy: string): void {
    this.stop();
    const error = new SslrError(`A read of the source was cancelled: ${reason}`, { remedy, transient: true });
    void this.session.abort(error);
  }
}
