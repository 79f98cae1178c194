// The state `frozen`: stops the writers, syncs until the source is quiet, and switches. If that fails, the caller
// unfreezes.
import { isDeepStrictEqual } from 'node:util';
import type { Item } from '../../catalog/inventory.js';
import { show } from '../../catalog/names.js';
import type { Position } from '../../catalog/sequences.js';
import { LARGE_OBJECTS } from '../../engine/large-objects/index.js';
import type { Run } from '../../engine/run.js';
import { readPositions, setPosition } from '../../engine/sequences.js';
import type { Tracker } from '../../engine/tracker/index.js';
import { SslrError } from '../../errors.js';
import type { Session } from '../../pg/session.js';
import { sleep } from '../../runtime/time.js';
import { lockTables } from '../../target/locks.js';
import { saveRecord, thawStatement, type Completion, type FreezeRecord } from '../../target/state/records.js';
import { abridge, keyOf } from '../schema/drift.js';
import { readSourceItems } from '../schema/scope.js';
import { syncOnce } from './catch-up.js';
import type { Preflight } from './checked.js';
import { lockable } from './database-freeze.js';
import { extensionStatements, readExtensionRows, type ExtensionRows } from './extension-rows.js';
import type { Freeze } from './freeze.js';
import { onTarget } from './on-target.js';
import { confirmLock } from './rivals.js';
import { listSessions } from './sessions.js';
import { findWriters } from './writers.js';

const POLL_MS = 50;

interface PauseOptions {
  freeze: Freeze;
  /** The session that holds the cutover's lock on the target. */
  lock: Session;
  record: FreezeRecord;
  /** What the switch runs on the target. */
  statements: readonly string[];
  tracker: Tracker;
  maxPause: number;
}

/** What the source has that no lock guards and no sync brings. The switch gives it to the target. */
interface Loose {
  positions: Position[];
  extensionRows: ExtensionRows[];
}

function refuseSchemaChange(...inventories: [Item[], Item[]]): void {
  const sets = inventories.map((items) => new Set(items.map((item) => JSON.stringify(item))));
  const altered = inventories.flat().filter((item) => sets.some((set) => !set.has(JSON.stringify(item))));
  if (altered.length === 0) return;
  throw new SslrError(
    `The source's schema changed after it was checked: ${abridge([...new Set(altered.map(keyOf))], 5)}`,
  );
}

export class Pause {
  /** Set from the moment that the completion may be committed. */
  completion: Completion | undefined;
  private readonly start = performance.now();
  private doing = 'freezing the source';

  constructor(
    private readonly run: Run,
    private readonly checked: Preflight,
    private readonly options: PauseOptions,
  ) {}

  get seconds(): number {
    return Math.round(performance.now() - this.start) / 1000;
  }

