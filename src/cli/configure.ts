import { parsePattern } from '../catalog/names.js';
import { splitCall } from '../config/groups.js';
import { UsageError } from '../errors.js';
import { explain, loadConfig, reverseConfig, type Config, type LoadOptions, type Overrides } from '../index.js';
import { parseConnection } from '../pg/conninfo.js';
import type { Invocation } from './command.js';
import type { REVERSE_FLAGS } from './command-flags.js';
import type { PACE_FLAGS, Values } from './flags.js';

type Given = Omit<Invocation<typeof PACE_FLAGS>, 'signal'>;

/** The settings that a command line gives. The operands are the tables for this run. */
export function overridesOf({ flags, operands }: Given): Overrides {
  try {
    for (const operand of operands) parsePattern(splitCall(operand).name);
  } catch (error) {
    throw new UsageError(explain(error));
  }
  const { source, target, jobs, throttle: throttlePercentage } = flags;
  return { source, target, jobs, throttlePercentage, only: operands.length > 0 ? operands : undefined };
}

/** Loads the config that a command line asks for, and logs its warnings unless `quiet`. */
export async function configure(
  invocation: Given,
  overrides: Overrides = {},
  options: LoadOptions & { quiet?: boolean } = {},
): Promise<Config> {
  const config = await loadConfig(invocation.flags.config, { ...overridesOf(invocation), ...overrides }, options);
  for (const warning of options.quiet ? [] : config.warnings) invocation.log.warn(warning);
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
