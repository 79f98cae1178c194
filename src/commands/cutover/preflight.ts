import type { Item } from '../../catalog/inventory.js';
import { show } from '../../catalog/names.js';
import { RELATIONS_QUERY } from '../../catalog/relations.js';
import { shapesQuery } from '../../catalog/shape.js';
import { assess, withUnit } from '../../engine/pass/index.js';
import type { Run } from '../../engine/run.js';
import { pairSequences, type SequencePair } from '../../engine/sequences.js';
import { refuseReadOnlyTarget, Surveyor, type Survey } from '../../engine/survey/index.js';
import { explain, SslrError } from '../../errors.js';
import type { Query, Session } from '../../pg/session.js';
import { lockKey } from '../../plan/hash.js';
import { isMasked } from '../../plan/plan.js';
import { reasonToSkip } from '../../plan/selection.js';
import { formUnits } from '../../plan/units.js';
import { sleep } from '../../runtime/time.js';
import { dumpSchema } from '../dump/dump-tools.js';
import { schemaSteps, type RestoreStep } from '../dump/steps.js';
import { abridge, findDrift, readInventory, type Drift } from '../schema/drift.js';
import type { DatabaseFreeze } from './database-freeze.js';
import type { CutoverOptions } from './options.js';
import { findWriters } from './writers.js';

/** What the checks found, for the steps that follow. */
export interface Preflight {
  survey: Survey;
  /** The source's schema, which must still be this under the freeze. */
  inventory: Item[];
  drift: Drift;
  /** What `sslr schema --full` left for the cutover. */
  steps: RestoreStep[];
  sequences: SequencePair[];
}

/**
 * How long to wait for something to go by itself, such as the backend of a killed process, a `status`, or a healthy
 * prepared transaction.
 */
const LINGER_MS = 3000;

const DRIFT_REMEDY =
  'Run the missing migrations on the target; `sslr schema --full --apply` adds whole objects, defaults and checks. To go on as it is, add --allow-drift';
const PARTIAL_REMEDY = 'Sync all of it ("tables": ["*.*"]), or add --allow-partial to leave it behind';

/** The tables whose rows pg_dump would carry over, although an extension made them. */
const EXTENSION_DATA_QUERY: Query<{ name: string }> = `
  select c.oid::regclass::text as name from pg_extension join pg_class c on c.oid = any (extconfig) where relkind = 'r'`;

/** Those of the things that `list` gives at first which are still there after a while. */
async function lingering(list: () => Promise<string[]>, signal: AbortSignal): Promise<string[]> {
  let left = await list();
  for (const until = performance.now() + LINGER_MS; left.length > 0 && performance.now() < until;) {
    await sleep(100, signal);
    const now = await list();
    left = left.filter((each) => now.includes(each));
  }
  return left;
}

/** Takes the lock that keeps a second cutover out, for as long as the session lives. */
export async function lockCutover(session: Session, signal: AbortSignal): Promise<void> {
  const query = `select 'taken' as answer where not pg_catalog.pg_try_advisory_lock(${lockKey('sslr cutover')})`;
  const tryLock = async () => (await session.rows<{ answer: string }>(query)).map(({ answer }) => answer);
  if ((await lingering(tryLock, signal)).length > 0)
    throw new SslrError('Another cutover to this target is running', { remedy: 'Wait for it, or stop it.' });
}

/**
 * Finds other sslr jobs on the target. Between passes a job holds no lock, so it is known by its connection. `session`
 * must be this process's only one.
 */
export async function findOtherJobs(session: Session, signal: AbortSignal): Promise<string[]> {
  const query = `select pid::text from pg_catalog.pg_stat_activity
    where datname = current_database() and application_name = current_setting('application_name') and pid <> pg_backend_pid()`;
  const pids = await lingering(async () => (await session.rows<{ pid: string }>(query)).map(({ pid }) => pid), signal);
  if (pids.length === 0) return [];
  return [`Another sslr worker is connected to the target (backend ${pids.join(', ')}). Stop it first`];
}

export async function findStuckTransactions(run: Run): Promise<string[]> {
  const stuck = await lingering(async () => (await findWriters(run)).prepared, run.signal);
  if (stuck.length === 0) return [];
  return [`No freeze can end ${abridge(stuck)}. Run COMMIT PREPARED or ROLLBACK PREPARED on the source`];
}

