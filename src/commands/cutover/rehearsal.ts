// Tries on the target, and takes back, the statements that a cutover would run there.
import { createSchema } from '../../catalog/type-ddl.js';
import type { Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import { explain, SslrError } from '../../errors.js';
import { batches } from '../../lists.js';
import {
  hasCode,
  isAboutFunction,
  isRefusal,
  LOCK_NOT_AVAILABLE,
  UNDEFINED_OBJECT,
  UNDEFINED_TABLE,
} from '../../pg/codes.js';
import { literal } from '../../pg/quote.js';
import { setLocal } from '../../pg/settings.js';
import { createStatements } from '../../target/state/state-table.js';
import { Transaction } from '../../target/transaction.js';
import { stepsInATransaction } from '../dump/in-parts.js';
import { stepFailure, tryStep } from '../dump/restore.js';
import { restoringFrom, type RestoreStep } from '../dump/steps.js';
import type { Gap } from '../schema/gaps.js';
import { Mover } from '../schema/mover.js';
import type { Preflight } from './checked.js';
import { OUTRANK_AUTOVACUUM } from './database-freeze.js';
import { extensionStatements, readExtensionRows } from './extension-rows.js';
import { filledViews } from './on-target.js';

/** A statement that builds or checks something has shown by this time that the server accepts it. */
const LONGEST_TRY = '150ms';

/**
 * These failures say nothing of the real run: the statement took too long or had to wait, it met rows that are not
 * yet in step, or it needs what an earlier one would have built.
 */
const INCONCLUSIVE = [
  '57014',
  LOCK_NOT_AVAILABLE,
  '40P01',
  '23',
  '42830',
  '55000',
  '2BP01',
  UNDEFINED_TABLE,
  UNDEFINED_OBJECT,
];

/** Lends `use` a transaction that is rolled back. */
function inVain<T>(run: Run, { servers }: Survey, use: (tx: Transaction) => Promise<T>): Promise<T> {
  return run.targets.use(async (session) => {
    const tx = new Transaction(session, { ...restoringFrom(servers), lock_timeout: '10s' });
    await tx.begin(OUTRANK_AUTOVACUUM);
    const result = await use(tx);
    await session.run('rollback');
    return result;
  });
}

/** Gives what is sure to fail. `isBrief` cuts the step short. */
async function rehearseStep(tx: Transaction, step: RestoreStep, isBrief: boolean): Promise<string[]> {
  const limit = (value: string) => setLocal({ statement_timeout: value });
  const sql = isBrief ? `${limit(LONGEST_TRY)};\n${step.sql};\n${limit('0')}` : step.sql;
  const outcome = await tryStep(tx, { ...step, sql }, ...INCONCLUSIVE);
  if (!(outcome instanceof SslrError) || step.optional) return [];
  return hasCode(outcome, ...INCONCLUSIVE) && !isAboutFunction(outcome) ? [] : [explain(stepFailure(step, outcome))];
}

function stepOf(sql: string, about: string): RestoreStep {
  return { sql, about, stage: 'base', optional: false };
}

/** Gives the gaps that would be left, and the sentences for what would fail. It changes nothing. */
export async function rehearse(run: Run, checked: Preflight): Promise<{ gaps: Gap[]; problems: string[] }> {
  const { survey, drift, scope, steps, freezing, extensionTables } = checked;
  const problems: string[] = [];
  const views = await filledViews(run);
  const slow = [
    ...drift.drops.map((sql) => ({ ...stepOf(sql, 'index'), optional: true })),
    ...(['key', 'index', 'constraint'] as const).flatMap((stage) => steps.filter((step) => step.stage === stage)),
    ...views.map(({ name }) => stepOf(`refresh materialized view ${name}`, `rows of ${name}`)),
  ];
  for (const part of batches(slow, await stepsInATransaction(run))) {
    await inVain(run, survey, async (tx) => {
      await tx.session.run('set local row_security = on');
      for (const step of part) problems.push(...(await rehearseStep(tx, step, true)));
    });
  }

  const rows = await readExtensionRows(run, extensionTables);
  const mover = await Mover.open(scope, freezing);
  const gaps = await inVain(run, survey, async (tx) => {
    const { left } = await mover.carryIn(tx);
    const ownTables = [
      stepOf('create temporary table sslr_rehearsal ()', 'temporary tables that a sync needs'),
      ...createStatements(survey.stateTable).map((sql) => stepOf(sql, 'state table')),
    ];
    const hasSchema = await tx.session.finds(
      `select from pg_namespace where nspname = ${literal(survey.stateTable.schema)}`,
    );
    if (!hasSchema) ownTables.unshift(stepOf(createSchema(survey.stateTable.schema).sql, 'state table'));
    // The switch is one transaction, which holds a lock for each table too.
    await tx.session.run(
      `select pg_try_advisory_xact_lock_shared(n) from generate_series(0, ${survey.plans.length}) n`,
    );
    for (const step of [...ownTables, ...steps.filter(({ stage }) => stage === 'switch')])
      problems.push(...(await rehearseStep(tx, step, false)));
    const refusal = await extensionStatements(tx, extensionTables, rows).then(
      (statements) => tx.attempt(...statements),
      (error: unknown) => (isRefusal(error) ? error : Promise.reject(error as Error)),
    );
    if (refusal) {
      const needed = refusal.message.includes('row-level security')
        ? 'BYPASSRLS'
        : 'the right to read and write that table';
      problems.push(
        `Could not carry the rows of extensions over. ${refusal.message}. Give the target role ${needed}, or put the table in "exclude"`,
      );
    }
    return left;
  });
  return { gaps, problems };
}
