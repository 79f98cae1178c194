import type { Run } from '../../engine/run.js';
import { abridge } from '../schema/drift.js';
import { DEFAULT_MAX_PAUSE_MS, NOT_DONE, type CutoverOptions, type CutoverResult } from './options.js';
import type { Preflight } from './preflight.js';
import { summarizeSince } from './writers.js';

/**
 * The pause's own scans are cheaper than this one: with pgbench at scale 10, all of it took about 1.3 times as long.
 */
const SCANS_IN_A_PAUSE = 1.25;
/** The time that freezing, two surveys and the switch take. */
const OVERHEAD_SECONDS = 0.2;

/** What a cutover would do. The pause is estimated from one scan of the source's keys. */
export async function describeCutover(run: Run, checked: Preflight, options: CutoverOptions): Promise<CutoverResult> {
  const { survey, drift, sequences } = checked;
  const before = run.governor.seconds;
  for (const plan of survey.plans) await summarizeSince(run, plan, survey.moment.snapshot);
  const expectedPauseSeconds =
    Math.ceil(10 * (OVERHEAD_SECONDS + SCANS_IN_A_PAUSE * (run.governor.seconds - before))) / 10;
  if (expectedPauseSeconds * 1000 > (options.maxPause ?? DEFAULT_MAX_PAUSE_MS))
    run.warn(null, 'The pause to expect is longer than --max-pause');

  const toBuild: string[] = [];
  const toEnable: string[] = [];
  for (const { kind, name } of drift.postponed)
    (kind === 'index' || kind === 'foreign key' ? toBuild : toEnable).push(`${kind} ${name}`);
  const means = [
    options.freezeCommand !== undefined && '--freeze-command',
    options.freezeUrl !== undefined && '--freeze-url',
  ].filter(Boolean);
  const steps = [
    `Sync the tables (${survey.plans.length}) and compare every value`,
    toBuild.length > 0 && `Build: ${abridge(toBuild)}`,
    'Gather statistics, fill materialized views and catch up',
    means.length > 0 ? `Freeze the source by ${means.join(' and ')}` : 'Wait for you to stop the writers',
    'Apply the last changes, prove the source quiet and compare key digests',
    `Set the sequences (${sequences.length})`,
    toEnable.length > 0 && `Enable: ${abridge(toEnable)}`,
    `Record the completion${options.afterCommand === undefined ? '' : ', and run --after-command'}`,
  ].filter((line) => line !== false);
  return { ...NOT_DONE, plan: steps, expectedPauseSeconds };
}
