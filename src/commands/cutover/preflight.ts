import { show } from '../../catalog/names.js';
import { RELATIONS_QUERY } from '../../catalog/relations.js';
import { shapesQuery, type Shape } from '../../catalog/shape.js';
import { checkLargeObjects, wantsLargeObjects } from '../../engine/large-objects/index.js';
import { assess, withUnit } from '../../engine/pass/index.js';
import type { Run } from '../../engine/run.js';
import { pairSequences } from '../../engine/sequences.js';
import { refuseReadOnlyTarget, Surveyor, type Survey } from '../../engine/survey/index.js';
import { explain, SslrError } from '../../errors.js';
import { hasCode, OUT_OF_MEMORY } from '../../pg/codes.js';
import { isMasked, type Servers, type Unit } from '../../plan/plan.js';
import { reasonToSkip } from '../../plan/selection.js';
import { forEachTable } from '../../plan/units.js';
import { abridge, findDrift } from '../schema/drift.js';
import { describeGaps, type Gap } from '../schema/gaps.js';
import { describeMissingPasswords } from '../schema/passwords.js';
import { readScope, readSourceItems, type Scope } from '../schema/scope.js';
import type { Preflight } from './checked.js';
import { pairExtensionTables } from './extension-rows.js';
import type { Freeze } from './freeze.js';
import { checkFreeze, checkReopening } from './freeze-checks.js';
import { groupTables } from './groups.js';
import { findLateSteps } from './late-steps.js';
import type { CutoverOptions } from './options.js';
import { rehearse } from './rehearsal.js';
import { findStuckTransactions } from './rivals.js';

const MOST_PROBLEMS = 30;

const DRIFT_REMEDY =
  'Run the missing migrations on the target; `sslr schema --full --apply` does most of that. To go on as it is, add --allow-drift';
const PARTIAL_REMEDY = 'Sync all of it ("tables": ["*.*"]), or add --allow-partial to leave it behind';

/** What the config leaves behind on the source. */
async function findOmissions(run: Run, { plans, failures }: Survey, { ignored }: Scope): Promise<string[]> {
  const { config } = run;
  const covered = new Set(plans.flatMap(({ source }) => source.leaves.map(({ oid }) => oid)));
  const failed = new Set(failures.map(({ label }) => label));
  const all = await run.ask('source', RELATIONS_QUERY);
  const relations = all.filter((each) => reasonToSkip(each, config) === undefined && !failed.has(show(each)));
  const shapes = await run.ask('source', shapesQuery(relations));
  const isLeftOut = ({ kind, oid, schema }: Shape) =>
    kind === 'r' && !covered.has(oid) && !ignored.schemas.includes(schema);
  const tables = shapes.filter(isLeftOut);
  const objects = config.largeObjects ? [] : await run.ask('source', 'select from pg_largeobject_metadata limit 1');
  return [
    ...tables.map((table) => `${show(table)} is left out`),
    ...objects.map(() => 'the large objects are left out, as "largeObjects" is false'),
    ...plans.flatMap(({ label, source, target, filter, columns }) => [
      filter !== '' && `${label} has a filter`,
      source.rowSecurity && `row security may hide rows of ${label}`,
      columns.length < source.columns.length && `columns of ${label} are left out`,
      isMasked({ columns }) && `${label} is masked`,
      show(target) !== label && `${label} goes to ${show(target)}`,
    ]),
  ].filter((omission) => omission !== false);
}

async function findTableFaults(run: Run, survey: Survey): Promise<string[]> {
  const faults = survey.failures.map(({ label, error }) => `${label}: ${explain(error)}`);
  const check = async (tables: Unit): Promise<void> => {
    try {
      await withUnit(run, tables, { survey, readOnly: true, unlocked: true }, (open) => forEachTable(open, assess));
    } catch (error) {
      run.signal.throwIfAborted();
      const labels = tables.map(({ label }) => label);
      // A group must fit into the servers' lock tables. Any other fault is that of one of its tables.
      if (tables.length > 1 && !hasCode(error, OUT_OF_MEMORY)) for (const plan of tables) await check([plan]);
      else faults.push(`${abridge(labels, 3)}: ${explain(error)}`);
    }
  };
  for (const group of await groupTables(run, survey.plans)) await check(group);
  if (wantsLargeObjects(run))
    await checkLargeObjects(run, survey).catch((error: unknown) => faults.push(explain(error)));
  const oids = survey.plans.flatMap(({ target }) => survey.targetShape(target)?.oid ?? []);
  const query = `select oid::regclass::text as name from pg_class where (oid = any ('{${oids.join()}}') or relkind = 'm') and not pg_has_role(relowner, 'usage')`;
  const unowned = (await run.ask<{ name: string }>('target', query)).map(({ name }) => name);
  if (unowned.length > 0) faults.push(`The target role must own ${abridge(unowned)}, or be a member of the owner`);
  return faults;
}

