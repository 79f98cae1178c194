import { asConnection, splitList } from '../config/pgsync.js';
import { SPELLINGS } from '../config/pgsync-keys.js';
import { UsageError } from '../errors.js';
import { loadPullConfig, pull, type Config, type Overrides, type PullOptions, type PullResult } from '../index.js';
import { Log } from '../report/log.js';
import { reporting } from '../report/reporter.js';
import { printable } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import type { PULL_FLAGS } from './command-flags.js';
import { printResult } from './output.js';
import { logSummary } from './sync.js';

type PullInvocation = Invocation<typeof PULL_FLAGS>;

function listOf(text: string | undefined): string[] | undefined {
  if (text === undefined) return undefined;
  const list = splitList(text);
  // An unset shell variable must not come to mean every table.
  if (list.length === 0) throw new UsageError('A list of names is empty', { remedy: 'Name one, or leave it out.' });
  return list;
}

function overridesOf({ flags }: PullInvocation): Overrides {
  return {
    source: flags.from === undefined ? flags.source : asConnection(flags.from),
    target: flags.to === undefined ? flags.target : asConnection(flags.to),
    toSafe: flags['to-safe'],
    jobs: flags.jobs,
    throttlePercentage: flags.throttle,
    disableIntegrity: flags['disable-integrity'],
    disableUserTriggers: flags['disable-user-triggers'],
    ...(flags['no-sequences'] && { syncSequences: false }),
    ...(flags['no-rules'] && { dataRules: { '*': 'untouched' }, strictRules: false }),
  };
}

function optionsOf({ flags, operands: [names, sql] }: PullInvocation): PullOptions {
  if (!flags['in-batches'] && (flags['batch-size'] ?? flags.sleep) !== undefined)
    throw new UsageError('--batch-size and --sleep need --in-batches', { remedy: 'Add it, or leave them out.' });
  return {
    names: listOf(names),
    tables: listOf(flags.tables),
    groups: listOf(flags.groups),
    sql,
    exclude: listOf(flags.exclude),
    schemas: flags['all-schemas'] ? ['*'] : listOf(flags.schemas),
    mode: (['overwrite', 'preserve', 'truncate'] as const).find((mode) => flags[mode]),
    cascade: flags.cascade,
    withParents: flags['with-parents'],
    schema: flags['schema-only'] ? 'only' : flags['schema-first'] ? 'first' : undefined,
    batches: flags['in-batches'] ? { size: flags['batch-size'], sleepMs: flags.sleep } : undefined,
    failFast: flags['fail-fast'],
    list: flags.list,
  };
}

/** Remedies name settings as sslr.json does. */
function explainSpellings(log: Log, { file = '' }: Config, { tables }: PullResult): void {
  for (const [ours, theirs] of Object.entries(SPELLINGS)) {
    if (ours !== theirs && tables.some(({ error }) => error?.includes(`"${ours}"`)))
      log.info(`In ${file}, "${ours}" is written ${theirs}.`);
  }
}

export async function run(invocation: PullInvocation): Promise<ExitCode> {
  const { flags, signal } = invocation;
  if (flags.init) return (await import('./pull-init.js')).run(invocation);
  const log = flags.debug ? new Log({ ...process.env, LOG_LEVEL: 'debug' }) : invocation.log;
  const options = optionsOf(invocation);
  const config = await loadPullConfig({ file: flags.config, db: flags.db, signal }, overridesOf(invocation));
  for (const warning of config.warnings) log.warn(warning);
  const result = await reporting({ log, results: 'each' }, (onEvent) => pull(config, { ...options, signal, onEvent }));

  if (config.fromPgsync) explainSpellings(log, config, result);
  const listed = flags.list ? result.chosen.map(({ table, sql }) => printable([table, ...sql].join(' '))) : [];
  printResult(flags, result, listed);
  if (!flags.list && options.schema !== 'only') logSummary(log, result, 'Pulled');
  return result.tables.every(({ error }) => error === null) ? EXIT.done : EXIT.failed;
}
