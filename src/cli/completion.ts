import { basename } from 'node:path';
import { UsageError } from '../errors.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import { print } from './output.js';
import { newYargs } from './yargs.js';

const SHELLS = ['bash', 'zsh', 'fish'];

export async function run({ operands: [named] }: Invocation): Promise<ExitCode> {
  const shell = named ?? SHELLS.find((name) => name === basename(process.env.SHELL ?? '')) ?? 'bash';
  if (!SHELLS.includes(shell)) throw new UsageError(`There is completion for ${SHELLS.join(', ')} only.`);
  // yargs picks the shell from these variables, now and at each completion, and they may not name the shell in use.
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
