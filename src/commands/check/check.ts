import { show } from '../../catalog/names.js';
import type { Config } from '../../config/config.js';
import { checkLargeObjects, LARGE_OBJECTS, wantsLargeObjects } from '../../engine/large-objects/index.js';
import { withRun, type Run } from '../../engine/run.js';
import { refuseReadOnlyTarget, Surveyor } from '../../engine/survey/index.js';
import { hasCode, INSUFFICIENT_PRIVILEGE, type Side } from '../../pg/codes.js';
import type { RunOptions, SyncEvent } from '../../runtime/events.js';
import { isReady } from '../../target/state/state-table.js';
import { Findings, showSize, type Finding } from './findings.js';
import { checkServer, compareServers } from './servers.js';
import { checkTable } from './tables.js';
import { TargetRights } from './target.js';

export interface CheckResult {
  /** No finding is an error. */
  ok: boolean;
  findings: Finding[];
}

async function inspect(run: Run, findings: Findings): Promise<void> {
  /** Runs a step, and gives undefined if it was refused. */
  async function attempt<T>(table: string | null, step: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await step();
    } catch (error) {
      run.signal.throwIfAborted();
      findings.refused(table, error);
      return undefined;
    }
  }

  const reach = (side: Side) => attempt(null, () => checkServer(run, side, findings).then(() => true));
  const reached = [await reach('source'), await reach('target')];
  const survey = reached.every(Boolean) ? await attempt(null, () => new Surveyor(run).take()) : undefined;
  if (survey === undefined) {
    findings.add('info', null, 'The tables can be checked once the errors are put right');
    return;
  }
  const { servers, stateTable, failures, plans } = survey;
  compareServers(servers, findings);
  for (const { label, error } of failures) findings.refused(label, error);

  const rights = await TargetRights.read(run, servers.target, findings);
  await attempt(null, () => refuseReadOnlyTarget(survey));
  rights.needWrites();
  if (stateTable.columns === null) rights.needToCreateIn(stateTable.schema);
  else await rights.needToWrite(null, stateTable);
  if (stateTable.columns !== null && !isReady(stateTable)) await rights.needToOwn(null, stateTable, 'add its columns');
  if (wantsLargeObjects(run)) await attempt(show(LARGE_OBJECTS), () => checkLargeObjects(run, survey));
  // The target's privileges are named for these tables too, so that one round of grants on both sides will do.
  for (const { target, error } of failures) {
    if (target && hasCode(error, INSUFFICIENT_PRIVILEGE) && !survey.targetShape(target))
      rights.needToCreateIn(target.schema);
  }

  const toSynced = new Set(plans.flatMap(({ constraints }) => constraints.referrers));
  const inspection = { run, survey, rights, findings, toSynced };
  const sizes = await run.slots.map(plans, (plan) => attempt(plan.label, () => checkTable(inspection, plan)));
  const copies = sizes.filter((bytes) => bytes !== undefined);
  const bytes = showSize(copies.reduce((sum, each) => sum + each, 0));
  const all = plans.length + failures.length;
  const amount = copies.length > 0 ? `, ${bytes} on the source's disk before filters and without indexes` : '';
  findings.add('info', null, `To be copied: ${copies.length} of ${all} ${all === 1 ? 'table' : 'tables'}${amount}`);
}

/** Finds what would stop a sync, by the engine's own refusals wherever it has one. It writes nothing. */
export async function check(config: Config, options: RunOptions = {}): Promise<CheckResult> {
  const findings = new Findings();
  for (const warning of config.warnings) findings.add('warning', null, warning);
  const onEvent = (event: SyncEvent): void => {
    if (event.type !== 'note' && event.type !== 'warning') options.onEvent?.(event);
    else findings.add(event.type === 'note' ? 'info' : 'warning', event.table, event.message);
  };
  await withRun(config, { ...options, onEvent }, (run) => inspect(run, findings));
  const list = findings.list();
  return { ok: list.every(({ level }) => level !== 'error'), findings: list };
}
