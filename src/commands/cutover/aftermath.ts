import { ROLE_FACTS_QUERY } from '../../catalog/belongings.js';
import { findNamed, includesName, show, showPart } from '../../catalog/names.js';
import { EXTENSIONS_QUERY } from '../../catalog/types.js';
import type { Run } from '../../engine/run.js';
import { Surveyor, type Survey } from '../../engine/survey/index.js';
import { explain, SslrError } from '../../errors.js';
import { jsonLiteral, literal, qualified } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import { settingsStatement } from '../../pg/settings.js';
import { RECORD_NAMES, saveRecord, type Completion, type FreezeRecord } from '../../target/state/records.js';
import { locateQuery } from '../../target/state/state-table.js';
import { abridge, findDrift, keyOf } from '../schema/drift.js';
import { describeMissingPasswords } from '../schema/passwords.js';
import { readScope, readSourceItems } from '../schema/scope.js';
import type { DatabaseFreeze } from './database-freeze.js';
import { runHook } from './hooks.js';
import { onTarget, refreshViews } from './on-target.js';
import type { CutoverOptions, CutoverResult } from './options.js';
import { endTargetSessions } from './sessions.js';
import { writtenSince } from './writers.js';

export interface Aftermath {
  freeze: FreezeRecord;
  completion: Completion;
  /** The freeze of the database, if this process holds it. */
  databaseFreeze?: DatabaseFreeze | undefined;
  /** Gives the seconds that the pause has lasted, if it began in this process. */
  clock?: () => number;
}

/** Validating takes no lock that a writer minds. The source itself may have rows that would no longer pass. */
async function validateConstraints(run: Run, survey: Survey): Promise<void> {
  const scope = await readScope(run);
  for (const item of (await findDrift(scope, await readSourceItems(scope))).unvalidated) {
    const refusal = await onTarget(run, survey, (tx) => tx.attempt(item.alter ?? ''));
    if (refusal) run.warn(null, `The ${keyOf(item)} holds for new rows, and stays NOT VALID. ${refusal.message}`);
  }
}

/** Tells the database that was left that the application has gone back, so that no command takes it for the live one. */
async function recordReversal(run: Run, { freeze, completion }: Aftermath): Promise<void> {
  const stateTable = firstOf(await run.askAsRole('source', locateQuery(run.config.stateTable)));
  const reversal = { completedAt: completion.completedAt, database: freeze.database };
  const update = `update ${qualified(stateTable)} set detail = detail || ${jsonLiteral({ reversal })}
    where table_name = ${literal(RECORD_NAMES.cutover)}`;
  await run.sources.use((session) =>
    session.run('begin read write', settingsStatement('source', { lock_timeout: '5s' }), update, 'commit'),
  );
}

/** The statements that remove what the target has only for sslr's sake. */
async function listLeftovers(run: Run, { stateTable, servers }: Survey): Promise<string[]> {
  const statements = [`DROP TABLE ${show(stateTable)}`];
  if (run.config.reverse) return statements;
  if (includesName(await run.ask('target', EXTENSIONS_QUERY), 'pg_visibility'))
    statements.push('DROP EXTENSION pg_visibility');
  const { role } = servers.target;
  const [sourceRoles, targetRoles] = [
    await run.ask('source', ROLE_FACTS_QUERY),
    await run.ask('target', ROLE_FACTS_QUERY),
  ];
  // A role that the source has too may be the application's own, and need its memberships.
  const groups = includesName(sourceRoles, role) ? [] : (findNamed(targetRoles, role)?.memberOf ?? []);
  const joined = groups.filter((name) => findNamed(sourceRoles, name)?.isOwner);
  return [...statements, ...joined.map((name) => `REVOKE ${showPart(name)} FROM ${showPart(role)}`)];
}

async function sayWhatIsLeft(run: Run, survey: Survey): Promise<void> {
  const passwords = await describeMissingPasswords(run, survey);
  if (passwords !== undefined) run.warn(null, `The application may be unable to log in. ${passwords}`);
  const lead = run.config.reverse
    ? 'Unless you mean to move again'
    : '`sslr sync --reverse` keeps the old database current, as a way back. Once you need none';
  const statements = (await listLeftovers(run, survey)).join('; ');
  run.note(
    null,
    `${lead}, stop every sslr job, and you may run in ${showPart(survey.servers.target.database)}: ${statements};`,
  );
}

/** Sends the application to the target, and lets go of the source. Gives the length of the pause. */
async function endPause(run: Run, { afterCommand }: CutoverOptions, aftermath: Aftermath): Promise<number> {
  const { completion, databaseFreeze, clock } = aftermath;
  const { completedAt, pauseSeconds } = completion;
  try {
    if (run.config.reverse) await endTargetSessions(run);
    const facts = { SSLR_COMPLETED_AT: completedAt, SSLR_PAUSE_SECONDS: String(pauseSeconds) };
    if (afterCommand !== undefined) await runHook(run, 'after', afterCommand, facts);
    return clock?.() ?? pauseSeconds;
  } finally {
    // A writer that waits for the locks would get them, and be told that it had committed.
    await databaseFreeze?.sweep();
    await databaseFreeze?.sweepAll();
    await databaseFreeze?.release();
  }
}

/** Goes from `switched` to `finished`. Nothing is unfrozen from here on, as the target may have taken writes. */
export async function finish(run: Run, options: CutoverOptions, aftermath: Aftermath): Promise<CutoverResult> {
  const { freeze, completion } = aftermath;
  let pauseSeconds: number;
  let written: string[];
  try {
    pauseSeconds = await endPause(run, options, aftermath);
    run.note(null, 'The target is ready for writes');
    if (run.config.reverse) await recordReversal(run, aftermath);
    const survey = await new Surveyor(run).take();
    await refreshViews(run, survey);
    await validateConstraints(run, survey);
    written = await writtenSince(run, survey, completion);
    if (written.length === 0) await sayWhatIsLeft(run, survey);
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
  return { pauseSeconds, verified: true, completedAt: completion.completedAt };
}
