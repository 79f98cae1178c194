// After a cutover, the old database can follow the new one. It then has a state table of its own, and stays closed to
// the application. All that writes to it in this direction comes through `openWayBack` first.
import { readServer } from '../../catalog/server.js';
import type { Config } from '../../config/config.js';
import { exchanged } from '../../config/connection.js';
import { withRun, type Run } from '../../engine/run.js';
import { readStates, Surveyor } from '../../engine/survey/index.js';
import { SslrError } from '../../errors.js';
import { identifier, jsonLiteral, literal, qualified } from '../../pg/quote.js';
import type { RunOptions } from '../../runtime/events.js';
import { makePrerequisites } from '../../target/schema/prerequisites.js';
import {
  deleteRecord,
  freezeStatement,
  refuseReversed,
  saveRecord,
  type Completion,
  type CutoverRecord,
  type FrozenDatabase,
  type Records,
} from '../../target/state/records.js';
import { STATE_VERSION, type Detail, type State, type StateTable } from '../../target/state/state.js';
import { abridge } from '../schema/drift.js';
import { askOf } from '../schema/scope.js';
import { requestedStates } from '../status.js';
import { lookAtDatabase } from './database-freeze.js';
import { endTargetSessions } from './sessions.js';
import { writtenSince } from './writers.js';

type Completed = CutoverRecord & { completion: Completion };

const ADOPT = 'To overwrite the old database all the same, run `sslr sync --reverse --adopt` once.';

/** The config that the cutover had, save for the role that reaches the old database. */
function forwardConfig(config: Config): Config {
  return { ...config, ...exchanged(config), only: undefined, reverse: undefined };
}

function completedCutover({ cutover }: Records): Completed {
  if (cutover?.completion) return { ...cutover, completion: cutover.completion };
  throw new SslrError('No cutover to the target has been completed, so there is no way back to take', {
    remedy: 'Leave "source" and "target" as they were for the cutover. Before one, do without --reverse.',
  });
}

/** Refuses unless this is the very database that the tables were copied from, and they were copied whole. */
function refuseOtherOrigin(old: FrozenDatabase, { freeze }: Completed, moved: readonly [string, State][]): void {
  const isOld = ({ systemId = null, database }: Partial<Detail>) =>
    (systemId ?? old.systemId) === (old.systemId ?? systemId) &&
    (freeze.database ? freeze.database.oid === old.oid : database === old.name);
  if (!moved.some(([, { detail }]) => detail && isOld(detail))) {
    throw new SslrError(
      `The cutover did not move these tables from the database ${old.name} that --freeze-url leads to`,
      {
        remedy: 'Point it at the old database, and use the config of the cutover.',
      },
    );
  }
  const partial = moved.filter(([label, { sourceLabel, detail }]) => {
    const { filter = '', inherited = '', masks = [] } = detail?.definition ?? {};
    return label !== sourceLabel || filter + inherited !== '' || masks.length > 0;
  });
  if (partial.length === 0) return;
  throw new SslrError(
    `These tables were filtered, masked or renamed on their way, and cannot be copied back: ${abridge(partial.map(([label]) => label))}`,
    {
      remedy: 'Put them in "exclude".',
    },
  );
}

/** What only the old database has would be lost to the first sync. */
async function refuseLaterWrites(forward: Run, { freeze, completion }: Completed, isClosed: boolean): Promise<void> {
  if (!completion.finished)
    throw new SslrError('The cutover has not been finished', { remedy: `Run it again first. ${ADOPT}` });
  if (freeze.database && !isClosed)
    throw new SslrError('The old database has been opened for writes again', { remedy: ADOPT });
  const written = await writtenSince(forward, await new Surveyor(forward).take(), completion);
  if (written.length === 0) return;
  throw new SslrError(
    `The old database has taken writes since the cutover, which the way back would undo: ${abridge(written)}`,
    {
      remedy: `\`sslr verify --reverse\` shows the rows that differ. ${ADOPT}`,
    },
  );
}

/**
 * The state of a table whose rows are sslr's to write, and have no cursor. Its first pass compares all of them, and
 * sends only those that differ.
 */
function firstState(stateTable: StateTable, [label, { detail }]: [string, State], database: string): string {
  const { definition, targetPrint } = detail ?? {};
  const first = {
    database,
    definition,
    targetPrint,
    systemId: null,
    epoch: '',
    fingerprint: '',
    made: null,
    indexes: { seen: '', made: [] },
    stale: false,
    seen: null,
  };
  return `insert into ${qualified(stateTable)} (table_name, source_table, version, revision, phase, detail)
    values (${literal(label)}, ${literal(label)}, ${STATE_VERSION}, 1, 'waiting', ${jsonLiteral(first)})
    on conflict (table_name) do update set revision = coalesce(${identifier(stateTable.name)}.revision, 0) + 1, version = excluded.version,
      source_table = excluded.source_table, phase = excluded.phase, detail = excluded.detail, snapshot = null, error = null`;
}

/** Resolves to whether the old database has its state by now. */
async function open(run: Run, forward: Run, dryRun: boolean): Promise<boolean> {
  const { states } = await readStates(forward);
  const cutover = completedCutover(states.records);
  const { stateTable, states: ofOld } = await readStates(run);
  const { wayBack, cutover: homecoming } = ofOld.records;
  const old = await lookAtDatabase(askOf(run, 'target'), 'target');
  const isReady = wayBack?.cutoverCompletedAt === cutover.completion.completedAt;
  if (isReady && (old.server.closed || homecoming?.completion || !run.config.adopt)) return true;
  refuseReversed(states.records);
  const moved = requestedStates(forward.config, states).filter(([, { detail }]) => detail?.targetPrint);
  refuseOtherOrigin(old.database, cutover, moved);
  if (dryRun) return false;
  if (!run.config.adopt) await refuseLaterWrites(forward, cutover, old.server.closed);

  const database = {
    ...old.database,
    readOnly: (cutover.freeze.database ?? (isReady ? wayBack.database : old.database)).readOnly,
  };
  const { database: newName } = await readServer('source', askOf(run, 'source'));
  await run.transact({ synchronous_commit: 'on' }, async (tx) => {
    await makePrerequisites(tx, stateTable, [], askOf(run, 'source'));
    await tx.session.run(
      ...(old.server.closed ? [] : [freezeStatement(database)]),
      ...moved.map((table) => firstState(stateTable, table, newName)),
      ...(states.records.largeObjects ? [saveRecord(stateTable, 'largeObjects', { since: null })] : []),
      deleteRecord(stateTable, 'cutover'),
      saveRecord(stateTable, 'wayBack', { cutoverCompletedAt: cutover.completion.completedAt, database }),
    );
  });
  if (!old.server.closed) {
    run.note(null, 'The old database was made read-only, and its sessions are ended');
    await endTargetSessions(run);
  }
  return true;
}

/**
 * Checks that the old database may follow the new one and, the first time, readies it for that. With `dryRun` it writes
 * nothing. Gives the config to go on with.
 */
export async function openWayBack(
  config: Config,
  options: RunOptions & { dryRun?: boolean | undefined },
): Promise<Config> {
  const isReady = await withRun(config, options, (run) =>
    withRun(forwardConfig(config), { signal: run.signal }, (forward) =>
      run.persist(() => open(run, forward, options.dryRun === true)),
    ),
  );
  return isReady ? config : { ...config, adopt: true };
}
