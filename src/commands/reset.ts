import { foldedName } from '../catalog/names.js';
import { shapesQuery } from '../catalog/shape.js';
import type { Config } from '../config/config.js';
import { withRun, type Run } from '../engine/run.js';
import { readStates } from '../engine/survey/index.js';
import { explain } from '../errors.js';
import { literal, qualified } from '../pg/quote.js';
import { settingsStatement } from '../pg/settings.js';
import type { RunOptions } from '../runtime/events.js';
import { lockTables, UNLOCK_TABLES, WAITING_NOTE } from '../target/locks.js';
import { dropInterim } from '../target/schema/interim.js';
import { deleteRecord, refuseCutOver, saveRecord, thawStatement } from '../target/state/records.js';
import type { StateTable } from '../target/state/state.js';
import { parseStates, statesQuery } from '../target/state/state-table.js';
import { Transaction } from '../target/transaction.js';
import { requestedStates, unstarted } from './status.js';

export interface ResetOptions extends RunOptions {
  /** Also drops the tables that sslr made. */
  drop?: boolean | undefined;
  /** Called on a target whose cutover was completed, which is reset only if this resolves. */
  confirmAfterCutover?: (() => Promise<void>) | undefined;
}

export interface ResetResult {
  tables: { table: string; dropped: boolean; error: string | null }[];
}

/** The row stays, to say that the table is sslr's to write and which of its columns are the source's. */
function forget(stateTable: StateTable, label: string): string {
  return `
    update ${qualified(stateTable)}
    set revision = revision + 1, phase = 'waiting', snapshot = null, synced_at = null, updates_at = null, deletes_at = null, error = null,
        detail = (detail - 'copy' - 'repair' - 'scan' #- '{definition,filter}') || '{"seen": null, "systemId": null}'
    where table_name = ${literal(label)}`;
}

function resetTable(run: Run, stateTable: StateTable, label: string, drop: boolean): Promise<boolean> {
  const target = foldedName(label);
  return run.targets.use(async (session) => {
    await lockTables(session, [target], () => run.note(label, WAITING_NOTE));
    const tx = new Transaction(session);
    const [states, shapes] = [statesQuery(stateTable, [label]), shapesQuery([target])];
    const answers = await tx.begin(states, shapes);
    const [shape] = answers(shapes);
    const dropping =
      drop && shape !== undefined && shape.oid === parseStates(answers(states)).tables.get(label)?.detail?.made;
    if (drop && shape && !dropping) run.noteOnce(label, 'Kept, as sslr did not make this table');
    await session.run(
      dropInterim(target, stateTable),
      ...(dropping ? [`drop table ${qualified(target)}`] : []),
      dropping || !shape
        ? `delete from ${qualified(stateTable)} where table_name = ${literal(label)}`
        : forget(stateTable, label),
    );
    await tx.commit(UNLOCK_TABLES);
    return dropping;
  });
}

/** Forgets the tables' cursors, so that the next pass compares every row. Needs the target alone. */
export function reset(config: Config, options: ResetOptions = {}): Promise<ResetResult> {
  return withRun(config, options, async (run) => {
    const { stateTable, states } = await readStates(run);
    if (states.records.cutover?.completion) {
      if (options.confirmAfterCutover === undefined) refuseCutOver(states.records);
      await options.confirmAfterCutover?.();
      // All tables are forgotten, whichever were named, as the application may have written to any of them.
      const all = [...states.tables.keys()].map((label) => forget(stateTable, label));
      const frozen = states.records.cutover.reversal?.database;
      const thaw = frozen ? [thawStatement(frozen)] : [];
      const statements = [
        'begin read write',
        settingsStatement('target'),
        ...thaw,
        ...all,
        deleteRecord(stateTable, 'cutover'),
        deleteRecord(stateTable, 'wayBack'),
        'commit',
      ];
      await run.targets.use((session) => session.run(...statements));
      // A session that began under the freeze stays read-only.
      run.targets.startAfresh();
    }
    if (states.records.largeObjects && (config.only === undefined || states.records.cutover?.completion))
      await run.write(saveRecord(stateTable, 'largeObjects', { since: null }));
    const started = requestedStates(config, states);
    const tables: ResetResult['tables'] = [];
    for (const [label, { sourceLabel: table }] of started) {
      try {
        tables.push({ table, dropped: await resetTable(run, stateTable, label, options.drop === true), error: null });
      } catch (error) {
        run.signal.throwIfAborted();
        tables.push({ table, dropped: false, error: explain(error) });
      }
    }
    // Only a name given for this run is likely a slip; a configured table may simply not have been synced yet.
    const error = 'The target has no state for this table. Check the name; "sslr status" lists those that have.';
    for (const table of config.only ? unstarted(config, started) : []) tables.push({ table, dropped: false, error });
    return { tables };
  });
}
