import { show } from '../../catalog/names.js';
import { byName, shapesQuery } from '../../catalog/shape.js';
import { firstOf, type Session } from '../../pg/session.js';
import { inCatalog } from '../../pg/settings.js';
import type { Plan, Unit } from '../../plan/plan.js';
import { sharedSettings } from '../../plan/settings.js';
import { needsOneSnapshot } from '../../plan/strategy.js';
import { Counter, type Counts } from '../../runtime/counts.js';
import type { HeldSnapshot } from '../../source/held-snapshot.js';
import { ONE_SHOT_PATIENCE_MS, withReader, type Reader } from '../../source/reader.js';
import { outdated } from '../../source/snapshot.js';
import { lockTables, UNLOCK_TABLES, WAITING_NOTE } from '../../target/locks.js';
import { targetFingerprint, TargetTable } from '../../target/schema/table.js';
import { explainSettings, targetSettings } from '../../target/settings.js';
import { refuseCutOver } from '../../target/state/records.js';
import { StateRow, type State, type StateTable } from '../../target/state/state.js';
import { isReady, locateQuery, parseStates, statesQuery, type States } from '../../target/state/state-table.js';
import { Transaction } from '../../target/transaction.js';
import type { Run } from '../run.js';
import type { Survey } from '../survey/index.js';
import type { OpenTable } from './table.js';
import { withTargetLeaves } from './trust.js';

export interface UnitOptions {
  survey: Survey;
  readOnly?: boolean;
  /**
   * Takes no locks. This is for a read-only look at the definitions, which should neither wait for a job nor turn one
   * away.
   */
  unlocked?: boolean;
  /** Reads under one snapshot, even where the unit is a single table. */
  pinned?: boolean;
  /** Reads under this snapshot. */
  held?: HeldSnapshot;
  /** The tables share a transaction only to save time, so they need not share a snapshot. */
  unrelated?: boolean;
  /**
   * A continuous run, which has other tables to go to, gives this. The unit is then left alone if another job holds it,
   * or if this function finds that it is no longer due once the locks are held.
   */
  stillDue?: ((plan: Plan, state: State | undefined) => boolean) | undefined;
  onCommit?: (plan: Plan, counts: Counts) => void;
}

export type UseTables<T> = (tables: OpenTable[]) => Promise<T>;

/** The user's own tables were planned by their columns, so a change since the survey calls for a new plan. */
function refuseAltered(unit: Unit, ...lookups: Survey['targetShape'][]): void {
  for (const plan of unit.filter(({ managed }) => !managed)) {
    const [before, now] = lookups
      .map((find) => find(plan.target))
      .map((shape) => shape && targetFingerprint(plan, shape));
    if (before !== now) throw outdated("The target's table was altered");
  }
}

interface OpenTarget {
  tx: Transaction;
  stateTable: StateTable;
  states: States['tables'];
  shapeOf: Survey['targetShape'];
}

/** Begins the target's transaction, and reads the unit's tables and states as they are under their locks. */
async function openTarget(run: Run, session: Session, unit: Unit, options: UnitOptions): Promise<OpenTarget> {
  const { survey, readOnly } = options;
  const targets = unit.map(({ target }) => target);
  const stateTable = isReady(survey.stateTable)
    ? survey.stateTable
    : await session.one(locateQuery(show(survey.stateTable)));
  const settings = readOnly ? sharedSettings(unit, 'target') : targetSettings(run.config, unit);
  const tx = new Transaction(session, settings, readOnly ? 'read only' : 'read write');
  const [shapes, states] = [shapesQuery(targets), statesQuery(stateTable, targets.map(show))];
  const answers = await tx.begin(...inCatalog(tx.settings, [shapes, states])).catch((error: unknown) => {
    throw explainSettings(survey.servers.target, error);
  });
  const { tables, records } = parseStates(answers(states));
  if (!readOnly) refuseCutOver(records);
  const shapeOf = byName(answers(shapes));
  refuseAltered(unit, survey.targetShape, shapeOf);
  for (const plan of unit) {
    const [shape, state] = [shapeOf(plan.target), tables.get(show(plan.target))];
    if (shape && state) tables.set(show(plan.target), await withTargetLeaves(tx, plan, shape, state));
  }
  return { tx, stateTable, states: tables, shapeOf };
}

/**
 * Locks the unit's tables, opens a transaction on each side, lends the tables to `use`, and commits. It resolves to
 * undefined if the unit was left alone.
 */
export function withUnit<T>(run: Run, unit: Unit, options: UnitOptions, use: UseTables<T>): Promise<T | undefined> {
  const { survey, held, stillDue, onCommit } = options;
  const mayPostpone = stillDue !== undefined;
  const onWait = () => run.note(firstOf(unit).label, WAITING_NOTE);
  return run.targets.use(async (session) => {
    const targets = unit.map(({ target }) => target);
    if (!options.unlocked && !(await lockTables(session, targets, mayPostpone ? undefined : onWait))) return undefined;
    const { tx, stateTable, states, shapeOf } = await openTarget(run, session, unit, options);
    const open = (plan: Plan, reader: Reader): OpenTable => {
      const stored = states.get(show(plan.target));
      const history = { detail: stored?.detail, goFilter: survey.states.fromGo.get(show(plan.target)) };
      return {
        run,
        plan,
        mayPostpone,
        atomic: reader.pinned || unit.length > 1,
        source: { run, plan, reader, lastPass: stored?.detail?.seen },
        target: new TargetTable(run, plan, tx, shapeOf(plan.target), history),
        state: new StateRow(stateTable, plan, stored),
        counter: new Counter((counts) => onCommit?.(plan, counts)),
      };
    };
    if (stillDue && !unit.some((plan) => stillDue(plan, states.get(show(plan.target))))) {
      await tx.commit(UNLOCK_TABLES);
      return undefined;
    }

    const areRelated = unit.length > 1 && !options.unrelated;
    const mustPin = areRelated || unit.some((plan) => needsOneSnapshot(plan, shapeOf(plan.target)));
    const pinned = options.pinned === true || held !== undefined || run.config.consistent || mustPin;
    const patienceMs = mayPostpone ? 0 : ONE_SHOT_PATIENCE_MS;
    const { tables, result } = await withReader(run, { plans: unit, pinned, patienceMs, held }, async (reader) => {
      const { systemId, epoch } = survey.moment;
      if (reader.moment.systemId !== systemId || reader.moment.epoch !== epoch) throw outdated('The source restarted');
      const opened = unit.map((plan) => open(plan, reader));
      return { tables: opened, result: await use(opened) };
    });
    await tx.commit(UNLOCK_TABLES);
    for (const { counter } of tables) counter.committed();
    return result;
  });
}
