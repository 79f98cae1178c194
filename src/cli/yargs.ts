import yargs, { type Argv } from 'yargs';

/** yargs only draws the help and the completion scripts. It is slow to load, so it does not read the arguments. */
export function newYargs(): Argv {
  const width = Math.min((process.stdout.isTTY && process.stdout.columns) || 100, 100);
  const cli = yargs().scriptName('sslr').locale('en').help(false).version(false).exitProcess(false).wrap(width);
  // The method is missing from @types/yargs.
  return (cli as Argv & { usageConfiguration(options: object): Argv }).usageConfiguration({ 'hide-types': true });
}
