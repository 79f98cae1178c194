import type { Config } from '../../config/config.js';
import { Run, withRun } from '../../engine/run.js';
import { explain, SslrError } from '../../errors.js';
import type { Session } from '../../pg/session.js';
import type { SyncEvent } from '../../runtime/events.js';
import { refuseReversed, thawStatement } from '../../target/state/records.js';
import type { StateTable } from '../../target/state/state.js';
import { locateQuery, parseStates, statesQuery } from '../../target/state/state-table.js';
import { finish, type Aftermath } from './aftermath.js';
import { catchUp } from './catch-up.js';
import type { Preflight } from './checked.js';
import { describeCutover } from './dry-run.js';
import { Freeze } from './freeze.js';
import { DEFAULT_MAX_PAUSE_MS, NOT_DONE, type CutoverOptions, type CutoverResult } from './options.js';
import { Pause } from './pause.js';
import { preflight } from './preflight.js';
import { prepare } from './prepare.js';
import { confirmLock, findOtherJobs, findStuckTransactions, lockCutover } from './rivals.js';
import { stateOf, type CutoverState } from './state.js';
import { openWayBack } from './way-back.js';

/** Every pass applies every kind of change, and no trigger sees it. The sequences are set once, at the switch. */
const FOR_A_MOVE = { syncUpdates: true, syncDeletes: true, syncSequences: false, disableUserTriggers: true };

/** A held snapshot keeps the source from being vacuumed, so it is given up if the user takes longer to answer. */
const LONGEST_WAIT_MS = 10 * 60_000;

/** What a cutover holds from its start: the means to freeze the source, and the session that has the target's lock. */
interface Held {
  freeze: Freeze;
  lock: Session;
}

/** Goes from `syncing` through `frozen` to `switched`. On any failure it unfreezes the source, and rejects. */
async function move(run: Run, { freeze, lock }: Held, checked: Preflight, options: CutoverOptions): Promise<Aftermath> {
  const { stateTable } = checked.survey;
  const statements = await prepare(run, checked, options);
  run.note(null, 'Catching up');
  const tracker = await catchUp(run, freeze.databaseFreeze);
  const [stuck] = await findStuckTransactions(run);
  if (stuck !== undefined) throw new SslrError(stuck);
  if (freeze.manual) {
    const timer = setTimeout(() => void tracker.release(), LONGEST_WAIT_MS);
    await Promise.resolve(options.untilStopped?.()).finally(() => clearTimeout(timer));
  }

  await confirmLock(lock);
  const record = await freeze.announce(run, checked.survey);
  run.note(null, freeze.manual ? 'Waiting for the source to be quiet: stop its writers now' : 'Freezing the source');
  const maxPause = options.maxPause ?? DEFAULT_MAX_PAUSE_MS;
  const pause = new Pause(run, checked, { freeze, lock, record, statements, tracker, maxPause });
  const aftermath = { freeze: record, databaseFreeze: freeze.databaseFreeze, clock: () => pause.seconds };
  try {
    return { ...aftermath, completion: await pause.complete() };
  } catch (cause) {
    run.stop(cause);
    const fail = (remedy: string) => new SslrError(`The cutover failed: ${explain(cause)}`, { remedy, cause });
    const { completion } = pause;
    if (completion) {
      const completed = await freeze.wasCompleted(stateTable).catch(() => {
        throw fail(
          'It may have been recorded, so the source stays frozen. When the target answers, run it again, or with --abort.',
        );
      });
      if (completed) return { ...aftermath, completion };
    }
    await freeze.undo(stateTable, record).catch((error: unknown) => {
      throw fail(explain(error));
    });
    const undone = freeze.manual ? 'The writers can go back to the source' : 'The source was unfrozen';
    throw fail(`${undone}, and the target still syncs.`);
  }
}

async function abort(control: Run, freeze: Freeze, stateTable: StateTable, state: CutoverState): Promise<void> {
  if ('completion' in state) {
    const { database } = state.freeze;
    const thaw = database ? ` on the source BEGIN READ WRITE; ${thawStatement(database)}; COMMIT; and then` : '';
    throw new SslrError(
      `The cutover was completed at ${state.completion.completedAt}, and the target may have taken writes`,
      {
        remedy: control.config.reverse
          ? undefined
          : `\`sslr cutover --reverse\` goes back and loses nothing. To discard those writes instead, run${thaw} \`sslr reset --yes\`.`,
      },
    );
  }
  if (state.name === 'frozen') await freeze.undo(stateTable, state.freeze);
  control.note(null, state.name === 'frozen' ? 'The source was unfrozen' : 'No cutover has left the source frozen');
}

/** Finds the state that the cutover is in, and takes it from there to `finished`. */
async function advance(control: Run, freeze: Freeze, options: CutoverOptions): Promise<CutoverResult> {
  const { config } = control;
  const signal = options.signal ?? control.signal;
  // This session is kept to the end, as it holds the cutover's lock.
  const session = await control.targets.take();
  await lockCutover(session, signal);
  const stateTable = await session.one(locateQuery(config.stateTable));
  const { records } = parseStates(await session.rows(statesQuery(stateTable, [])));
  refuseReversed(records);
  const state = stateOf(records.cutover);
  if (options.abort) {
    await abort(control, freeze, stateTable, state);
    return NOT_DONE;
  }

  if ('completion' in state) {
    const { completedAt, pauseSeconds } = state.completion;
    control.note(null, `The cutover was already completed at ${completedAt}`);
    if (state.name === 'finished' || options.dryRun) return { pauseSeconds, verified: true, completedAt };
    return withRun(config, { ...options, signal }, (run) => finish(run, options, state));
  }
  const workers = await findOtherJobs(session, signal);
  if (state.name === 'frozen')
    control.warn(null, 'An earlier cutover did not end, and may have left the source frozen');
  if (state.name === 'frozen' && !options.dryRun) {
    // Back to `syncing`, as the application should not wait while every value is compared again.
    await freeze.undoDatabase(state.freeze);
    await freeze.undoCommand(state.freeze).catch((error: unknown) => control.warn(null, explain(error)));
  }
  if (options.freezeCommand !== undefined && options.unfreezeCommand === undefined)
    control.warn(null, 'Without --unfreeze-command, a cutover that fails cannot undo --freeze-command');

  // This does without `withRun`, which would report a signal in place of what became of the freeze.
  const run = new Run(config, { ...options, signal });
  let aftermath: Aftermath;
  try {
    const checked = await preflight(run, freeze, options, workers);
    if (options.dryRun) return await describeCutover(run, checked, freeze, options);
    await options.confirm?.();
    aftermath = await move(run, { freeze, lock: session }, checked, options);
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
export async function cutover(given: Config, options: CutoverOptions = {}): Promise<CutoverResult> {
  const dryRun = options.dryRun === true || options.abort === true;
  const config = given.reverse ? await openWayBack(given, { ...options, dryRun }) : given;
  return withRun({ ...config, ...FOR_A_MOVE }, { onEvent: options.onEvent }, (control) => {
    const freeze = new Freeze(control, options);
    // A cutover makes several runs and many syncs, and each would say the same again. Only the output of its
    // commands may repeat itself.
    const onEvent = (event: SyncEvent) => {
      if (event.type === 'warning') control.warn(event.table, event.message);
      else if (event.type === 'note' && !/^--\w+-command: /.test(event.message))
        control.noteOnce(event.table, event.message);
      else control.emit(event);
    };
    return advance(control, freeze, { ...options, onEvent }).finally(() => freeze.databaseFreeze?.close());
  });
}
