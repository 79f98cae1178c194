import pLimit from 'p-limit';
import type { Ask } from '../catalog/features.js';
import { SslrError } from '../errors.js';
import { hasCode, LOCK_NOT_AVAILABLE } from '../pg/codes.js';
import type { Query, Session } from '../pg/session.js';
import { inCatalog } from '../pg/settings.js';
import type { Spool } from '../pg/spool.js';
import { withoutValues } from '../plan/masks/messages.js';
import { SET_SECRET } from '../plan/masks/secret.js';
import type { Plan } from '../plan/plan.js';
import { sharedSettings } from '../plan/settings.js';
import { sleep } from '../runtime/time.js';
import type { SourceContext } from './context.js';
import type { TimedMoment } from './cursor.js';
import { Guard } from './guard.js';
import type { HeldSnapshot } from './held-snapshot.js';
import type { Bound } from './pace.js';
import {
  explainFailure,
  intactQuery,
  outdated,
  refuseUnlessIntact,
  takeSnapshot,
  type Extent,
  type ImportedSnapshot,
  type Snapshot,
} from './snapshot.js';

/** How long a one-shot command waits for a table that DDL has locked. */
export const ONE_SHOT_PATIENCE_MS = 10_000;
const LOCK_RETRY_MS = 100;
/** How long a pass that has begun waits for DDL to finish, before it gives up its work. */
const LOCK_PATIENCE_MS = 30_000;

/** A read of one table, which may take many statements. */
export interface Read {
  /** The snapshot that it began under. */
  moment: TimedMoment;
  /** Whether a later snapshot has been taken since. */
  spanned: () => boolean;
  /** Whether the table was rewritten between two of its snapshots, as by VACUUM FULL. That moves every row. */
  metRewrite: () => boolean;
}

interface ReaderOptions {
  plans: readonly Plan[];
  /** Everything must be read under one snapshot, however long that takes. */
  pinned: boolean;
  /** How long to wait at first for a table that DDL has locked. */
  patienceMs: number;
  /** The reader whose snapshots this one shares. */
  leader?: Reader;
  /** The snapshot to read under. The reader must then be pinned. */
  held?: HeldSnapshot | undefined;
}

/**
 * The source's side of a pass. Every statement goes through the governor, in a read-only transaction that the guard
 * ends when it is old or in someone's way. The next statement then runs under a new snapshot, and a `Read` tells
 * of that.
 */
export class Reader {
  private snapshotsTaken = 0;
  private snapshot: Snapshot | undefined;
  private guard: Guard | undefined;
  private fault: Error | undefined;
  private lastMs = 0;
  private readonly exclusive = pLimit(1);
  private readonly settings;

  constructor(
    private readonly run: SourceContext,
    private readonly session: Session,
    private readonly options: ReaderOptions,
  ) {
    // The server enforces this limit by itself, in case this process cannot act.
    const timeout = options.pinned ? 0 : Math.min(Math.ceil(run.config.maxSnapshotAge) + 1000, 2 ** 31 - 1);
    this.settings = {
      ...sharedSettings(options.plans),
      row_security: run.config.allowRowSecurity ? 'on' : 'off',
      statement_timeout: String(timeout),
      // Neither a timeout nor a cancel wakes a backend that is blocked in sending to a client that has gone silent.
      ...(timeout > 0 && { tcp_user_timeout: String(timeout) }),
    };
  }

  get pinned(): boolean {
    return this.options.pinned;
  }

  get pooled(): boolean {
    return this.session.pooled;
  }

  /**
   * Whether a second reader can share this one's snapshots. Behind a pooler it could end up waiting for this one's
   * backend.
   */
  get canBeFollowed(): boolean {
    const exports = this.options.plans.every(({ servers }) => servers.source.features.includes('exportSnapshot'));
    return exports && !this.session.pooled;
  }

  /** The moment of the latest snapshot. */
  get moment(): TimedMoment {
    return this.taken().moment;
  }

  /** Whether it has taken more than one snapshot. */
  get hasSpanned(): boolean {
    return this.snapshotsTaken > 1;
  }

  /** Whether the snapshot of this moment is still open. */
  isAt(moment: TimedMoment): boolean {
    return this.guard !== undefined && this.moment === moment;
  }

  extent(plan: Plan): Extent {
    const whole = this.taken().extents.get(plan.label) ?? { pages: 0, heapBytes: 0, bytes: 0, filenodes: '' };
    return plan.leaf?.name ? { ...whole, ...whole.leaves?.[plan.leaf.oid] } : whole;
  }

  /** Takes a snapshot if none is open. */
  async ready(): Promise<void> {
    if (this.guard === undefined) await this.step(() => Promise.resolve());
  }

  async beginRead(plan: Plan): Promise<Read> {
    await this.ready();
    const [{ moment }, { filenodes }] = [this, this.extent(plan)];
    return {
      moment,
      spanned: () => this.moment !== moment,
      metRewrite: () => this.extent(plan).filenodes !== filenodes,
    };
  }

  rows<Row>(query: Query<Row>, bound: Bound): Promise<Row[]> {
    return this.step(() => this.session.rows(query), bound);
  }

  readonly askCatalog: Ask = (query) =>
    this.step(async () => (await this.session.batch(inCatalog(this.settings, [query])))(query));

