import { basename } from 'node:path';
import { UsageError } from '../errors.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import { COMMANDS, DEFAULT_COMMAND } from './commands.js';
import { COMMON_FLAGS, type Flags } from './flags.js';
import { addFlags, newYargs } from './help.js';
import { print } from './output.js';

const SHELLS = ['bash', 'zsh', 'fish'];

/** What may stand for the last of the words. None lets the shell offer files. */
export async function complete(words: string[]): Promise<string[]> {
  const typed = words.slice(0, -1);
  const current = words.at(-1) ?? '';
  const name = typed.find((word) => Object.hasOwn(COMMANDS, word));
  const flags: Flags = { ...COMMANDS[name ?? DEFAULT_COMMAND]?.flags, ...COMMON_FLAGS };
  const previous = /^--?(.+)/.exec(typed.at(-1) ?? '')?.[1] ?? '';
  const wantsValue = Object.entries(flags).some(
    ([flag, { value, aliases = [] }]) => value !== undefined && [flag, ...aliases].includes(previous),
  );
  if (wantsValue) return [];

  const cli = addFlags(newYargs(), flags, 'Flags:');
  if (name === undefined) for (const [name, { summary }] of Object.entries(COMMANDS)) cli.command(name, summary);
  return [...(await cli.getCompletion([current]))];
}

export async function run({ operands: [named] }: Invocation): Promise<ExitCode> {
  const shell = named ?? SHELLS.find((name) => name === basename(process.env.SHELL ?? '')) ?? 'bash';
  if (!SHELLS.includes(shell)) throw new UsageError(`There is completion for ${SHELLS.join(', ')} only.`);
  // yargs goes by these variables, now and at each completion, and they need not name the shell in use.
  process.env.SHELL = shell;
  delete process.env.ZSH_NAME;
  const script = await new Promise<string>((resolve) => {
    void newYargs()
      .completion('completion')
      .parse(['completion'], {}, (_error, _argv, output) => resolve(output));
  });
  print([script.trimEnd().replace('sslr --get-yargs-completions', `env SHELL=${shell} $&`)]);
  return EXIT.done;
}
