import { TRIGGERS_QUERY } from '../../catalog/triggers.js';
import { showClause } from '../../config/clause.js';
import type { Config } from '../../config/config.js';
import { connectionOf } from '../../config/connection.js';
import { Ledger, Loop, type Task } from '../../engine/loop/index.js';
import { withRun, type Run } from '../../engine/run.js';
import { syncSequences } from '../../engine/sequences.js';
import { refuseReadOnlyTarget } from '../../engine/survey/index.js';
import { ConfigError, SslrError, UsageError } from '../../errors.js';
import { describeConnection, isLocal } from '../../pg/conninfo.js';
import { firstOf } from '../../pg/session.js';
import type { Plan } from '../../plan/plan.js';
import type { SyncResult } from '../../runtime/events.js';
import { Appender } from './batches.js';
import { choose, type Choice } from './choose.js';
import type { PullContext } from './context.js';
import type { PullOptions } from './options.js';
import { requestsOf } from './requests.js';
import { pullUnit } from './unit.js';

export interface PullResult extends SyncResult {
  /** The tables that were asked for, each with its clauses. */
  chosen: { table: string; sql: string[] }[];
}

/** This goes by the hosts as they are written, so that a production server is not even connected to. */
function refuseRemoteTarget(config: Config): void {
  const info = connectionOf(config, 'target');
  if (config.toSafe || (info.ssh === undefined && info.hosts.every(isLocal))) return;
  throw new ConfigError(`The target ${describeConnection(info)} is not on this machine, and a pull overwrites rows`, {
    remedy: 'If it is meant, add --to-safe, or `to_safe: true` in .pgsync.yml, or "toSafe": true in sslr.json.',
  });
}

async function pullTables(run: Run, ledger: Ledger, choice: Choice, options: PullOptions): Promise<void> {
  const appender = options.batches && new Appender(options.batches, options.mode === 'truncate');
  const areTriggersOff = run.config.disableUserTriggers || run.config.disableIntegrity;
  const triggers = areTriggersOff ? [] : await run.persist(() => run.ask('target', TRIGGERS_QUERY));
  const pulled: Plan[] = [];
  let halted: SslrError | undefined;
  const task: Task = {
    select(survey, units) {
      refuseReadOnlyTarget(survey);
      return Promise.resolve(units);
    },
    async perform(survey, unit, onProgress) {
      // The previous table's failure reaches `failed` only a few turns of the event loop after its place is free.
      if (options.failFast) await new Promise(setImmediate);
      if (halted) throw halted;
      const start = performance.now();
      const onCommit: PullContext['onCommit'] = ({ label }, counts) => {
        ledger.commit(label, counts);
        onProgress();
      };
      const context = { run, survey, choice, options, triggers, onCommit };
      await (appender ? appender.append(context, firstOf(unit)) : pullUnit(context, unit));
      for (const { label } of unit) ledger.end(label, { seconds: (performance.now() - start) / 1000 });
      pulled.push(...unit);
    },
    failed({ label, error }, final) {
      if (!final) return;
      ledger.end(label, { error });
      if (options.failFast) halted ??= new SslrError(`Not pulled, as ${label} failed and --fail-fast is set`);
    },
  };
  await new Loop(run, task, { forPull: true, acceptNewSource: true }).runCycles();
  await run.persist(() => syncSequences(run, pulled));
}

/**
 * Copies tables, or some of their rows, into tables that the target has. Each table is written whole or not at all,
 * together with those that the target's foreign keys tie it to. One that fails is in the result, with its error.
 */
export async function pull(config: Config, options: PullOptions = {}): Promise<PullResult> {
  const requests = requestsOf(config, options);
  refuseRemoteTarget(config);
  const choice = await withRun(config, options, (run) => {
    const [from, to] = (['source', 'target'] as const).map((side) => describeConnection(connectionOf(config, side)));
    run.noteOnce(null, `From ${from} to ${to}${config.file === undefined ? '' : `, with ${config.file}`}`);
    return run.persist(() => choose(run, requests, options));
  });
  const chosen = [...choice.tables].map(([table, wanted]) => ({
    table,
    sql: wanted === 'all' ? [] : wanted.map(showClause),
  }));
  if (options.batches && chosen.length > 1)
    throw new UsageError('--in-batches takes one table', { remedy: 'Pull them one after another, parents first.' });

  const settings: Config = {
    ...config,
    ...{ only: [...choice.tables.keys()], exclude: [], manageSchema: false, adopt: true },
    ...{ syncUpdates: true, syncDeletes: true, usualTables: choice.usualTables },
    // Parents must come from the snapshot of their children, whatever foreign keys the target has.
    consistent: config.consistent || options.withParents === true,
  };
  if (options.schema && !options.list) await (await import('./schema.js')).copySchema(settings, choice, options);
  return withRun(settings, options, async (run) => {
    const ledger = new Ledger(run);
    ledger.order = chosen.map(({ table }) => table);
    if (!options.list && options.schema !== 'only') await pullTables(run, ledger, choice, options);
    await run.governor.settle();
    return { ...ledger.result(), chosen };
  });
}
