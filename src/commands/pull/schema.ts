import { show } from '../../catalog/names.js';
import { SEQUENCES_QUERY } from '../../catalog/sequences.js';
import { createSchema } from '../../catalog/type-ddl.js';
import type { Respell } from '../../catalog/types.js';
import type { Config } from '../../config/config.js';
import { withRun, type Run } from '../../engine/run.js';
import { refuseReadOnlyTarget, Surveyor, type Survey } from '../../engine/survey/index.js';
import { explain, SslrError } from '../../errors.js';
import {
  hasCode,
  isRefusal,
  UNDEFINED_FUNCTION,
  UNDEFINED_OBJECT,
  UNDEFINED_SCHEMA,
  UNDEFINED_TABLE,
} from '../../pg/codes.js';
import { oidArray, qualified, type QualifiedName } from '../../pg/quote.js';
import type { Query } from '../../pg/session.js';
import { isMasked, type Plan } from '../../plan/plan.js';
import { ONE_SHOT_PATIENCE_MS, withReader } from '../../source/reader.js';
import { lockTables, UNLOCK_TABLES } from '../../target/locks.js';
import { identityStatements } from '../../target/schema/replica-identity.js';
import { Transaction } from '../../target/transaction.js';
import { dumpPart } from '../dump/dump-tools.js';
import { restore, type RestorePolicy } from '../dump/restore.js';
import { parseScript } from '../dump/script.js';
import { restoringFrom, schemaSteps } from '../dump/steps.js';
import { readRelocation } from '../schema/scope.js';
import { isAskedFor, type Choice } from './choose.js';
import { fromClause } from './ctids.js';
import type { PullOptions } from './options.js';
import { dumpWhole, takesWholeSchema } from './whole-schema.js';

const PREREQUISITE = /^(SCHEMA|EXTENSION|COLLATION|(SHELL )?TYPE|DOMAIN|FUNCTION|OPERATOR.*|TEXT SEARCH .*)$/;

/** The tables with their partitions and the sequences that they draw from, which pg_dump does not add by itself. */
async function relationsOf(run: Run, plans: readonly Plan[]): Promise<QualifiedName[]> {
  const oids = oidArray(plans.map(({ source }) => source));
  const query: Query<QualifiedName> = `
    select n.nspname as schema, c.relname as name from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where c.oid = any (${oids}) or c.oid in (select relid from unnest(${oids}) root, pg_partition_tree(root))`;
  const tables = await run.ask('source', query);
  const labels = new Set(tables.map(show));
  const sequences = await run.ask('source', SEQUENCES_QUERY);
  return [...tables, ...sequences.filter(({ columns }) => columns.some((table) => labels.has(show(table))))];
}

/** Tries each statement, and resolves to those that were refused. */
async function attemptAll(tx: Transaction, statements: readonly string[]): Promise<string[]> {
  const refused = [];
  for (const sql of statements) if (await tx.attempt(sql)) refused.push(sql);
  return refused;
}

async function drop(tx: Transaction, plans: readonly Plan[]): Promise<void> {
  // They are dropped in one statement, so that the foreign keys among them are no obstacle.
  const refusal = await tx.attempt(`drop table if exists ${plans.map(({ target }) => qualified(target)).join(', ')}`);
  if (refusal === undefined) return;
  const message = `The tables could not be dropped to be made anew. ${refusal.message}`;
  const forDependents = 'Pull the tables that refer to them too, and drop the views that read them.';
  throw new SslrError(message, { remedy: refusal.code === '2BP01' ? forDependents : refusal.remedy, cause: refusal });
}

/** A dump of some tables leaves out the types and functions that they need, and the tables that they refer to. */
function recovery(run: Run, { servers }: Survey, tx: Transaction, respell: Respell): RestorePolicy['recover'] {
  let prerequisites: string[] | undefined;
  // What the target has, or cannot take yet, is refused and changes nothing.
  const supply = async () => {
    prerequisites ??= parseScript(await dumpPart(run, servers.source, [])).flatMap(({ type, statements }) =>
      PREREQUISITE.test(type) ? statements.map(respell) : [],
    );
    prerequisites = await attemptAll(tx, prerequisites);
  };
  return async (step, error, again) => {
    const { cause } = error as Error;
    if (step.about.startsWith('fk constraint') && hasCode(cause, UNDEFINED_TABLE, UNDEFINED_SCHEMA)) {
      run.warn(null, `Left out the ${step.about}. ${cause.message}`);
      return;
    }
    if (!hasCode(cause, UNDEFINED_OBJECT, UNDEFINED_FUNCTION, UNDEFINED_SCHEMA)) throw error;
    await supply();
    await again();
  };
}

