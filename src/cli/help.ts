import type { Argv } from 'yargs';
import type { Command } from './command.js';
import { COMMANDS, DEFAULT_COMMAND } from './commands.js';
import { COMMON_FLAGS, nameOf, withCommonFlags, type Flags } from './flags.js';
import { newYargs } from './yargs.js';

const EPILOGUE = `Environment:
  SOURCE_DB_URL, TARGET_DB_URL: connections, where no flag or config gives one
  LOG_LEVEL: debug, info, warn or error. LOG_FORMAT: text or json. NO_COLOR

Exit codes:
  0 done, 1 wrong config, 2 wrong usage, 3 failed or interrupted,
  4 verify, check, masks or status --max-lag found a problem`;

function addFlags(cli: Argv, flags: Flags, group: string): Argv {
  for (const [name, { about, aliases = [], value }] of Object.entries(flags)) {
    cli.option(name, {
      group,
      describe: value === undefined ? about : `${value.name}: ${about}`,
      alias: aliases.filter((alias) => alias.length === 1),
      type: value === undefined ? 'boolean' : 'string',
    });
  }
  return cli;
}

function describe(cli: Argv, { flags, examples }: Command, group: string): Argv {
  addFlags(cli, flags, group);
  addFlags(cli, COMMON_FLAGS, 'Flags of every command:');
  // yargs would set the examples in two columns, and wrap a command where it cannot be pasted.
  const shown = examples.map(([line, about]) => `  # ${about}\n  ${line}`).join('\n');
  return cli.epilogue(`Examples:\n${shown}`);
}

function usageOf(name: string, { operands }: Command): string {
  return operands === undefined ? name : `${name} ${operands.usage}`;
}

/** The help of one command or, without a name, of the program. */
export async function helpText(name: string | undefined, command: Command): Promise<string> {
  const cli = newYargs();
  if (name !== undefined) {
    const operands = command.operands === undefined ? '' : `\n\n${command.operands.usage}: ${command.operands.about}`;
    cli.usage(`Usage: sslr ${usageOf(name, command)} [flags]\n\n${command.summary}${operands}`);
    return describe(cli, command, 'Flags:').getHelp();
  }
  cli.usage('Usage: sslr [command] [flags]\n\nKeeps a copy of a PostgreSQL database through a read-only login.');
  for (const [name, command] of Object.entries(COMMANDS)) cli.command(usageOf(name, command), command.summary);
  return describe(cli, command, `Flags of ${DEFAULT_COMMAND}:`).epilogue(`\n${EPILOGUE}`).getHelp();
}

/** The completions of the last word. An empty list lets the shell offer file names. */
export async function complete(words: string[]): Promise<string[]> {
  const typed = words.slice(0, -1);
  const current = words.at(-1) ?? '';
  const name = typed.find((word) => Object.hasOwn(COMMANDS, word));
  const flags = withCommonFlags(COMMANDS[name ?? DEFAULT_COMMAND]?.flags);
  const previous = nameOf(/^--?(.+)/.exec(typed.at(-1) ?? '')?.[1] ?? '', flags);
  if (previous !== undefined && flags[previous]?.value !== undefined) return [];

  const cli = addFlags(newYargs(), flags, 'Flags:');
  if (name === undefined) for (const [name, { summary }] of Object.entries(COMMANDS)) cli.command(name, summary);
  return [...(await cli.getCompletion([current]))];
}
