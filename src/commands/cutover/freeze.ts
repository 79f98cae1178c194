import { withRun, type Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import { explain, SslrError } from '../../errors.js';
import type { Plan } from '../../plan/plan.js';
import { waitAtMost } from '../../runtime/time.js';
import { deleteRecord, saveRecord, thawStatement, type FreezeRecord } from '../../target/state/records.js';
import type { StateTable } from '../../target/state/state.js';
import { parseStates, statesQuery } from '../../target/state/state-table.js';
import { DatabaseFreeze } from './database-freeze.js';
import { runHook } from './hooks.js';
import type { CutoverOptions } from './options.js';

/**
 * How long to wait for the record of the freeze to be removed. The source takes writes again by then, and the target
 * may be the very thing that failed.
 */
const TIDY_UP_MS = 5000;

/** Stops the source's writers by the means that the user gave, and lets them go again. */
export class Freeze {
  readonly databaseFreeze: DatabaseFreeze | undefined;

  /** `control` is a run that no signal stops. */
  constructor(
    private readonly control: Run,
    private readonly options: CutoverOptions,
  ) {
    const url = control.config.reverse ? control.config.source : options.freezeUrl;
    this.databaseFreeze = url === undefined ? undefined : new DatabaseFreeze(control, url);
  }

  /** Whether the user must stop the writers by hand, as sslr was given no means to. */
  get manual(): boolean {
    return this.databaseFreeze === undefined && this.options.freezeCommand === undefined;
  }

  /** Without sslr's own locks, only so much time tells a writer that has stopped from one between two transactions. */
  get stillMs(): number {
    if (this.databaseFreeze) return 0;
    return this.manual ? 2000 : 500;
  }

  /** Puts on the target's disk what it will take to unfreeze, for a run that follows a kill. */
  async announce(run: Run, { stateTable, plans }: Survey): Promise<FreezeRecord> {
    const database = (await this.databaseFreeze?.look())?.database ?? null;
    const freeze = { database, byCommand: this.options.freezeCommand !== undefined };
    // A freeze command may want to alter the tables.
    await this.databaseFreeze?.connect(freeze.byCommand ? [] : plans);
    const save = saveRecord(stateTable, 'cutover', { freeze });
    await run.transact({ synchronous_commit: 'on' }, ({ session }) => session.run(save));
    return freeze;
  }

  /** The command comes first: it may let the transactions that are under way finish. */
  async begin(run: Run, { database }: FreezeRecord, plans: readonly Plan[]): Promise<void> {
    if (this.options.freezeCommand !== undefined) await runHook(run, 'freeze', this.options.freezeCommand);
    run.signal.throwIfAborted();
    const { databaseFreeze } = this;
    if (database && databaseFreeze) await run.persist(() => databaseFreeze.freeze(database, plans, run.signal));
  }

  /** Undoes as much as it can, and rejects with what is left to do. The record stays until all is undone. */
  async undo(stateTable: StateTable, record: FreezeRecord): Promise<void> {
    const left: string[] = [];
    for (const step of [() => this.undoDatabase(record), () => this.undoCommand(record)])
      await step().catch((error: unknown) => left.push(explain(error)));
    if (left.length > 0) throw new SslrError(`The source may still be frozen. ${left.join(' ')}`);
    const forget = this.control.targets.use((session) => session.run(deleteRecord(stateTable, 'cutover')));
    await waitAtMost(forget, TIDY_UP_MS);
  }

  async undoDatabase({ database }: FreezeRecord): Promise<void> {
    const { databaseFreeze, control } = this;
    if (database === null) return;
    try {
      if (databaseFreeze === undefined) throw new SslrError('It was frozen through --freeze-url');
      await control.persist(() => databaseFreeze.thaw(database));
    } catch (cause) {
      throw new SslrError(explain(cause), {
        remedy: `Run \`sslr cutover --abort ${control.config.reverse ? '--reverse ' : ''}--freeze-url …\`, or in the frozen database: BEGIN READ WRITE; ${thawStatement(database)}; COMMIT;`,
        cause,
      });
    }
  }

  async undoCommand({ byCommand }: FreezeRecord): Promise<void> {
    const { unfreezeCommand } = this.options;
    if (!byCommand) return;
    try {
      if (unfreezeCommand === undefined)
        throw new SslrError('--freeze-command has run, and there is no --unfreeze-command');
      await runHook(this.control, 'unfreeze', unfreezeCommand);
    } catch (cause) {
      throw new SslrError(explain(cause), { remedy: 'Run `sslr cutover --abort --unfreeze-command …`.', cause });
    }
  }

  /**
   * Finds out whether a COMMIT that got no answer has recorded the completion. The row's lock waits for that
   * transaction to end, one way or the other.
   */
  wasCompleted(stateTable: StateTable): Promise<boolean> {
    const query = statesQuery(stateTable, []);
    return withRun(this.control.config, {}, (run) =>
      run.persist(async () => {
        await run.write(`${query} for update`);
        return parseStates(await run.ask('target', query)).records.cutover?.completion !== undefined;
      }),
    );
  }
}
