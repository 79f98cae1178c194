import { showPart } from '../../catalog/names.js';
import type { Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import { explain, withRemedy } from '../../errors.js';
import { hasCode, INSUFFICIENT_PRIVILEGE, isRefusal, LOCK_NOT_AVAILABLE, OUT_OF_MEMORY } from '../../pg/codes.js';
import { parseConnection } from '../../pg/conninfo.js';
import { oidArray } from '../../pg/quote.js';
import { firstOf, type Query } from '../../pg/session.js';
import type { Plan } from '../../plan/plan.js';
import { FREEZE_SETTING, freezeStatement, thawStatement, type FrozenDatabase } from '../../target/state/records.js';
import { abridge } from '../schema/drift.js';
import { lockable, lockStatements, type DatabaseFreeze } from './database-freeze.js';
import { ENDS_SESSIONS, MAY_END } from './sessions.js';

interface Facts {
  owner: boolean;
  signals: boolean;
  /** The tables that the role may not lock. */
  tables: string[];
  /** The superusers that have sessions, by whether the role can see that these are clients. */
  immune: string[];
  hidden: string[];
  /** The roles that the database's setting does not make read-only. */
  exempt: string[];
}

function factsQuery(freeze: DatabaseFreeze, plans: readonly Plan[]): Query<Facts> {
  const superusers = (seen: string) =>
    `to_json(array(select distinct usename from ${freeze.others()} and not ${MAY_END} and backend_type ${seen}))`;
  return `
    select pg_has_role(datdba, 'usage') as owner, ${ENDS_SESSIONS} as signals,
      to_json(array(select oid::regclass::text from unnest(${oidArray(lockable(plans).map(({ source }) => source))}) oid
                    where not has_table_privilege(oid, 'update, delete, truncate'))) as tables,
      ${superusers('is not null')} as immune, ${superusers('is null')} as hidden,
      to_json(array(select distinct setrole::regrole::text from pg_db_role_setting, unnest(setconfig) s
                    where setrole <> 0 and setdatabase in (0, d.oid) and s ~* '^${FREEZE_SETTING}=(of|f|n|0)')) as exempt
    from pg_database d where datname = current_database()`;
}

/** Runs the freeze's statements and takes them back. ROW EXCLUSIVE needs what SHARE needs, and keeps out no writer. */
async function tryFreeze(freeze: DatabaseFreeze, database: FrozenDatabase, plans: readonly Plan[]): Promise<string[]> {
  const statements = [...lockStatements(plans, 'row exclusive'), freezeStatement(database), thawStatement(database)];
  try {
    await freeze.transact(statements, 'rollback', '100ms');
    return [];
  } catch (error) {
    if (hasCode(error, LOCK_NOT_AVAILABLE)) return [];
    if (!isRefusal(error) && !hasCode(error, OUT_OF_MEMORY)) throw error;
    const remedy = error.code === INSUFFICIENT_PRIVILEGE ? 'Grant that to its role' : error.remedy;
    return [`The freeze through ${freeze.title} would fail. ${explain(withRemedy(error, remedy))}`];
  }
}

/** Lists what would keep the freeze from working, and gives the name of the role that it uses. */
export async function checkFreeze(
  run: Run,
  freeze: DatabaseFreeze,
  { servers, plans }: Survey,
): Promise<{ role: string; problems: string[] }> {
  const { server, database } = await freeze.look();
  if (server.startedAt !== servers.source.startedAt || server.databaseOid !== servers.source.databaseOid) {
    const problem =
      '--freeze-url leads to another database than "source" does. Point both at the one that is to be moved';
    return { role: server.role, problems: [problem] };
  }
  await freeze.spareReaders(run);
  const { owner, signals, tables, immune, hidden, exempt } = firstOf(await freeze.ask(factsQuery(freeze, plans)));
  if (exempt.length > 0)
    run.warn(
      null,
      `${abridge(exempt)} can write to the source again once sslr has exited, having ${FREEZE_SETTING} = off. Reset that`,
    );

  const [name, role] = [showPart(server.role), `The role ${showPart(server.role)} of ${freeze.title}`];
  const problems = [
    !run.config.reverse &&
      parseConnection(run.config.source).sessionKind === 'read-write' &&
      '"source" asks for target_session_attrs=read-write, which a frozen database is not. Ask for primary',
    !owner && `${role} does not own the database, and so cannot make it read-only`,
    !signals && `${role} may not end sessions. Run: GRANT pg_signal_backend TO ${name}`,
    tables.length > 0 && `${role} needs UPDATE, to lock ${abridge(tables)}`,
    immune.length > 0 && `${role} may not end the sessions of the superuser ${abridge(immune)}. Close them`,
    hidden.length > 0 &&
      `${role} cannot tell whether the sessions of the superuser ${abridge(hidden)} are clients, which it may not end, or background workers such as pg_cron's. Run: GRANT pg_read_all_stats TO ${name}`,
  ].filter((problem) => problem !== false);
  return { role: server.role, problems: problems.length > 0 ? problems : await tryFreeze(freeze, database, plans) };
}

/** Going back, the old database is opened again, and the sessions that began while it was closed are ended. */
export async function checkReopening(run: Run, { servers }: Survey): Promise<string[]> {
  const query = `select pg_has_role(datdba, 'usage') as owner, ${ENDS_SESSIONS} as signals from pg_database where datname = current_database()`;
  const { owner, signals } = firstOf(await run.ask<Pick<Facts, 'owner' | 'signals'>>('target', query));
  const name = showPart(servers.target.role);
  return [
    !owner && `The role ${name} of --freeze-url does not own the old database, and so cannot open it again`,
    !signals && `The role ${name} of --freeze-url may not end sessions. Run: GRANT pg_signal_backend TO ${name}`,
  ].filter((problem) => problem !== false);
}
