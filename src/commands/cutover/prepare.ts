// The state `syncing`: all the work of a cutover that can be done while the source still takes writes.
import { listItems } from '../../catalog/inventory.js';
import { withRun, type Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import { SslrError } from '../../errors.js';
import { qualified } from '../../pg/quote.js';
import type { SyncEvent } from '../../runtime/events.js';
import { restore, Restorer } from '../dump/restore.js';
import type { RestoreStep, Stage } from '../dump/steps.js';
import { abridge, findDrift } from '../schema/drift.js';
import { Mover } from '../schema/mover.js';
import { hasFaults, verifyTables } from '../verify.js';
import { refuseFailed, syncOnce } from './catch-up.js';
import type { Preflight } from './checked.js';
import { groupTables } from './groups.js';
import { onTarget, refreshViews } from './on-target.js';
import type { CutoverOptions } from './options.js';
import { judgeGaps } from './preflight.js';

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

/** A foreign key holds only among tables that stand at one moment of the source. */
async function syncInGroups(run: Run, { plans }: Survey): Promise<void> {
  // The cutover's other syncs give the warnings. These would only add that not all tables are being synced.
  const onEvent = (event: SyncEvent) => {
    if (event.type !== 'warning') run.emit(event);
  };
  for (const group of await groupTables(run, plans)) {
    const config = { ...run.config, consistent: true, only: group.map(({ label }) => label) };
    await withRun(config, { signal: run.signal, onEvent }, (together) => syncOnce(together));
  }
}

async function build(run: Run, { survey, scope, inventory, steps }: Preflight): Promise<void> {
  // The drift is looked for again, as the passes may have made indexes.
  const { drops } = await findDrift(scope, inventory);
  const restorer = new Restorer(run);
  const apply = (step: RestoreStep) => onTarget(run, survey, (tx) => restorer.apply(tx, step));
  const at = (stage: Stage) => steps.filter((step) => step.stage === stage);
  for (const sql of drops) await onTarget(run, survey, (tx) => tx.session.run(sql));
  for (const step of at('key')) await apply(step);
  await run.slots.map(at('index'), apply);
  for (const step of at('constraint')) await apply(step);
  await onTarget(run, survey, (tx) => restorer.finish(tx));
}

/** Runs the switch's statements and takes them back, so that none fails in the pause. Gives those that are needed. */
async function trySwitch(
  run: Run,
  { survey, scope, inventory, steps }: Preflight,
  allowDrift?: boolean,
): Promise<string[]> {
  const { done, items } = await onTarget(run, survey, async (tx) => {
    await tx.session.run('savepoint rehearsal');
    const last = steps.filter(({ stage }) => stage === 'switch');
    const tried = {
      done: await restore(run, tx, last),
      items: await listItems((query) => tx.catalogRows(query), scope.ignored),
    };
    await tx.session.run('rollback to rehearsal');
    return tried;
  });
  const { differences, postponed } = await findDrift(scope, inventory, items);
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
  const { survey, scope, drift, freezing } = checked;
  // The syncs hand large objects to their owners.
  await (await Mover.open(scope, freezing)).joinOwners();
  run.note(null, 'Syncing, and comparing every value');
  await syncOnce(run);
  await verifyAll(run);
  run.note(null, 'Building indexes, constraints and statistics');
  if (drift.postponed.some(({ kind }) => kind === 'foreign key')) await syncInGroups(run, survey);
  const analyses = survey.plans.map(({ target }) => `analyze ${qualified(target)}`);
  await run.slots.map(analyses, (sql) => onTarget(run, survey, (tx) => tx.session.run(sql)));
  await build(run, checked);
  // The source is asked again, as hours may have passed since the checks.
  const { left } = await (await Mover.open(scope, freezing)).carry();
  const [problem] = judgeGaps(run, left, options);
  if (problem !== undefined) throw new SslrError(problem);
  await refreshViews(run, survey);
  return trySwitch(run, checked, options.allowDrift);
}
