import type { Config } from '../config/config.js';
import { explain, SslrError } from '../errors.js';
import type { SyncEvent } from '../sync/events.js';
import { Run, withRun } from '../sync/run.js';
import type { CutoverRecord } from '../sync/state/records.js';
import { locateQuery, parseStates, statesQuery, type StateTable } from '../sync/state/state-table.js';
import { finish, type Aftermath } from './aftermath.js';
import { describe } from './dry-run.js';
import { Freeze } from './freeze.js';
import { thawStatement } from './freezer.js';
import { DEFAULT_MAX_PAUSE_MS, type CutoverOptions, type CutoverResult } from './options.js';
import { Pause } from './pause.js';
import { findStuckTransactions, findWorkers, lockCutover, preflight, type Groundplan } from './preflight.js';
import { catchUp, prepare, say } from './prepare.js';

const NOT_DONE: CutoverResult = { pauseSeconds: null, verified: false, completedAt: null };

/** Every pass applies every kind of change, and no trigger sees it. The sequences are set once, at the switch. */
const FOR_A_MOVE = { syncUpdates: true, syncDeletes: true, syncSequences: false, disableUserTriggers: true };

/** Resolves once the completion is recorded. Otherwise it unfreezes, and rejects. */
async function move(run: Run, freeze: Freeze, groundplan: Groundplan, options: CutoverOptions): Promise<Aftermath> {
  const { stateTable } = groundplan.survey;
  const statements = await prepare(run, groundplan, options);
  say(run, 'Catching up');
  await catchUp(run);
  const [stuck] = await findStuckTransactions(run);
  if (stuck !== undefined) throw new SslrError(stuck);
  if (freeze.manual) await options.untilStopped?.();

  const record = await freeze.announce(run, stateTable);
  say(run, freeze.manual ? 'Waiting for the source to be quiet: stop its writers now' : 'Freezing the source');
  const pause = new Pause(run, groundplan, {
    freeze,
    record,
    statements,
    maxPause: options.maxPause ?? DEFAULT_MAX_PAUSE_MS,
  });
  const rest = { freeze: record, freezer: freeze.freezer, clock: () => pause.seconds };
  try {
    return { ...rest, completion: await pause.complete() };
  } catch (cause) {
    run.stop(cause);
    const fail = (then: string) => new SslrError(`The cutover failed: ${explain(cause)}`, { remedy: then, cause });
    const { completion } = pause;
    if (completion) {
      const completed = await freeze.wasCompleted(stateTable).catch(() => {
        throw fail(
          'It may have been recorded, so the source stays frozen. When the target answers, run it again, or with --abort.',
        );
      });
      if (completed) return { ...rest, completion };
    }
    await freeze.undo(stateTable, record).catch((error: unknown) => {
      throw fail(explain(error));
    });
    throw fail(
      `${freeze.manual ? 'The writers can go back to the source' : 'The source was unfrozen'}, and the target still syncs.`,
    );
  }
}

async function abort(
  control: Run,
  freeze: Freeze,
  stateTable: StateTable,
  record: CutoverRecord | undefined,
): Promise<void> {
  if (record?.completion) {
    const { database } = record.freeze;
    const thaw = database ? ` on the source BEGIN READ WRITE; ${thawStatement(database)}; COMMIT; and then` : '';
    throw new SslrError(
      `The cutover was completed at ${record.completion.completedAt}, and the target may have taken writes`,
      {
        remedy: `To go back all the same, run${thaw} \`sslr reset --yes\`.`,
      },
    );
  }
  if (record) await freeze.undo(stateTable, record.freeze);
  say(control, record ? 'The source was unfrozen' : 'No cutover has left the source frozen');
}

async function conduct(control: Run, freeze: Freeze, options: CutoverOptions): Promise<CutoverResult> {
  const { config } = control;
  const signal = options.signal ?? control.signal;
  // Kept to the end, for its lock.
  const session = await control.targets.take();
  await lockCutover(session, signal);
  const stateTable = await session.one(locateQuery(config.stateTable));
  const { cutover: record } = parseStates(await session.rows(statesQuery(stateTable, []))).records;
  if (options.abort) return abort(control, freeze, stateTable, record).then(() => NOT_DONE);

  const inRun = <T>(work: (run: Run) => Promise<T>) => withRun(config, { ...options, signal }, work);
  if (record?.completion) {
    const completion = { ...record.completion, ...(options.dryRun && { finished: true }) };
    say(control, `The cutover was already completed at ${completion.completedAt}`);
    return inRun((run) => finish(run, options, { ...record, completion }));
  }
  const workers = await findWorkers(session, signal);
  if (record) control.mention('warning', null, 'An earlier cutover did not end, and may have left the source frozen');
  if (record && !options.dryRun) {
    // The application should not wait while every value is compared again.
    await freeze.undoDatabase(record.freeze);
    await freeze.undoCommand(record.freeze).catch((error: unknown) => control.mention('warning', null, explain(error)));
  }
  if (options.freezeCommand !== undefined && options.unfreezeCommand === undefined)
    control.mention('warning', null, 'Without --unfreeze-command, a cutover that fails cannot undo --freeze-command');

  // Not `withRun`, which would report a signal in place of what became of the freeze.
  const run = new Run(config, { ...options, signal });
  let aftermath: Aftermath;
  try {
    const groundplan = await preflight(run, freeze.freezer, options, workers);
    if (options.dryRun) return await describe(run, groundplan, options);
    await options.confirm?.();
    aftermath = await move(run, freeze, groundplan, options);
  } finally {
    await run.close();
  }
  const after = new Run(config, { ...options, signal });
  return finish(after, options, aftermath).finally(() => after.close());
}

/**
 * Moves the database for good. Until the completion is recorded, any failure unfreezes the source and leaves a target
 * that still syncs. Run again after a kill, it starts over or, past the completion, does what was left.
 */
export function cutover(config: Config, options: CutoverOptions = {}): Promise<CutoverResult> {
  return withRun({ ...config, ...FOR_A_MOVE }, { onEvent: options.onEvent }, (control) => {
    const freeze = new Freeze(control, options);
    // Each of the cutover's runs would give a warning again.
    const onEvent = (event: SyncEvent) =>
      event.type === 'warning' ? control.mention('warning', event.table, event.message) : control.emit(event);
    return conduct(control, freeze, { ...options, onEvent }).finally(() => freeze.freezer?.close());
  });
}
