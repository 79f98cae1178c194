// `schema --full` and `schema --roles`: the source's whole schema, and its roles.
import type { Item } from '../../catalog/inventory.js';
import { ROLES_QUERY } from '../../catalog/large-objects.js';
import { namesOf } from '../../catalog/names.js';
import type { Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import { explain } from '../../errors.js';
import { dumpRoles } from '../dump/dump-tools.js';
import { restoreInParts, tryUntilStuck } from '../dump/in-parts.js';
import { restore } from '../dump/restore.js';
import { earlySteps, RESTORING, restoringFrom, roleSteps, type RestoreStep } from '../dump/steps.js';
import { abridge, findDrift, keyOf } from './drift.js';
import { describeGaps } from './gaps.js';
import { additions, findMends } from './mend.js';
import { Mover } from './mover.js';
import { recordNewRoles } from './passwords.js';
import { readScope, readSourceItems, readSteps, type Scope } from './scope.js';

/** A check that calls a function may read other tables, whose rows a sync brings in any order. It waits for the cutover. */
function withoutLateChecks(inventory: readonly Item[]): RestoreStep[] {
  const late = inventory.filter(({ callsFunction, isUnvalidated }) => callsFunction && !isUnvalidated);
  const parentsFirst = late.toSorted((a, b) => Number(a.isInherited ?? false) - Number(b.isInherited ?? false));
  return parentsFirst.flatMap((item) =>
    item.drop === undefined ? [] : { sql: item.drop, stage: 'base' as const, about: keyOf(item), optional: true },
  );
}

async function readRoleSteps(run: Run, { servers }: Survey): Promise<RestoreStep[]> {
  const present = new Set(namesOf(await run.ask('target', ROLES_QUERY)));
  return roleSteps(await dumpRoles(run, servers.source), present);
}

/** The way back can do without pg_dump, which may be older than the new database. It then only alters what is there. */
async function readEarlySteps(scope: Scope, { servers }: Survey, inventory: readonly Item[]): Promise<RestoreStep[]> {
  const { run } = scope;
  const steps = await readSteps(scope, servers.source, inventory).catch((error: unknown) => {
    if (!run.config.reverse || run.signal.aborted) throw error;
    run.warn(null, `No table, type, view or function can be made. ${explain(error)}`);
    return [];
  });
  return earlySteps(steps);
}

async function makeRoles(run: Run, survey: Survey): Promise<RestoreStep[]> {
  const steps = await readRoleSteps(run, survey);
  const done = await run.transact({}, async (tx) => {
    // From 16 on, a role that is no superuser could not otherwise hand objects to the roles that it makes.
    await tx.attempt(
      `select set_config('createrole_self_grant', 'set, inherit', true) where current_setting('createrole_self_grant', true) is not null`,
    );
    return restore(run, tx, steps);
  });
  const made = done.flatMap(({ sql, about }) => (sql.startsWith('CREATE ') ? about.replace(/^role /, '') : []));
  await recordNewRoles(run, survey, made);
  return done;
}

async function makeSchema(scope: Scope, survey: Survey): Promise<RestoreStep[]> {
  const { run } = scope;
  const settings = restoringFrom(survey.servers);
  const inventory = await readSourceItems(scope);
  const dumped = await readEarlySteps(scope, survey, inventory);
  const mover = await Mover.open(scope);
  const joined = await mover.joinOwners();
  const { before, among } = await findMends(scope, inventory, await findDrift(scope, inventory));
  // What cannot be removed is named at the end, unless the dump has replaced it.
  const { done: removed } = await tryUntilStuck(run, settings, before);
  const made = await restoreInParts(run, settings, [...among, ...dumped]);
  const { lacking, postponed } = await findDrift(scope, inventory);
  const parts = await restoreInParts(run, settings, additions(lacking.filter(({ kind }) => kind !== 'column')));
  // Where the target's rows do not allow a NOT NULL yet, the cutover sets it.
  const last = [...additions(postponed.filter(({ kind }) => kind === 'NOT NULL')), ...withoutLateChecks(inventory)];
  const { done: finished } = await tryUntilStuck(run, settings, last);
  const { done: carried, left } = await mover.carry();

  const { differences } = await findDrift(scope, inventory);
  if (differences.length > 0) run.warn(null, `The schemas still differ: ${abridge(differences)}`);
  for (const sentence of describeGaps(left.filter(({ isNeeded }) => isNeeded))) run.warn(null, sentence);
  return [...joined, ...removed, ...made, ...parts, ...finished, ...carried];
}

/** The statements for a target that has nothing yet. */
async function listSchema(scope: Scope, survey: Survey): Promise<string[]> {
  const inventory = await readSourceItems(scope);
  const settings = Object.entries(RESTORING).map(([name, value]) => `SET ${name} = ${value}`);
  const steps = [...(await readEarlySteps(scope, survey, inventory)), ...withoutLateChecks(inventory)];
  const ofDatabase = await (await Mover.open(scope)).listForDatabase();
  return [...settings, ...steps.map(({ sql }) => sql), ...ofDatabase];
}

/** Gives the statements that are needed or, with `apply`, runs them and gives those that ran. */
export async function wholeDatabase(
  run: Run,
  survey: Survey,
  { apply, full, roles }: Record<'apply' | 'full' | 'roles', boolean>,
): Promise<string[]> {
  const textsOf = (steps: readonly RestoreStep[]) => steps.map(({ sql }) => sql);
  const scope = full ? await readScope(run) : undefined;
  const ofRoles = roles ? textsOf(await (apply ? makeRoles : readRoleSteps)(run, survey)) : [];
  if (scope === undefined) return ofRoles;
  return [...ofRoles, ...(apply ? textsOf(await makeSchema(scope, survey)) : await listSchema(scope, survey))];
}
