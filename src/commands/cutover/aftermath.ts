import type { Run } from '../../engine/run.js';
import { Surveyor } from '../../engine/survey/index.js';
import { explain, SslrError } from '../../errors.js';
import { saveRecord, type CutoverRecord } from '../../target/state/records.js';
import { abridge } from '../schema/drift.js';
import type { DatabaseFreeze } from './database-freeze.js';
import { runHook } from './hooks.js';
import type { CutoverOptions, CutoverResult } from './options.js';
import { onTarget, refreshViews } from './prepare.js';
import { writtenSince } from './writers.js';

export interface Aftermath extends Required<CutoverRecord> {
  /** The freeze through --freeze-url, if this process holds it. */
  databaseFreeze?: DatabaseFreeze;
  /** Gives the seconds that the pause has lasted, if it began in this process. */
  clock?: () => number;
}

/** Goes from `switched` to `finished`. Nothing is unfrozen from here on, as the target may have taken writes. */
export async function finish(run: Run, options: CutoverOptions, aftermath: Aftermath): Promise<CutoverResult> {
  const { freeze, completion, databaseFreeze, clock } = aftermath;
  const { completedAt, quiet } = completion;
  let { pauseSeconds } = completion;
  let written: string[];
  try {
    try {
      if (options.afterCommand !== undefined) {
        const facts = { SSLR_COMPLETED_AT: completedAt, SSLR_PAUSE_SECONDS: String(pauseSeconds) };
        await runHook(run, 'after', options.afterCommand, facts);
      }
      pauseSeconds = clock?.() ?? pauseSeconds;
    } finally {
      // A writer that waits for the locks would get them, and be told that it had committed.
      await databaseFreeze?.sweep();
      await databaseFreeze?.sweepAll();
      await databaseFreeze?.release();
    }
    run.note(null, 'The target is ready for writes');
    const survey = await new Surveyor(run).take();
    await refreshViews(run, survey);
    written = await writtenSince(run, survey, quiet);
    const record = { freeze, completion: { ...completion, pauseSeconds, finished: written.length === 0 } };
    await onTarget(run, survey, ({ session }) => session.run(saveRecord(survey.stateTable, 'cutover', record)));
  } catch (cause) {
    const message = `The cutover is complete and the source stays frozen, but what follows it failed: ${explain(cause)}`;
    throw new SslrError(message, { remedy: 'Run the cutover again to finish.', cause });
  }
  if (written.length > 0) {
    const message = `The cutover is complete, but the source has taken writes since, which the target lacks: ${abridge(written)}`;
    throw new SslrError(message, { remedy: 'Stop that writer. `sslr verify` shows the rows that differ.' });
  }
  return { pauseSeconds, verified: true, completedAt };
}
