import { parsePattern } from '../catalog/names.js';
import { splitCall } from '../config/groups.js';
import { UsageError } from '../errors.js';
import { explain, loadConfig, type Config, type LoadOptions, type Overrides } from '../index.js';
import type { Invocation } from './command.js';
import type { PACE_FLAGS } from './flags.js';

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
