import { PGSYNC_FILE } from '../config/pgsync.js';
import { renderPgsyncConfig } from '../config/pgsync-template.js';
import { UsageError } from '../errors.js';
import { printable } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import type { PULL_FLAGS } from './command-flags.js';
import { createConfig } from './new-file.js';
import { print } from './output.js';

export function run({ flags, operands }: Invocation<typeof PULL_FLAGS>): ExitCode {
  const names = [...operands, flags.db, flags.config].filter((name) => name !== undefined);
  if (names.length > 1 || names.includes(''))
    throw new UsageError('--init takes one name at most', { remedy: 'Give a name, or --db NAME, or --config FILE.' });
  const db = operands[0] ?? flags.db;
  if (flags.config !== undefined && /\.jsonc?$/i.test(flags.config))
    throw new UsageError('--init writes YAML', { remedy: 'For a JSON file, run `sslr init`.' });
  const file = flags.config ?? (db === undefined ? PGSYNC_FILE : `.pgsync-${db}.yml`);
  createConfig(file, renderPgsyncConfig());
  const option = flags.config === undefined ? (db === undefined ? '' : ` --db ${db}`) : ` --config ${file}`;
  print([`Wrote ${file}. Set "from" and "to" in it, and run \`sslr pull${option}\`.`].map(printable));
  return EXIT.done;
}
