import type { Ask } from '../../catalog/features.js';
import { largeObjectsQuery, MAY_READ, ROLES_QUERY } from '../../catalog/large-objects.js';
import { show } from '../../catalog/names.js';
import { SslrError } from '../../errors.js';
import { firstOf, type Query } from '../../pg/session.js';
import { BEGIN_READING, settingsStatement } from '../../pg/settings.js';
import type { Mode } from '../../runtime/context.js';
import { momentQuery, unmoved, windowFault, type Moment } from '../../source/cursor.js';
import { outdated } from '../../source/snapshot.js';
import { lockTables, UNLOCK_TABLES } from '../../target/locks.js';
import { makePrerequisites } from '../../target/schema/prerequisites.js';
import { refuseCutOver, saveRecord, type Records } from '../../target/state/records.js';
import { locateQuery, parseStates, statesQuery } from '../../target/state/state-table.js';
import { Transaction } from '../../target/transaction.js';
import type { Run } from '../run.js';
import type { Survey } from '../survey/index.js';
import { compareBatch, mendBatch, refuseUnreadableSource, type ObjectBatch, type ObjectDifferences } from './batch.js';

/** The name that large objects have in results and locks. */
export const LARGE_OBJECTS = { schema: 'pg_catalog', name: 'pg_largeobject' };

/** A run that names its tables means only those. */
export function wantsLargeObjects({ config }: Run): boolean {
  return config.largeObjects && config.only === undefined;
}

export interface LargeObjectOptions {
  /** The kinds of change that may be written. Without a mode, nothing is written. */
  mode?: Mode;
  /** Compares every byte, whatever the cursor says. */
  thorough?: boolean;
  /** Hears of each batch once it is committed. */
  onBatch: (findings: ObjectDifferences) => void;
}

/** Only a role that may read pg_largeobject sees the pages' xmin. For any other, a change can be anywhere. */
export async function seesPages(run: Run): Promise<boolean> {
  const query: Query<{ readable: boolean }> = `select has_table_privilege('pg_largeobject', 'select') as readable`;
  return firstOf(await run.ask('source', query)).readable;
}

async function findSuspects(run: Run, record: Records['largeObjects'], now: Moment): Promise<ObjectBatch['suspect']> {
  const since = record?.since;
  if (since?.epoch !== now.epoch || windowFault(since.snapshot, now.snapshot) !== undefined) return 'all';
  if (unmoved(since.snapshot, now.snapshot)) return 'none';
  return (await seesPages(run)) ? { since: since.snapshot } : 'all';
}

async function refuseUnadoptedObjects({ config }: Run, ask: Ask): Promise<void> {
  if (config.adopt || (await ask('select from pg_largeobject_metadata limit 1')).length === 0) return;
  throw new SslrError('The target holds large objects that sslr did not write', {
    remedy: "To make them equal to the source's, removing any that it lacks, run with --adopt.",
  });
}

/** Throws what would stop a pass, and reads no object. */
export async function checkLargeObjects(run: Run, { states, servers }: Survey): Promise<void> {
  if (states.records.largeObjects === undefined) await refuseUnadoptedObjects(run, (query) => run.ask('target', query));
  refuseUnreadableSource(await run.ask('source', largeObjectsQuery(`not (${MAY_READ})`, 1)), servers.source.role);
}

function passOnce(run: Run, survey: Survey, { mode, thorough, onBatch }: LargeObjectOptions): Promise<void> {
  const moment = momentQuery(survey.servers.source);
  // The source waits while the target writes a statement's worth, and holds no lock that anyone could want.
  const settings = settingsStatement('source', { idle_in_transaction_session_timeout: '2min' });
  return run.targets.use(async (session) => {
    await lockTables(session, [LARGE_OBJECTS], () => run.note(show(LARGE_OBJECTS), 'Waiting for another job'));
    const stateTable = await session.one(locateQuery(show(survey.stateTable)));
    const tx = new Transaction(session, {}, mode ? 'read write' : 'read only');
    const states = statesQuery(stateTable, []);
    const answers = await tx.begin(states, ROLES_QUERY);
    const { records } = parseStates(answers(states));
    const roles = new Map(answers(ROLES_QUERY).map(({ name, member }) => [name, member]));
    if (mode) refuseCutOver(records);
    if (mode && records.largeObjects === undefined) {
      await refuseUnadoptedObjects(run, (query) => session.rows(query));
      await makePrerequisites(tx, stateTable, [], (query) => run.ask('source', query));
      await session.run(saveRecord(stateTable, 'largeObjects', { since: null }));
    }

    const { snapshot, epoch } = firstOf(await run.ask('source', moment));
    const start = { ...survey.moment, snapshot, epoch };
    const suspect = thorough ? 'all' : await findSuspects(run, records.largeObjects, start);
    for (let after: number | null = 0; after !== null;) {
      const from: number = after;
      const found = await run.sources.use(async (source) => {
        const now = firstOf((await run.governor.run(() => source.batch([BEGIN_READING, settings, moment])))(moment));
        if (now.epoch !== epoch) throw outdated('The source restarted');
        source.pid = now.pid;
        const batch = { run, source, tx, suspect, roles, sourceRole: survey.servers.source.role };
        const compared = await compareBatch(batch, from);
        if (mode) await mendBatch(batch, compared, mode);
        await run.governor.runAtOnce(() => source.run('commit'));
        return compared;
      });
      await tx.checkpoint();
      onBatch(found);
      after = found.through;
    }
    if (mode?.updates) await session.run(saveRecord(stateTable, 'largeObjects', { since: { snapshot, epoch } }));
    await tx.commit(UNLOCK_TABLES);
  });
}

/** One pass over all large objects, which keep their oids. */
export function passLargeObjects(run: Run, survey: Survey, options: LargeObjectOptions): Promise<void> {
  return run.persist(() => passOnce(run, survey, options));
}
