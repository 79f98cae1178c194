import { parsePattern } from '../catalog/names.js';
import { splitCall } from '../config/groups.js';
import { UsageError } from '../errors.js';
import { explain, loadConfig, reverseConfig, type Config, type LoadOptions, type Overrides } from '../index.js';
import { parseConnection } from '../pg/conninfo.js';
import type { Invocation } from './command.js';
import type { REVERSE_FLAGS } from './command-flags.js';
import type { PACE_FLAGS, Values } from './flags.js';

/**
 * Loads the config that a command line asks for, and logs its warnings unless `quiet`. The operands are the tables for
 * this run.
 */
export async function configure(
  { flags, operands, log }: Omit<Invocation<typeof PACE_FLAGS>, 'signal'>,
  overrides: Overrides = {},
  options: LoadOptions & { quiet?: boolean } = {},
): Promise<Config> {
  try {
    for (const operand of operands) parsePattern(splitCall(operand).name);
  } catch (error) {
    throw new UsageError(explain(error));
  }
  const { source, target, jobs, throttle: throttlePercentage } = flags;
  const only = operands.length > 0 ? operands : undefined;
  const given = { source, target, jobs, throttlePercentage, only, ...overrides };
  const config = await loadConfig(flags.config, given, options);
  for (const warning of options.quiet ? [] : config.warnings) log.warn(warning);
  return config;
}

/** Gives the connection of --freeze-url, once it has been seen to be one. */
export function freezeUrlOf({ 'freeze-url': url }: Values<typeof REVERSE_FLAGS>): string | undefined {
  try {
    if (url !== undefined) parseConnection(url);
    return url;
  } catch (error) {
    throw new UsageError(`--freeze-url: ${explain(error)}`);
  }
}

/** Turns the config round if the flags ask for that. A command that `writes` needs --freeze-url for it. */
export function directed(config: Config, flags: Values<typeof REVERSE_FLAGS>, writes: boolean): Config {
  const url = freezeUrlOf(flags);
  if (!flags.reverse && url !== undefined)
    throw new UsageError('--freeze-url has no use here without --reverse', { remedy: 'Add that, or leave it out.' });
  if (flags.reverse && url === undefined && (writes || config.source === ''))
    throw new UsageError('--reverse needs --freeze-url, through which it reaches the old database');
  return flags.reverse ? reverseConfig(config, url) : config;
}
