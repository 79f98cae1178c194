import { show, showPart } from '../../catalog/names.js';
import type { Server } from '../../catalog/server.js';
import { byName, shapesQuery } from '../../catalog/shape.js';
import type { Config } from '../../config/config.js';
import { SslrError } from '../../errors.js';
import { hasCode } from '../../pg/codes.js';
import { only } from '../../pg/session.js';
import type { Settings } from '../../pg/settings.js';
import type { Plan } from '../plan/plan.js';
import type { Survey } from '../plan/survey.js';
import { needsOneSnapshot } from '../plan/ties.js';
import type { Run } from '../run.js';
import { withReader } from '../source/reader.js';
import { outdated } from '../source/snapshot.js';
import { refuseCutOver } from '../state/records.js';
import { StateRow, type Mode, type State } from '../state/state.js';
import { isReady, locateQuery, parseStates, statesQuery } from '../state/state-table.js';
import { targetPrint } from '../state/trust.js';
import { lockTables, UNLOCK_TABLES } from '../write/locks.js';
import { inCatalog, sharedSettings, Transaction } from '../write/transaction.js';
import { noCounts, type Counts, type Work } from './work.js';

/** Tables that are read under one snapshot and written in one transaction; mostly, one table. */
export type Unit = readonly Plan[];

export const ONE_SHOT_PATIENCE_MS = 10_000;

export function modeOf({ syncUpdates, syncDeletes }: Config): Mode {
  return { updates: syncUpdates, deletes: syncDeletes };
}

/** For the transaction that writes the unit's tables. */
export function targetSettings({ disableIntegrity }: Config, unit: Unit): Settings {
  return { ...sharedSettings(unit, 'target'), ...(disableIntegrity && { session_replication_role: 'replica' }) };
}

/** Gives the refusal of those settings the statement that ends it, where the server has one. */
export function explainSettings({ version, role }: Server, error: unknown): unknown {
  if (!hasCode(error, '42501') || !error.message.includes('session_replication_role') || version < 150000) return error;
  const grant = `GRANT SET ON PARAMETER session_replication_role TO ${showPart(role)};`;
  const remedy = `"disableIntegrity" needs a superuser on the target. Or have one run on the target: ${grant}`;
  return new SslrError(error.message, { remedy, code: error.code, cause: error });
}

export interface UnitOptions {
  survey: Survey;
  readOnly?: boolean;
  /** For a read-only look at the definitions, which should neither wait for a job nor turn one away. */
  unlocked?: boolean;
  /** One snapshot, even for a single table. */
  pinned?: boolean;
  /**
   * For a worker that has other tables to go to: it leaves the unit alone if another job holds it, or if this says,
   * of the states as they are under the lock, that it is no longer due.
   */
  stillDue?: ((plan: Plan, state: State | undefined) => boolean) | undefined;
  onCommit?: (plan: Plan, counts: Counts) => void;
}

export function makingOf(state: State | undefined): Work['making'] {
  const { made = null, indexes = { seen: '', made: [] } } = state?.detail ?? {};
  return { made, indexes: structuredClone(indexes) };
}

/** Locks the unit's tables, opens both sides, lends them to `use`, and commits. Undefined: the unit was left alone. */
export function withUnit<T>(
  run: Run,
  unit: Unit,
  options: UnitOptions,
  use: (works: Work[]) => Promise<T>,
): Promise<T | undefined> {
  const { survey, stillDue } = options;
  const targets = unit.map(({ target }) => target);
  const onWait = () => {
    run.emit({ type: 'note', table: only(unit).label, message: 'Waiting for another job that holds this table' });
  };
  return run.targets.use(async (session) => {
    if (!options.unlocked && !(await lockTables(session, targets, stillDue ? undefined : onWait))) return undefined;
    const stateTable = isReady(survey.stateTable)
      ? survey.stateTable
      : await session.one(locateQuery(show(survey.stateTable)));
    const settings = options.readOnly ? sharedSettings(unit, 'target') : targetSettings(run.config, unit);
    const tx = new Transaction(session, settings, options.readOnly ? 'read only' : 'read write');
    const [shapes, states] = [shapesQuery(targets), statesQuery(stateTable, targets.map(show))];
    const answers = await tx.begin(...inCatalog(tx.settings, [shapes, states])).catch((error: unknown) => {
      throw explainSettings(survey.servers.target, error);
    });
    const { tables, records } = parseStates(answers(states));
    if (!options.readOnly) refuseCutOver(records);
    const shapeOf = byName(answers(shapes));

    for (const plan of unit.filter(({ managed }) => !managed)) {
      const prints = [survey.targetShape, shapeOf]
        .map((find) => find(plan.target))
        .map((shape) => shape && targetPrint(plan, shape));
      if (prints[0] !== prints[1]) throw outdated("The target's table was altered");
    }

    let result: T | undefined;
    if (stillDue === undefined || unit.some((plan) => stillDue(plan, tables.get(show(plan.target))))) {
      const pinned =
        options.pinned === true ||
        run.config.consistent ||
        unit.length > 1 ||
        unit.some((plan) => needsOneSnapshot(plan, shapeOf(plan.target)));
      result = await withReader(
        run,
        { plans: unit, pinned, patienceMs: stillDue ? 0 : ONE_SHOT_PATIENCE_MS },
        (reader) => {
          const { systemId, epoch } = survey.moment;
          if (reader.moment.systemId !== systemId || reader.moment.epoch !== epoch)
            throw outdated('The source restarted');
          const works = unit.map((plan): Work => {
            const stored = tables.get(show(plan.target));
            return {
              ...{ run, plan, reader, tx, stateTable },
              seen: stored?.detail?.seen,
              state: new StateRow(stateTable, plan, stored),
              goFilter: survey.states.fromGo.get(show(plan.target)),
              shape: shapeOf(plan.target),
              making: makingOf(stored),
              mode: modeOf(run.config),
              mayPostpone: stillDue !== undefined,
              counts: noCounts(),
              onCommit: (counts) => options.onCommit?.(plan, counts),
            };
          });
          return use(works);
        },
      );
    }
    await tx.commit(UNLOCK_TABLES);
    return result;
  });
}
