// The state `syncing`: all the work of a cutover that can be done while the source still takes writes.
import { MATERIALIZED_VIEWS_QUERY } from '../../catalog/inventory.js';
import { withRun, type Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import { explain, SslrError } from '../../errors.js';
import { qualified } from '../../pg/quote.js';
import { sharedSettings } from '../../plan/settings.js';
import { hasChanges } from '../../runtime/counts.js';
import type { Transaction } from '../../target/transaction.js';
import { restore, Restorer } from '../dump/restore.js';
import { RESTORING, type RestoreStep, type Stage } from '../dump/steps.js';
import { abridge, findDrift, inventoryFor } from '../schema/drift.js';
import { syncTables } from '../sync.js';
import { hasFaults, verifyTables } from '../verify.js';
import { OUTRANK_AUTOVACUUM } from './database-freeze.js';
import type { CutoverOptions } from './options.js';
import type { Preflight } from './preflight.js';

const MOST_SYNCS_BEFORE_FREEZE = 5;

function refuseFailed(tables: readonly { table: string; error: string | null }[]): void {
  const errors = tables.flatMap(({ table, error }) => (error === null ? [] : `${table}: ${error}`));
  if (errors.length > 0) throw new SslrError(abridge(errors, 5));
}

/** Syncs every table once, and rejects if one fails. Gives the tables that it changed. */
export async function syncOnce(run: Run): Promise<string[]> {
  const { tables } = await syncTables(run, {});
  refuseFailed(tables);
  return tables.filter(hasChanges).map(({ table }) => table);
}

/** Syncs again and again until the syncs stop getting shorter, so that the one in the pause has little to do. */
export async function syncUntilQuick(run: Run): Promise<void> {
  for (let [n, before] = [0, Infinity]; n < MOST_SYNCS_BEFORE_FREEZE; n++) {
    const start = performance.now();
    const changed = await syncOnce(run);
    const ms = performance.now() - start;
    if (changed.length === 0 || ms > before * 0.8) return;
    before = ms;
  }
}

/**
 * Runs `use` in a transaction on the target, with the source's time zone and search path, which its functions and
 * views were written for.
 */
export function onTarget<T>(run: Run, { plans, servers }: Survey, use: (tx: Transaction) => Promise<T>): Promise<T> {
  const settings = { ...sharedSettings(plans), ...RESTORING, TimeZone: servers.source.timeZone };
  return run.transact({ ...settings, synchronous_commit: 'on', lock_timeout: '0' }, async (tx) => {
    await tx.session.run(OUTRANK_AUTOVACUUM);
    return use(tx);
  });
}

/** A second comparison follows a repair: a generated column or a trigger can make a row differ again. */
async function verifyAll(run: Run): Promise<void> {
  const found = await verifyTables(run, { sync: true, repair: true });
  refuseFailed(found.tables);
  const repaired = found.tables.filter(hasFaults);
  if (repaired.length === 0) return;
  for (const { table, missing, extra, different } of repaired)
    run.warn(table, `Repaired: ${missing} missing, ${extra} extra and ${different} different`);
  const again = await verifyTables(run, { sync: true });
  refuseFailed(again.tables);
  if (again.equal) return;
  throw new SslrError(`${abridge(repaired.map(({ table }) => table))}: the target differs again after a repair`, {
    remedy: 'Look for another writer on the target. `sslr verify --sync` shows the rows.',
  });
}

export async function refreshViews(run: Run, survey: Survey): Promise<void> {
  const views = await run.ask('target', MATERIALIZED_VIEWS_QUERY);
  const sources = views.length > 0 ? await run.ask('source', MATERIALIZED_VIEWS_QUERY) : [];
  for (const { name, populated } of views) {
    if (!sources.some((source) => source.name === name && source.populated)) continue;
    await onTarget(run, survey, async (tx) => {
      await tx.session.run('set local row_security = on');
      // CONCURRENTLY keeps no reader waiting, but needs a unique index.
      if (!populated || (await tx.attempt(`refresh materialized view concurrently ${name}`)))
        await tx.session.run(`refresh materialized view ${name}`);
      await tx.session.run(`analyze ${name}`);
    }).catch((cause: unknown) => {
      throw new SslrError(`Could not refresh ${name}. ${explain(cause)}`, { cause });
    });
  }
}

async function build(run: Run, { survey, inventory, steps }: Preflight): Promise<void> {
  // The drift is looked for again, as the passes may have made indexes.
  const { drops } = await findDrift(run, survey, inventory);
  const restorer = new Restorer(run);
  const apply = (step: RestoreStep) => onTarget(run, survey, (tx) => restorer.apply(tx, step));
  const at = (stage: Stage) => steps.filter((step) => step.stage === stage);
  if (at('index').length > 0) await onTarget(run, survey, (tx) => tx.session.run(...drops));
  await run.slots.map(at('index'), apply);
  for (const step of at('constraint')) await apply(step);
  await onTarget(run, survey, (tx) => restorer.finish(tx));
}

/** Runs the switch's statements and takes them back, so that none fails in the pause. Gives those that are needed. */
async function trySwitch(run: Run, { survey, inventory, steps }: Preflight, allowDrift?: boolean): Promise<string[]> {
  const { done, items } = await onTarget(run, survey, async (tx) => {
    await tx.session.run('savepoint rehearsal');
    const last = steps.filter(({ stage }) => stage === 'switch');
    const tried = { done: await restore(run, tx, last), items: await tx.catalogRows(inventoryFor(run)) };
    await tx.session.run('rollback to rehearsal');
    return tried;
  });
  const { differences, postponed } = await findDrift(run, survey, inventory, items);
  const left = [...differences, ...postponed.map(({ kind, name }) => `the ${kind} ${name}`)];
  if (left.length > 0 && !allowDrift) {
    throw new SslrError(`The schemas would still differ after the cutover: ${abridge(left)}`, {
      remedy: 'Run `sslr schema --full --apply`, or make these on the target. To go on as it is, add --allow-drift.',
    });
  }
  return done.map(({ sql }) => sql);
}

/** Gives the statements that are left for the pause. */
export async function prepare(run: Run, checked: Preflight, options: CutoverOptions): Promise<string[]> {
  const { survey, drift } = checked;
  run.note(null, 'Syncing, and comparing every value');
  await syncOnce(run);
  await verifyAll(run);
  run.note(null, 'Building indexes, constraints and statistics');
  // A foreign key holds only among tables that stand at one moment of the source.
  if (drift.postponed.some(({ kind }) => kind === 'foreign key')) {
    const onEvent = run.emit.bind(run);
    await withRun({ ...run.config, consistent: true }, { signal: run.signal, onEvent }, syncOnce);
  }
  const analyses = survey.plans.map(({ target }) => `analyze ${qualified(target)}`);
  await run.slots.map(analyses, (sql) => onTarget(run, survey, (tx) => tx.session.run(sql)));
  await build(run, checked);
  await refreshViews(run, survey);
  return trySwitch(run, checked, options.allowDrift);
}
