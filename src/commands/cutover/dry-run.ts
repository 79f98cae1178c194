import type { Item } from '../../catalog/inventory.js';
import { includesName, showPart } from '../../catalog/names.js';
import { EXTENSIONS_QUERY } from '../../catalog/types.js';
import type { Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import type { TrackerAids } from '../../engine/tracker/index.js';
import { abridge, keyOf } from '../schema/drift.js';
import { findAids } from './catch-up.js';
import type { Preflight } from './checked.js';
import { estimatePause } from './estimate.js';
import type { Freeze } from './freeze.js';
import { DEFAULT_MAX_PAUSE_MS, NOT_DONE, type CutoverOptions, type CutoverResult } from './options.js';

/** Leaves two significant digits, as an estimate has no more. */
function rounded(seconds: number): number {
  return Number(seconds.toPrecision(2));
}

async function mapStatements(run: Run, { servers }: Survey): Promise<string[]> {
  const isInstalled = includesName(await run.ask('source', EXTENSIONS_QUERY), 'pg_visibility');
  const grant = `GRANT pg_stat_scan_tables TO ${showPart(servers.source.role)};`;
  return isInstalled ? [grant] : ['CREATE EXTENSION pg_visibility;', grant];
}

function listSteps(
  { survey, drift, sequences, extensionTables }: Preflight,
  aids: TrackerAids,
  freeze: Freeze,
  options: CutoverOptions,
): string[] {
  const isBuilt = ({ kind }: Item) => kind === 'index' || kind === 'foreign key' || kind === 'NOT NULL';
  const toBuild = drift.postponed.filter(isBuilt).map(keyOf);
  const toEnable = drift.postponed.filter((item) => !isBuilt(item)).map(keyOf);
  const means = [options.freezeCommand !== undefined && '--freeze-command', freeze.databaseFreeze?.title].filter(
    Boolean,
  );
  return [
    `Sync the tables (${survey.plans.length}) and compare every value`,
    toBuild.length > 0 && `Build: ${abridge(toBuild)}`,
    'Carry over owners, privileges and settings',
    'Gather statistics, fill materialized views and catch up',
    aids.map !== undefined &&
      freeze.databaseFreeze !== undefined &&
      "Vacuum the source's large tables, and catch up again",
    means.length > 0 ? `Freeze the source by ${means.join(' and ')}` : 'Wait for you to stop the writers',
    'Apply the last changes, and prove the source quiet',
    `Set the sequences (${sequences.length})${extensionTables.length > 0 ? ', and carry over the rows of extensions' : ''}`,
    toEnable.length > 0 && `Enable: ${abridge(toEnable)}`,
    `Record the completion${options.afterCommand === undefined ? '' : ', and run --after-command'}`,
  ].filter((line) => line !== false);
}

/** What a cutover would do, and the pause to expect. */
export async function describeCutover(
  run: Run,
  checked: Preflight,
  freeze: Freeze,
  options: CutoverOptions,
): Promise<CutoverResult> {
  const aids = await findAids(run, checked.survey, freeze.databaseFreeze);
  const { withMap, withoutMap } = await estimatePause(run, checked, aids, freeze);
  const expected = aids.map ? withMap : withoutMap;
  if (expected * 1000 > (options.maxPause ?? DEFAULT_MAX_PAUSE_MS))
    run.warn(null, 'The pause to expect is longer than --max-pause');
  if (!aids.holdsSnapshots)
    run.note(
      null,
      'The pause scans every table, as no snapshot can be held behind a pooler, under old_snapshot_threshold, or without pg_export_snapshot',
    );
  return {
    ...NOT_DONE,
    plan: listSteps(checked, aids, freeze, options),
    expectedPauseSeconds: rounded(expected),
    expectedPauseSecondsWithMap: rounded(withMap),
    expectedPauseSecondsWithoutMap: rounded(withoutMap),
    ...(aids.holdsSnapshots && !aids.map && { mapStatements: await mapStatements(run, checked.survey) }),
  };
}
