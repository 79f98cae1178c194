// The state `frozen`: stops the writers, syncs until the source is quiet, and switches. If that fails, the caller
// unfreezes.
import type { Item } from '../../catalog/inventory.js';
import { LARGE_OBJECTS } from '../../engine/large-objects/index.js';
import type { Run } from '../../engine/run.js';
import { readPositions, setPosition } from '../../engine/sequences.js';
import { SslrError } from '../../errors.js';
import { sleep } from '../../runtime/time.js';
import { lockTables } from '../../target/locks.js';
import { saveRecord, type Completion, type FreezeRecord } from '../../target/state/records.js';
import { abridge, ADVISORY, readInventory } from '../schema/drift.js';
import type { Freeze } from './freeze.js';
import type { Preflight } from './preflight.js';
import { onTarget, syncOnce } from './prepare.js';
import { findWriters } from './writers.js';

/** Without sslr's own locks, only time tells a writer that has stopped from one that is between two transactions. */
const STILL_MS = { byCommand: 500, manual: 2000 };
const POLL_MS = 50;

interface PauseOptions {
  freeze: Freeze;
  record: FreezeRecord;
  /** What the switch runs on the target. */
  statements: readonly string[];
  maxPause: number;
}

/** Grants and settings may differ: changing them is one way to freeze. */
function refuseSchemaChange(...inventories: [Item[], Item[]]): void {
  const sets = inventories.map((items) => new Set(items.map((item) => JSON.stringify(item))));
  const altered = inventories
    .flat()
    .filter((item) => !ADVISORY.test(item.kind) && sets.some((set) => !set.has(JSON.stringify(item))));
  if (altered.length === 0) return;
  const names = [...new Set(altered.map(({ kind, name }) => `${kind} ${name}`))];
  throw new SslrError(`The source's schema changed after it was checked: ${abridge(names, 5)}`);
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
      const quiet = await this.untilQuiet();
      this.doing = 'setting sequences and enabling triggers';
      return await this.switchOver(quiet);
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

  /**
   * Syncs again until nothing has changed and no write is in progress, before that sync or after it. Each pass also
   * compares the digests of the keys. Gives the snapshot from which on the source has been quiet.
   */
  private async untilQuiet(): Promise<string> {
    const { run } = this;
    const { freeze, maxPause } = this.options;
    const wantedMs = freeze.manual ? STILL_MS.manual : STILL_MS.byCommand;
    const stillMs = freeze.databaseFreeze ? 0 : Math.min(wantedMs, maxPause / 3);
    for (let stillSince: number | undefined; ;) {
      const before = await this.snapshotIfQuiet();
      if (before === undefined) {
        stillSince = undefined;
        await sleep(POLL_MS, run.signal);
        continue;
      }
      const start = performance.now();
      const longEnough = start - (stillSince ?? start) >= stillMs;
      const changed = await syncOnce(run);
      if (changed.length === 0 && longEnough && (await this.snapshotIfQuiet()) !== undefined) return before;
      if (changed.length > 0 && stillSince !== undefined)
        this.doing = `the source still took writes, to ${abridge(changed, 5)}`;
      if (changed.length > 0 || stillSince === undefined) stillSince = start;
      await sleep(stillSince + stillMs - performance.now(), run.signal);
    }
  }

  private async switchOver(quiet: string): Promise<Completion> {
    const { run } = this;
    const { survey, sequences, inventory } = this.checked;
    const { freeze, record, statements, maxPause } = this.options;
    const sources = sequences.map(({ source }) => source);
    const [positions, now] = await run.persist(() =>
      Promise.all([readPositions(run, 'source', sources), readInventory(run, 'source')]),
    );
    refuseSchemaChange(inventory, now);

    return onTarget(run, survey, async ({ session }) => {
      // These locks last until the session ends. A job that was waiting for a table then finds the record, and refuses.
      if (!(await lockTables(session, [LARGE_OBJECTS, ...survey.plans.map(({ target }) => target)])))
        throw new SslrError('Another sslr worker has begun to write to the target');
      const setvals = sequences.flatMap(({ target }, n) => (positions[n] ? setPosition(target, positions[n]) : []));
      await session.run(...statements, ...setvals);
      await freeze.databaseFreeze?.confirm();
      if (this.seconds * 1000 > maxPause) throw this.overdue();
      const completion = { completedAt: new Date().toISOString(), pauseSeconds: this.seconds, quiet, finished: false };
      await session.run(saveRecord(survey.stateTable, 'cutover', { freeze: record, completion }));
      this.completion = completion;
      return completion;
    });
  }
}