  async complete(): Promise<Completion> {
    const { run } = this;
    const { freeze, record, maxPause } = this.options;
    const timer = setTimeout(() => run.stop(this.overdue()), Math.min(maxPause, 2 ** 31 - 1));
    try {
      await freeze.begin(run, record, this.checked.survey.plans);
      // The application has stopped, so there is nothing to spare, and every pause of the governor would be downtime.
      if (!freeze.manual) run.governor.lift();
      this.doing = 'applying the last changes';
      const { quiet, loose } = await this.untilQuiet();
      this.doing = 'setting sequences and enabling triggers';
      return await this.switchOver(quiet, loose);
    } catch (error) {
      run.signal.throwIfAborted();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  private overdue(): SslrError {
    return new SslrError(`--max-pause (${this.options.maxPause / 1000} s) passed while ${this.doing}`);
  }

  /** Gives the source's snapshot if no write is in progress there. */
  private async snapshotIfQuiet(): Promise<string | undefined> {
    await this.options.freeze.databaseFreeze?.sweep(true);
    // A freeze command may well have ended sslr's own sessions with the others, hence the retries.
    const { snapshot, open, prepared } = await this.run.persist(() => findWriters(this.run));
    if (open.length + prepared.length === 0) return snapshot;
    this.doing = `waiting for open writers to end: ${abridge([...prepared, ...open], 5)}`;
    return undefined;
  }

  private readLoose(): Promise<Loose> {
    const { run, checked } = this;
    const sources = checked.sequences.map(({ source }) => source);
    return run.persist(async () => ({
      positions: await readPositions(run, 'source', sources),
      extensionRows: await readExtensionRows(run, checked.extensionTables),
    }));
  }

  /** The names of the sequences and of the extensions' tables that differ between the two readings. */
  private whatMoved(before: Loose, now: Loose): string[] {
    const { sequences, extensionTables } = this.checked;
    const differ = (field: keyof Loose) => (_: unknown, n: number) =>
      !isDeepStrictEqual(before[field][n], now[field][n]);
    return [...sequences.filter(differ('positions')), ...extensionTables.filter(differ('extensionRows'))].map(
      ({ source }) => show(source),
    );
  }

  /** Syncs once, and gives those of the tables that it changed which can still be written. */
  private async syncRound(): Promise<string[]> {
    const { run } = this;
    const { freeze, tracker } = this.options;
    const { databaseFreeze } = freeze;
    const haveWritersEnded = async () => databaseFreeze?.outlastWriters(run) ?? (await listSessions(run)).length === 0;
    const changed = await tracker.round(() => syncOnce(run, tracker), haveWritersEnded);
    const locked = new Set(databaseFreeze ? lockable(this.checked.survey.plans).map(({ label }) => label) : []);
    return changed.filter((label) => !locked.has(label));
  }

  /**
   * Syncs again until nothing that can still be written has changed, and no write is in progress, before that sync or
   * after it. A sequence that moves counts as a write. Gives the snapshot from which on the source has been quiet.
   */
  private async untilQuiet(): Promise<{ quiet: string; loose: Loose }> {
    const { run } = this;
    const { freeze, maxPause } = this.options;
    const stillMs = Math.min(freeze.stillMs, maxPause / 3);
    let earlier = await this.readLoose();
    for (let stillSince: number | undefined; ;) {
      const quiet = await this.snapshotIfQuiet();
      if (quiet === undefined) {
        stillSince = undefined;
        await sleep(POLL_MS, run.signal);
        continue;
      }
      const start = performance.now();
      const longEnough = start - (stillSince ?? start) >= stillMs;
      const [tables, loose] = [await this.syncRound(), await this.readLoose()];
      const changed = [...tables, ...this.whatMoved(earlier, loose)];
      earlier = loose;
      if (changed.length === 0 && longEnough && (await this.snapshotIfQuiet()) !== undefined) return { quiet, loose };
      if (changed.length > 0 && stillSince !== undefined)
        this.doing = `the source still took writes, to ${abridge(changed, 5)}`;
      if (changed.length > 0 || stillSince === undefined) stillSince = start;
      await sleep(stillSince + stillMs - performance.now(), run.signal);
    }
  }

  private async switchOver(quiet: string, { positions, extensionRows }: Loose): Promise<Completion> {
    const { run } = this;
    const { survey, scope, sequences, extensionTables, inventory } = this.checked;
    const { freeze, lock, record, statements, tracker, maxPause } = this.options;
    refuseSchemaChange(inventory, await run.persist(() => readSourceItems(scope)));
    // Going back, the old database opens with the very commit that records the completion.
    const { wayBack } = survey.states.records;
    const opening = wayBack ? [thawStatement({ ...wayBack.database, name: survey.servers.target.database })] : [];

    return onTarget(run, survey, async (tx) => {
      const { session } = tx;
      // These locks last until the session ends. A job that was waiting for a table then finds the record, and refuses.
      if (!(await lockTables(session, [LARGE_OBJECTS, ...survey.plans.map(({ target }) => target)])))
        throw new SslrError('Another sslr worker has begun to write to the target');
      const setvals = sequences.flatMap(({ target }, n) => (positions[n] ? setPosition(target, positions[n]) : []));
      await session.run(
        ...statements,
        ...(await extensionStatements(tx, extensionTables, extensionRows)),
        ...setvals,
        ...opening,
      );
      await Promise.all([freeze.databaseFreeze?.confirm(), confirmLock(lock)]);
      if (this.seconds * 1000 > maxPause) throw this.overdue();
      const completion = {
        ...{ completedAt: new Date().toISOString(), pauseSeconds: this.seconds, quiet, finished: false },
        sequences: sequences.flatMap(({ source: { schema, name } }, n) =>
          positions[n] ? { schema, name, ...positions[n] } : [],
        ),
        unread: tracker.unread,
      };
      await session.run(saveRecord(survey.stateTable, 'cutover', { freeze: record, completion }));
      this.completion = completion;
      return completion;
    });
  }
}
