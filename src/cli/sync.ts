import { sync, type Config, type Overrides, type SyncResult } from '../index.js';
import { about, describeChanges, sumChanges } from '../report/lines.js';
import type { Log } from '../report/log.js';
import type { Monitor } from '../report/monitor.js';
import { reporting } from '../report/reporter.js';
import { count, counted, printable, tally, timeSpan } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import type { SYNC_FLAGS } from './command-flags.js';
import { configure, directed } from './configure.js';
import { printResult } from './output.js';

type SyncInvocation = Invocation<typeof SYNC_FLAGS>;

function overridesOf({ flags }: SyncInvocation): Overrides {
  if (flags['updates-only']) return { adopt: flags.adopt, syncUpdates: true, syncDeletes: false };
  if (flags['deletes-only']) return { adopt: flags.adopt, syncUpdates: false, syncDeletes: true };
  return { adopt: flags.adopt };
}

function describePlan({ tables }: SyncResult): string[] {
  const lines = tables.flatMap(({ table, inserted, updated, deleted, error, planned = [] }) => {
    const rows = tally({ 'to insert': inserted, 'to update': updated, 'to delete': deleted }) || 'no rows to change';
    const outcome = error === null ? `${table}: ${rows}` : about(table, `would fail: ${error}`);
    return [outcome, ...planned.map((step) => `  ${step.replace(/\s*\n\s*/g, ' ')}`)];
  });
  return [...lines.map(printable), 'This was a dry run: nothing was written.'];
}

export function logSummary(log: Log, { tables, seconds, sourceSeconds }: SyncResult, verb: string): void {
  const failed = tables.filter(({ error }) => error !== null).map(({ table }) => table);
  const changes = sumChanges(tables);
  const all = counted(tables.length, 'table');
  const synced = failed.length === 0 ? all : `${count(tables.length - failed.length)} of ${all}`;
  const time = `${timeSpan(seconds)} (${timeSpan(sourceSeconds)} on the source)`;
  const names = failed.slice(0, 5).join(', ') + (failed.length > 5 ? ` and ${count(failed.length - 5)} more` : '');
  const summary = `${verb} ${synced} in ${time}: ${describeChanges(changes)}`;
  const fields = { ...changes, failed: failed.length, seconds, sourceSeconds };
  if (failed.length === 0) log.info(summary, fields);
  else log.error(`${summary}. Failed: ${names}`, fields);
}

/** Starts the monitor, which tells other machines how the job is doing. It is not loaded unless it is needed. */
async function monitorFor(config: Config, { flags, log }: SyncInvocation): Promise<Monitor | undefined> {
  if (flags['dry-run'] || !(flags.continuous || flags.listen || config.notify)) return undefined;
  const { Monitor } = await import('../report/monitor.js');
  return Monitor.start(config, log, flags.listen);
}

export async function run(invocation: SyncInvocation): Promise<ExitCode> {
  const { flags, log, signal } = invocation;
  const { continuous, 'dry-run': dryRun, 'accept-new-source': acceptNewSource } = flags;
  const load = async () => directed(await configure(invocation, overridesOf(invocation)), flags, true);
  const daemon = continuous ? new (await import('./daemon.js')).Daemon(load, log, signal) : undefined;
  const config = await load();
  const monitor = await monitorFor(config, invocation);
  const results = dryRun ? 'none' : continuous ? 'changes' : 'each';
  const result = await reporting({ log, results, monitor }, (onEvent) =>
    daemon
      ? daemon.run(config, { onEvent, acceptNewSource, monitor })
      : sync(config, { signal, onEvent, onSourceTime: monitor?.onSourceTime, dryRun, acceptNewSource }),
  );

  printResult(flags, result, dryRun ? describePlan(result) : []);
  if (!dryRun) logSummary(log, result, continuous ? 'Stopped. Synced' : 'Synced');
  return continuous || result.tables.every(({ error }) => error === null) ? EXIT.done : EXIT.failed;
}