/** What the config leaves behind on the source. */
async function findOmissions(run: Run, { plans, failures }: Survey): Promise<string[]> {
  const { config } = run;
  const covered = new Set(plans.flatMap(({ source }) => source.leaves.map(({ oid }) => oid)));
  const failed = new Set(failures.map(({ label }) => label));
  const all = await run.ask('source', RELATIONS_QUERY);
  const relations = all.filter((each) => reasonToSkip(each, config) === undefined && !failed.has(show(each)));
  const shapes = await run.ask('source', shapesQuery(relations));
  const tables = shapes.filter(({ kind, oid }) => kind === 'r' && !covered.has(oid));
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
  for (const unit of formUnits(run, survey).units) {
    await withUnit(run, unit, { survey, readOnly: true, unlocked: true }, async (tables) => {
      for (const table of tables) await assess(table);
    }).catch((error: unknown) => {
      run.signal.throwIfAborted();
      const labels = unit.map(({ label }) => label);
      faults.push(`${abridge(labels, 3)}: ${explain(error)}`);
    });
  }
  const oids = survey.plans.flatMap(({ target }) => survey.targetShape(target)?.oid ?? []);
  const query = `select oid::regclass::text as name from pg_class where (oid = any ('{${oids.join()}}') or relkind = 'm') and not pg_has_role(relowner, 'usage')`;
  const unowned = (await run.ask<{ name: string }>('target', query)).map(({ name }) => name);
  if (unowned.length > 0) faults.push(`The target role must own ${abridge(unowned)}, or be a member of the owner`);
  return faults;
}

/**
 * A target that lacks nothing can do without pg_dump, which would only add the comments of its indexes and the like.
 */
async function findSteps(run: Run, survey: Survey, { postponed }: Drift, problems: string[]): Promise<RestoreStep[]> {
  const states = postponed.flatMap(({ kind, name, sql }): RestoreStep[] =>
    kind === 'trigger state' && sql !== null
      ? [{ sql, stage: 'switch', about: `trigger ${name}`, optional: false }]
      : [],
  );
  try {
    const dumped = schemaSteps(await dumpSchema(run, survey.servers.source));
    return [...dumped.filter(({ stage }) => stage !== 'base'), ...states];
  } catch (error) {
    run.signal.throwIfAborted();
    const note = 'The target lacks no index, constraint or trigger, so the cutover does without a dump.';
    if (postponed.length > states.length) problems.push(explain(error));
    else run.noteOnce(null, `${note} ${explain(error)}`);
    return states;
  }
}

/** Runs every check, and writes nothing. It rejects with all that stands in the way, starting with `problems`. */
export async function preflight(
  run: Run,
  databaseFreeze: DatabaseFreeze | undefined,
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

  const inventory = await readInventory(run, 'source');
  const drift = await findDrift(run, survey, inventory);
  report('The schemas differ', drift.differences, options.allowDrift ? undefined : DRIFT_REMEDY);
  report('These differences do not stop the cutover', drift.remarks);
  const configured = (await run.ask('source', EXTENSION_DATA_QUERY)).map(({ name }) => name);
  const uncopied = configured.filter((name) => !survey.plans.some(({ label }) => label === name));
  report('Extensions may keep your data in tables that are synced only when named outright', uncopied);
  const omissions = await findOmissions(run, survey);
  report('The target would not get all of the data', omissions, options.allowPartial ? undefined : PARTIAL_REMEDY);
  problems.push(...(await findTableFaults(run, survey)), ...(await findStuckTransactions(run)));
  problems.push(...((await databaseFreeze?.check(run, survey.servers.source, survey.plans)) ?? []));
  // A sequence that the target lacks is drift.
  const { pairs: sequences, denials } = await pairSequences(run, survey.servers, 'all');
  problems.push(...denials);
  const found = await findSteps(run, survey, drift, problems);
  if (problems.length > 0) {
    const numberOf = (n: number) => (problems.length > 1 ? `(${n + 1}) ` : '');
    const list = problems.map((problem, n) => `${numberOf(n)}${problem.replace(/\.$/, '')}.`);
    throw new SslrError(`Not ready for the cutover, and nothing was frozen. ${list.join(' ')}`);
  }
  const steps = options.allowDrift ? found.map((step) => ({ ...step, optional: true })) : found;
  return { survey, inventory, drift, sequences, steps };
}
