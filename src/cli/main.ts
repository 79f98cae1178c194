import { readFileSync } from 'node:fs';
import { ConfigError, SslrError, UsageError } from '../errors.js';
import { Log } from '../report/log.js';
import { parseArguments } from './arguments.js';
import { EXIT, type ExitCode } from './command.js';
import { logFault, print } from './output.js';
import { stopOnSignals } from './signals.js';

const log = new Log(process.env);

async function main(words: string[]): Promise<ExitCode> {
  if (words[0] === '--get-yargs-completions') {
    const { complete } = await import('./help.js');
    print(await complete(words.slice(1)));
    return EXIT.done;
  }
  const { name, command, flags, operands } = parseArguments(words);
  if (flags.help) {
    const { helpText } = await import('./help.js');
    print([await helpText(name, command)]);
    return EXIT.done;
  }
  if (flags.version) {
    const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
    print([(JSON.parse(manifest) as { version: string }).version]);
    return EXIT.done;
  }
  const signal = stopOnSignals(log);
  return (await command.load()).run({ flags, operands, log, signal });
}

function fail(error: unknown): ExitCode {
  logFault(log, error);
  if (error instanceof ConfigError) return EXIT.config;
  return error instanceof UsageError ? EXIT.usage : EXIT.failed;
}

// A reader that has left, as `| head` does, is no reason to break off a sync. A result that is lost to a full disk is a
// failure.
process.stderr.on('error', () => undefined);
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE' || error.code === 'EIO') return;
  process.exit(fail(new SslrError(`Cannot write the result: ${error.message}`)));
});
process.on('uncaughtException', (error) => process.exit(fail(error)));

// This exit code stands if Node exits while the work is still waiting, which must not look like success.
process.exitCode = EXIT.failed;
void main(process.argv.slice(2))
  .catch(fail)
  .then((code) => {
    process.exitCode = code;
    // A socket to a silent server would keep the process alive after its work is done.
    process.stdout.write('', () => setTimeout(() => process.exit(), 1000).unref());
  });
