import { command, type Command } from './command.js';
import * as flags from './command-flags.js';

const TABLES = { usage: '[tables..]', about: 'Names or globs, in place of the configured tables' };

export const DEFAULT_COMMAND = 'sync';

/** The one definition of the command line: parsing, help and completion all read it. */
export const COMMANDS: Record<string, Command> = {
  init: command({
    summary: 'Write a commented config; never overwrites one',
    flags: {},
    examples: [
      ['sslr init', 'Write sslr.json, to fill in by hand'],
      ['sslr init --source postgres://reader@db/shop --target postgres:///copy', "List the source's tables in it"],
    ],
    load: () => import('./init.js'),
  }),
  check: command({
    summary: 'Look for what would stop a sync, and write nothing',
    operands: TABLES,
    flags: flags.CHECK_FLAGS,
    examples: [
      ['sslr check', 'List every finding with its remedy; exit 4 if one is an error'],
      ['sslr check --json orders', 'Check one table, for a script'],
    ],
    load: () => import('./check.js'),
  }),
  sync: command({
    summary: 'Bring the target up to date (the default command)',
    operands: TABLES,
    flags: flags.SYNC_FLAGS,
    examples: [
      ['sslr', 'Sync once, as sslr.json says'],
      ['sslr -c --config shop.json --listen 9187', 'Keep syncing until stopped, and serve metrics'],
      ['sslr sync --dry-run', 'Show what a sync would do'],
      [
        'sslr sync --source postgres://reader@db/shop --target postgres:///copy orders',
        'One table, with no config file',
      ],
    ],
    load: () => import('./sync.js'),
  }),
  status: command({
    summary: "Show each table's phase and lag, from the target alone",
    operands: TABLES,
    flags: flags.STATUS_FLAGS,
    examples: [
      ['sslr status --watch', 'Follow a running job'],
      ['sslr status --max-lag 5m', 'For cron or Nagios: exit 4 if the copy is stale'],
    ],
    load: () => import('./status.js'),
  }),
  verify: command({
    summary: 'Compare every value of the source and the target',
    operands: TABLES,
    flags: flags.VERIFY_FLAGS,
    examples: [
      ['sslr verify', 'Compare all tables; exit 4 if any differs'],
      ['sslr verify --sync', 'Get an exact answer while the source is being written to'],
      ['sslr verify --repair orders', 'Rewrite the rows of one table that differ'],
    ],
    load: () => import('./verify.js'),
  }),
  reset: command({
    summary: "Forget tables' state, so that the next sync compares them in full",
    operands: TABLES,
    flags: flags.RESET_FLAGS,
    examples: [
      ['sslr reset orders', 'Have the next sync compare this table in full'],
      ['sslr reset --drop --yes', 'Drop the tables that sslr made, without asking'],
    ],
    load: () => import('./reset.js'),
  }),
  schema: command({
    summary: "Print the target's DDL, or apply it",
    operands: TABLES,
    flags: flags.SCHEMA_FLAGS,
    examples: [
      ['sslr schema', 'Print what a sync would create'],
      ['sslr schema --roles --full --apply', 'Ready the target for a cutover'],
    ],
    load: () => import('./schema.js'),
  }),
  cutover: command({
    summary: 'Move the database to the target for good',
    flags: flags.CUTOVER_FLAGS,
    examples: [
      ['sslr cutover --dry-run', 'Check, and show the plan'],
      [
        'sslr cutover --freeze-url postgres://admin@db/shop --after-command ./switch.sh',
        'Freeze the source, move, and switch',
      ],
      ['sslr cutover --abort --freeze-url postgres://admin@db/shop', 'Unfreeze after a kill'],
      ['sslr cutover --reverse --freeze-url postgres://admin@db/shop', 'Go back to the old database'],
    ],
    load: () => import('./cutover.js'),
  }),
  pull: command({
    summary: "Copy tables or rows once, with pgsync's arguments and config",
    operands: { usage: '[tables] [sql]', about: 'Tables, globs and groups joined by commas; then a clause', most: 2 },
    flags: flags.PULL_FLAGS,
    examples: [
      ['sslr pull', 'Replace the rows of all tables'],
      ['sslr pull products "where store_id = 1"', 'Add or update these rows, and keep the others'],
      ['sslr pull product:123', 'Pull a group, with a value for its variable'],
      ['sslr pull orders "order by id desc limit 100" --with-parents', 'The last orders, and what they refer to'],
    ],
    load: () => import('./pull.js'),
  }),
  masks: command({
    summary: 'Find the columns that look personal, and print a rule for each',
    operands: TABLES,
    flags: flags.MASKS_FLAGS,
    examples: [
      ['sslr masks', 'Print rules to paste into the config; exit 4 if there are any'],
      ['sslr masks --preview customers', 'Also show what the rules make of some rows'],
    ],
    load: () => import('./masks.js'),
  }),
  completion: command({
    summary: 'Print a script that completes commands and flags',
    operands: { usage: '[shell]', about: 'bash, zsh or fish (default: $SHELL)', most: 1 },
    flags: {},
    examples: [
      ['sslr completion bash >> ~/.bashrc', 'Complete in bash from now on'],
      ['sslr completion fish > ~/.config/fish/completions/sslr.fish', 'The same for fish'],
    ],
    load: () => import('./completion.js'),
  }),
};