/** Of a whole schema, only the tables are a must. A view may read an excluded table, and an extension need a superuser. */
function leaveOut(run: Run): RestorePolicy['recover'] {
  return (step, error) => {
    const { cause } = error as Error;
    if (step.entry?.type === 'TABLE' || !isRefusal(cause)) throw error;
    run.warn(null, `Left out the ${step.about}. ${cause.message}`);
    return Promise.resolve();
  };
}

/** Has the source parse the filters, rules and clauses, and reads no row. */
async function parseUserSql(run: Run, plans: readonly Plan[], choice: Choice): Promise<void> {
  for (const plan of plans) {
    const wanted = choice.tables.get(plan.label) ?? [];
    if (wanted === 'all' && plan.filter === '' && !isMasked(plan)) continue;
    await withReader(run, { plans: [plan], pinned: true, patienceMs: ONE_SHOT_PATIENCE_MS }, async (reader) => {
      for (const clause of wanted === 'all' ? [] : wanted)
        await reader.rows(`select from (select ${fromClause(plan, clause)}) sslr_chosen limit 0`, 'limited');
    });
  }
}

/** Drops the chosen tables on the target and makes them from the source's definitions, in one transaction. */
export function copySchema(config: Config, choice: Choice, options: PullOptions): Promise<void> {
  const dataRules = new Map([['*', 'untouched' as const]]);
  const unmasked = options.schema === 'only' && { dataRules, strictRules: false };
  // The tables are planned as new ones, so that what would stop their rows is known before the old ones are dropped.
  return withRun({ ...config, ...unmasked, manageSchema: true }, options, async (run) => {
    const survey = await new Surveyor(run, { forPull: true, acceptNewSource: true }).take();
    refuseReadOnlyTarget(survey);
    const plans = survey.plans.filter(
      ({ label, target }) => isAskedFor(choice.tables.get(label) ?? []) || survey.targetShape(target) === undefined,
    );
    const [failure] = survey.failures;
    if (failure) throw new SslrError(`${failure.label}: ${explain(failure.error)}`, { cause: failure.error });
    const renamed = plans.find(({ label, target }) => label !== show(target));
    if (renamed) {
      const message = `${renamed.label} has another name on the target, and its definition cannot be copied there`;
      throw new SslrError(message, { remedy: 'Make it with `sslr schema --apply`, and pull without --schema-first.' });
    }

    if (options.schema === 'first') await parseUserSql(run, survey.plans, choice);

    const relations = await relationsOf(run, plans);
    const { respell } = await readRelocation(run);
    const { source } = survey.servers;
    const isWhole = takesWholeSchema(options);
    const { script, drops } = isWhole
      ? await dumpWhole(run, source, relations, choice.excluded)
      : { script: await dumpPart(run, source, relations), drops: [] };
    const steps = schemaSteps(script, respell);
    await run.targets.use(async (session) => {
      const targets = plans.map(({ target }) => target);
      const onWait = () => run.noteOnce(null, 'Waiting for another job that holds one of the tables');
      await lockTables(session, targets, onWait);
      const tx = new Transaction(session, restoringFrom(survey.servers));
      await tx.begin();
      const kept = await attemptAll(tx, drops);
      await drop(tx, plans);
      await attemptAll(tx, kept);
      // A refusal that matters comes again with the first table.
      for (const schema of new Set(relations.map((each) => each.schema))) await tx.attempt(createSchema(schema).sql);
      await restore(run, tx, steps, { recover: isWhole ? leaveOut(run) : recovery(run, survey, tx, respell) });
      for (const plan of survey.servers.target.publishes ? plans : [])
        await session.run(...(await identityStatements({ run, plan, tx, shape: await tx.describe(plan.target) })));
      await tx.commit(UNLOCK_TABLES);
    });
    if (steps.some(({ entry }) => entry?.type === 'MATERIALIZED VIEW'))
      run.note(
        null,
        'The materialized views are made empty. Fill them with REFRESH MATERIALIZED VIEW once the rows are there',
      );
    for (const { label } of plans) run.noteOnce(label, "Made from the source's definition");
  });
}
