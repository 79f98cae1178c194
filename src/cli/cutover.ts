import { connectionOf } from '../config/connection.js';
import { cutover, type CutoverResult } from '../index.js';
import { describeConnection } from '../pg/conninfo.js';
import { reporting } from '../report/reporter.js';
import { printable, timeSpan } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import type { CUTOVER_FLAGS } from './command-flags.js';
import { configure, directed, freezeUrlOf } from './configure.js';
import { confirm } from './confirm.js';
import { printResult } from './output.js';

/** What the source's visibility map saves, or would save. */
function describeMap(result: CutoverResult): string[] {
  const {
    expectedPauseSecondsWithMap: withMap = 0,
    expectedPauseSecondsWithoutMap: withoutMap = 0,
    mapStatements,
  } = result;
  const line = `That is ${timeSpan(withMap)} where pg_visibility can be used, and ${timeSpan(withoutMap)} where it cannot.`;
  if (mapStatements === undefined) return [line];
  return [
    `${line} ${withoutMap < 1 ? 'It would gain little here, but to' : 'To'} use it, have a privileged role run on the source:`,
    ...mapStatements.map((sql) => printable(`  ${sql}`)),
  ];
}

function describe(result: CutoverResult): string[] {
  const { plan, expectedPauseSeconds = 0, completedAt, pauseSeconds } = result;
  if (plan !== undefined) {
    return [
      ...plan.map((step, n) => printable(`${n + 1}. ${step}`)),
      `Expect a pause of about ${timeSpan(expectedPauseSeconds)}, and as long again as your commands take.`,
      ...describeMap(result),
      'This was a dry run: nothing was written.',
    ];
  }
  if (completedAt === null) return [];
  const pause = timeSpan(pauseSeconds ?? 0);
  return [`The cutover was completed at ${completedAt}, with a pause of ${pause}. Every value was verified.`];
}

export async function run(invocation: Invocation<typeof CUTOVER_FLAGS>): Promise<ExitCode> {
  const { flags, log, signal } = invocation;
  const freezeUrl = freezeUrlOf(flags);
  const given = await configure(invocation);
  const config = flags.reverse ? directed(given, flags, true) : given;
  const [source, target] = (['source', 'target'] as const).map((side) =>
    describeConnection(connectionOf(config, side)),
  );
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