function refuseProblems(problems: readonly string[]): void {
  if (problems.length === 0) return;
  const distinct = [...new Set(problems)];
  const numberOf = (n: number) => (distinct.length > 1 ? `(${n + 1}) ` : '');
  const list = distinct.slice(0, MOST_PROBLEMS).map((problem, n) => `${numberOf(n)}${problem.replace(/\.$/, '')}.`);
  if (distinct.length > MOST_PROBLEMS) list.push(`There are ${distinct.length - MOST_PROBLEMS} more.`);
  throw new SslrError(`Not ready for the cutover, and nothing was frozen. ${list.join(' ')}`);
}

/** Gives the problems among the gaps, and warns of the others. */
export function judgeGaps(run: Run, gaps: readonly Gap[], { allowDrift }: CutoverOptions): string[] {
  const needed = allowDrift ? [] : gaps.filter(({ isNeeded }) => isNeeded);
  for (const sentence of describeGaps(gaps.filter((gap) => !gap.isNeeded || allowDrift))) run.warn(null, sentence);
  return describeGaps(needed).map((sentence) => `${sentence}. To go on without that, add --allow-drift`);
}

/** What belongs to a server, or is fixed when a database is made, can only be named. */
function warnOfServers(run: Run, { source, target }: Servers): void {
  const compare = (what: string, before: string, now: string) => {
    if (before !== now)
      run.warn(null, `The database's ${what} is "${before}" on the source, and "${now}" on the target`);
  };
  compare('encoding', source.encoding, target.encoding);
  compare('collation', source.locale, target.locale);
}

/** Runs every check, and changes nothing. It rejects with all that stands in the way, starting with `problems`. */
export async function preflight(
  run: Run,
  freeze: Freeze,
  options: CutoverOptions,
  problems: string[],
): Promise<Preflight> {
  const survey = await new Surveyor(run).take();
  refuseReadOnlyTarget(survey);
  if (survey.servers.source.standby) {
    throw new SslrError('The source is a standby, which cannot show that its primary is quiet', {
      remedy: 'For the cutover, point "source" at the primary.',
    });
  }
  /** What was found is a problem if there is a remedy to insist on, and else a warning. */
  const report = (what: string, found: readonly string[], remedy?: string) => {
    if (found.length === 0) return;
    if (remedy === undefined) run.warn(null, `${what}: ${abridge(found)}`);
    else problems.push(`${what}: ${abridge(found)}. ${remedy}`);
  };

  const scope = await readScope(run);
  const inventory = await readSourceItems(scope);
  const drift = await findDrift(scope, inventory);
  report('The schemas differ', drift.differences, options.allowDrift ? undefined : DRIFT_REMEDY);
  report('These differences do not stop the cutover', drift.remarks);
  warnOfServers(run, survey.servers);
  const { pairs: extensionTables, omissions } = await pairExtensionTables(run, survey);
  omissions.unshift(...(await findOmissions(run, survey, scope)));
  report('The target would not get all of the data', omissions, options.allowPartial ? undefined : PARTIAL_REMEDY);
  problems.push(...(await findTableFaults(run, survey)), ...(await findStuckTransactions(run)));
  const byUrl = freeze.databaseFreeze && (await checkFreeze(run, freeze.databaseFreeze, survey));
  problems.push(...(byUrl?.problems ?? []), ...(run.config.reverse ? await checkReopening(run, survey) : []));
  // A sequence that the target lacks is drift.
  const { pairs: sequences, denials } = await pairSequences(run, survey.servers, 'all');
  problems.push(...denials);
  const late = await findLateSteps(scope, survey.servers.source, { inventory, postponed: drift.postponed });
  if (late.problem !== undefined) problems.push(late.problem);
  const steps = options.allowDrift ? late.steps.map((step) => ({ ...step, optional: true })) : late.steps;
  const freezing = { freezeRole: byUrl?.role, mayBeFrozenByHand: freeze.manual };
  const checked = { survey, scope, inventory, drift, sequences, extensionTables, steps, freezing };
  // The rehearsal would repeat what is known of a schema that differs, and take locks that another job may want.
  refuseProblems(problems);

  const rehearsed = await rehearse(run, checked);
  refuseProblems([...rehearsed.problems, ...judgeGaps(run, rehearsed.gaps, options)]);
  const passwords = await describeMissingPasswords(run, survey);
  if (passwords !== undefined) run.warn(null, passwords);
  return checked;
}
