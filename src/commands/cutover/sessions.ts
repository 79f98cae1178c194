// The sessions of a database that is being frozen or opened.
import type { Run } from '../../engine/run.js';
import { firstOf, type Query } from '../../pg/session.js';
import { sleep } from '../../runtime/time.js';

export const IS_SUPERUSER = `current_setting('is_superuser')::bool`;

/** A condition for the sessions that the role may end. */
export const MAY_END = `(${IS_SUPERUSER} or usesysid not in (select oid from pg_roles where rolsuper))`;

/**
 * What follows FROM for the database's other clients. A role that may not see a session's type still sees its user,
 * which the server's own processes lack.
 */
export const OTHER_CLIENTS = `pg_stat_activity where datname = current_database() and usesysid is not null
  and coalesce(backend_type, 'client backend') = 'client backend' and pid <> pg_backend_pid()`;

/** Gives a condition that holds for the sessions which look like the one that runs this query. */
export const LOOKALIKE_QUERY: Query<{ condition: string }> =
  `select format('usename = %L and application_name = %L', session_user, current_setting('application_name')) as condition`;

/** A session may have read the database's settings, and not be listed yet. It is after this long. */
export const LOGIN_MS = 100;

/**
 * A condition that holds if the role may end the session of every role that can connect. No superuser's session counts.
 */
export const ENDS_SESSIONS = `has_function_privilege((select oid from pg_proc where proname = 'pg_terminate_backend' limit 1), 'execute')
  and (pg_has_role('pg_signal_backend', 'usage') or not exists (
    select from pg_roles where rolcanlogin and not rolsuper and not pg_has_role(oid, 'usage')
      and has_database_privilege(oid, current_database(), 'connect')))`;

/** Ends the target's sessions that are not sslr's, as a session keeps the read-only setting that it began with. */
export async function endTargetSessions(run: Run): Promise<void> {
  await sleep(LOGIN_MS, run.signal);
  const { condition } = firstOf(await run.ask('target', LOOKALIKE_QUERY));
  await run.ask(
    'target',
    `select count(pg_terminate_backend(pid)) from ${OTHER_CLIENTS} and not (${condition}) and ${MAY_END}`,
  );
}

/** Lists the source's sessions that could write, whether clients or workers, save for those of the given backends. */
export async function listSessions(run: Run, spared: readonly number[] = []): Promise<number[]> {
  const own = new Set([...run.sources.backends, ...spared]);
  const query: Query<{ pid: number }> = `
    select pid from pg_stat_activity where datname = current_database() and usesysid is not null
      and backend_type is distinct from 'walsender' and pid <> pg_backend_pid()`;
  return (await run.ask('source', query)).flatMap(({ pid }) => (own.has(pid) ? [] : pid));
}
