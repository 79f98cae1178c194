// sslr cannot read a password, so the roles that it makes have none. Nor can it see, without a superuser, whether they
// have been given one since.
import { namesOf, showPart } from '../../catalog/names.js';
import type { Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import { arrayLiteral } from '../../pg/quote.js';
import type { Query } from '../../pg/session.js';
import { makePrerequisites } from '../../target/schema/prerequisites.js';
import { saveRecord } from '../../target/state/records.js';
import { abridge } from './drift.js';
import { askOf } from './scope.js';

const SEES_PASSWORDS = `select where has_table_privilege('pg_authid', 'select')`;

function loginsQuery(names: readonly string[], catalog: string, condition = 'true'): Query<{ name: string }> {
  return `select rolname as name from ${catalog}
    where rolcanlogin and rolname = any (${arrayLiteral(names, 'name')}) and ${condition} order by 1`;
}

/** Keeps in the state table which login roles were made, for the cutover to name. */
export async function recordNewRoles(run: Run, { stateTable, states }: Survey, made: readonly string[]): Promise<void> {
  const logins = namesOf(await run.ask('target', loginsQuery(made, 'pg_roles')));
  if (logins.length === 0) return;
  run.warn(
    null,
    `These roles were made without a password: ${abridge(logins.map(showPart))}. Set theirs on the target`,
  );
  const record = { made: [...new Set([...(states.records.roles?.made ?? []), ...logins])] };
  await run.transact({}, async (tx) => {
    await makePrerequisites(tx, stateTable, [], askOf(run, 'source'));
    await tx.session.run(saveRecord(stateTable, 'roles', record));
  });
}

/** Says which of the roles that sslr made may still be unable to log in, if any may. */
export async function describeMissingPasswords(run: Run, { states, servers }: Survey): Promise<string | undefined> {
  const made = states.records.roles?.made.filter((name) => name !== servers.target.role) ?? [];
  if (made.length === 0) return undefined;
  const isCertain = (await run.ask('target', SEES_PASSWORDS)).length > 0;
  const query = isCertain ? loginsQuery(made, 'pg_authid', 'rolpassword is null') : loginsQuery(made, 'pg_roles');
  const names = namesOf(await run.ask('target', query)).map(showPart);
  if (names.length === 0) return undefined;
  const fact = isCertain
    ? 'have no password on the target'
    : 'were made without a password, and sslr cannot see whether they have one now';
  return `These roles ${fact}: ${abridge(names, 100)}. Give each that logs in by one its own, with ALTER ROLE … PASSWORD`;
}
