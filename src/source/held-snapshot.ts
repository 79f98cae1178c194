import { firstOf, type Query, type Session } from '../pg/session.js';
import { BEGIN_READING, settingsStatement } from '../pg/settings.js';
import type { SourceContext } from './context.js';

/** The server ends a transaction of sslr's that has been idle for ten seconds. */
const KEEP_ALIVE_MS = 2000;

const EXPORT: Query<{ id: string; snapshot: string }> =
  'select pg_export_snapshot() as id, txid_current_snapshot()::text as snapshot';

/**
 * A snapshot that stays open on a connection of its own, for readers to import. It locks no table. While it is open, no
 * vacuum removes a row that it sees, or marks as all-visible a page that has been written since.
 */
export class HeldSnapshot {
  private readonly timer: NodeJS.Timeout;
  private isReleased = false;

  private constructor(
    private readonly run: SourceContext,
    private readonly session: Session,
    /** The name to import it by, its text, and when it was taken by `performance.now()`. */
    readonly taken: { id: string; snapshot: string; at: number },
  ) {
    this.timer = setInterval(() => void session.run('select').catch(this.release), KEEP_ALIVE_MS).unref();
    run.sources.onShortage.add(this.release);
  }

  static async take(run: SourceContext): Promise<HeldSnapshot> {
    const session = await run.sources.takeSpare();
    const at = performance.now();
    try {
      const answers = await session.batch([BEGIN_READING, settingsStatement('source'), EXPORT]);
      return new HeldSnapshot(run, session, { ...firstOf(answers(EXPORT)), at });
    } catch (error) {
      run.sources.discard(session);
      throw error;
    }
  }

  /** Whether it is still open, as far as is known. Only an import proves that. */
  get isOpen(): boolean {
    return !this.isReleased && !this.session.closed;
  }

  readonly release = async (): Promise<void> => {
    const { sources } = this.run;
    if (this.isReleased) return;
    this.isReleased = true;
    clearInterval(this.timer);
    sources.onShortage.delete(this.release);
    await sources.use((session) => session.run('commit'), Promise.resolve(this.session)).catch(() => undefined);
  };
}
