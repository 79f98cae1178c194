import { explain, UsageError } from '../errors.js';
import { cutover, type CutoverResult } from '../index.js';
import { describeConnection, parseConnection } from '../pg/conninfo.js';
import { reporting } from '../report/reporter.js';
import { printable, timeSpan } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import type { CUTOVER_FLAGS } from './command-flags.js';
import { configure } from './configure.js';
import { confirm } from './confirm.js';
import { printResult } from './output.js';

function describe({ plan, expectedPauseSeconds = 0, completedAt, pauseSeconds }: CutoverResult): string[] {
  if (plan !== undefined) {
    return [
      ...plan.map((step, n) => printable(`${n + 1}. ${step}`)),
      `Expect a pause of about ${timeSpan(expectedPauseSeconds)}, and as long again as your commands take.`,
      'This was a dry run: nothing was written.',
    ];
  }
  if (completedAt === null) return [];
  const pause = timeSpan(pauseSeconds ?? 0);
  return [`The cutover was completed at ${completedAt}, with a pause of ${pause}. Every value was verified.`];
}

export async function run(invocation: Invocation<typeof CUTOVER_FLAGS>): Promise<ExitCode> {
  const { flags, log, signal } = invocation;
  const freezeUrl = flags['freeze-url'];
  try {
    if (freezeUrl !== undefined) parseConnection(freezeUrl);
  } catch (error) {
    throw new UsageError(`--freeze-url: ${explain(error)}`);
  }
  const config = await configure(invocation);
  const [source, target] = [config.source, config.target].map((url) => describeConnection(parseConnection(url)));
  const ask = (action: string) => (flags.yes ? undefined : () => confirm(action, signal));
  // A terminal that closes must not leave the source frozen.
  process.on('SIGHUP', () => signal.aborted || process.kill(process.pid, 'SIGTERM'));
  // No sync is running by now, and none will run again, so the cutover itself must post to the webhook.
  const { Monitor } = config.notify && !flags['dry-run'] ? await import('../report/monitor.js') : {};
  const monitor = await Monitor?.start(config, log);
  const result = await reporting({ log, monitor }, (onEvent) =>
    cutover(config, {
      signal,
      onEvent,
      freezeUrl,
      freezeCommand: flags['freeze-command'],
      unfreezeCommand: flags['unfreeze-command'],
      afterCommand: flags['after-command'],
      maxPause: flags['max-pause'],
      dryRun: flags['dry-run'],
      abort: flags.abort,
      allowDrift: flags['allow-drift'],
      allowPartial: flags['allow-partial'],
      confirm: ask(`stop all writes to ${source} and move it to ${target}`),
      untilStopped: ask('make the last syncs, for which you must first stop every writer of the source'),
    }),
  );
  printResult(flags, result, describe(result));
  return EXIT.done;
}