  copy(plan: Plan, select: string, spool: Spool, bound: Bound): Promise<void> {
    return this.step(() => this.session.copyOut(select, plan.copyFormat, spool), bound, spool);
  }

  /** Fails unless all that was read can be trusted. Call it, or `release`, before committing rows. */
  async confirm(): Promise<void> {
    const intact = intactQuery(this.options.plans);
    refuseUnlessIntact(await this.step(() => this.session.batch([intact])), intact);
  }

  /** Checks what `confirm` checks, and ends the transaction. */
  async release(): Promise<void> {
    await this.exclusive(() => this.end());
    if (this.fault) throw this.fault;
  }

  /** Stops the guard's timer, for a session that is being discarded. */
  abandon(): void {
    this.guard?.stop();
  }

  private taken(): Snapshot {
    if (this.snapshot === undefined) throw new Error('The reader has no snapshot yet');
    return this.snapshot;
  }

  private async step<T>(statement: () => Promise<T>, bound: Bound = 'limited', spool?: Spool): Promise<T> {
    const { governor, signal } = this.run;
    const giveUpAt = performance.now() + (this.snapshotsTaken === 0 ? this.options.patienceMs : LOCK_PATIENCE_MS);
    for (;;) {
      try {
        return await governor.run(() =>
          this.exclusive(async () => {
            const guard = await this.renew();
            const start = performance.now();
            const result = await guard.during(statement).catch((error: unknown) => {
              throw withoutValues(this.run.config, error);
            });
            this.lastMs = Math.max(0, performance.now() - start - governor.latencyMs);
            if (typeof bound === 'object') bound.measure({ ms: this.lastMs, bytes: spool?.bytes ?? 0 });
            return result;
          }),
        );
      } catch (error) {
        const couldNotBegin = this.guard === undefined && hasCode(error, LOCK_NOT_AVAILABLE);
        if (!couldNotBegin || performance.now() > giveUpAt) throw error;
        await sleep(LOCK_RETRY_MS, signal);
      }
    }
  }

  private async renew(): Promise<Guard> {
    const { leader, held } = this.options;
    const behind = leader !== undefined && leader.snapshotsTaken !== this.snapshotsTaken;
    if (behind || (await this.guard?.isDue(this.lastMs))) await this.giveWay();
    if (this.fault) throw this.fault;
    if (this.guard) return this.guard;
    if (leader === undefined) return this.begin(held?.taken);
    return leader.exclusive(async () => {
      await leader.renew();
      const { id } = await leader.session.one<{ id: string }>('select pg_export_snapshot() as id');
      const guard = await this.begin({ id });
      this.snapshotsTaken = leader.snapshotsTaken;
      return guard;
    });
  }

  private async begin(imported: ImportedSnapshot | undefined): Promise<Guard> {
    const { plans, pinned, leader } = this.options;
    if (pinned && this.snapshotsTaken > 0) throw new Error('A pinned reader was used after its snapshot had ended');
    const before = this.snapshot?.moment;
    try {
      this.snapshot = await takeSnapshot(this.session, { plans, settings: this.settings, imported });
    } catch (error) {
      if (hasCode(error, LOCK_NOT_AVAILABLE)) await this.session.run('rollback');
      throw explainFailure(plans, withoutValues(this.run.config, error));
    }
    if (plans.some(({ columns }) => columns.some(({ mask }) => mask?.needsSecret))) {
      await this.session.runBound(SET_SECRET, this.run.config.maskSecret ?? '');
    }
    if (before && before.epoch !== this.moment.epoch) throw outdated('The source restarted');
    this.snapshotsTaken++;
    this.guard = new Guard(this.run, this.session, {
      expiresAt: pinned ? Infinity : (leader ?? this).moment.at + this.run.config.maxSnapshotAge,
      onOverrun: () => {
        for (const { label } of plans) this.run.overruns.note(label);
      },
      whenIdle: (check) =>
        this.exclusive(async () => {
          if (await check()) await this.giveWay();
        }).catch((error: unknown) => this.fail(error)),
    });
    return this.guard;
  }

  private async giveWay(): Promise<void> {
    if (this.options.pinned) {
      this.fault ??= new SslrError('A read that needs one snapshot gave way to DDL on the source', {
        remedy: 'Run again.',
        transient: true,
      });
    }
    await this.end();
  }

  private async end(): Promise<void> {
    if (this.guard === undefined) return;
    this.guard.stop();
    this.guard = undefined;
    const intact = intactQuery(this.options.plans);
    try {
      refuseUnlessIntact(await this.run.governor.runAtOnce(() => this.session.batch([intact, 'commit'])), intact);
    } catch (error) {
      this.fail(error);
    }
  }

  private fail(error: unknown): void {
    this.guard?.stop();
    this.fault ??= error as Error;
  }
}

/** Lends a reader that has its first snapshot. */
export function withReader<T>(
  run: SourceContext,
  options: ReaderOptions,
  work: (reader: Reader) => Promise<T>,
): Promise<T> {
  const taken = (options.leader ?? options.held) ? run.sources.takeSpare() : run.sources.take();
  return run.sources.use(async (session) => {
    const reader = new Reader(run, session, options);
    try {
      await reader.ready();
      const result = await work(reader);
      await reader.release();
      return result;
    } finally {
      reader.abandon();
    }
  }, taken);
}
