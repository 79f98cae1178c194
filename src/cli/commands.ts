import { command, type Command } from './command.js';
import { ADDRESS, DURATION, JSON_FLAG, PACE_FLAGS, ROW_COUNT, SECONDS, text, type Flags } from './flags.js';

const TABLES = { usage: '[tables..]', about: 'Names or globs, in place of the configured tables' };

export const SYNC_FLAGS = {
  continuous: { about: 'Keep syncing until stopped; SIGHUP reloads the config', aliases: ['c'] },
  'updates-only': { about: 'Add and change rows, and remove none', conflicts: ['deletes-only'] },
  'deletes-only': { about: 'Remove rows, and add or change none' },
  'dry-run': { about: 'Show what would be done, and write nothing', conflicts: ['continuous', 'listen'] },
  adopt: { about: 'Take over target tables that hold rows sslr did not write' },
  'accept-new-source': { about: 'Go on although the source is another cluster than before' },
  listen: { about: 'Serve /metrics, /healthz and /status; a bare port binds loopback', value: ADDRESS },
  ...PACE_FLAGS,
  json: JSON_FLAG,
} satisfies Flags;

export const VERIFY_FLAGS = {
  repair: { about: 'Rewrite the rows that differ' },
  sync: { about: 'Sync and compare under one snapshot, for an exact answer on a busy source' },
  ...PACE_FLAGS,
  json: JSON_FLAG,
} satisfies Flags;

export const RESET_FLAGS = {
  drop: { about: 'Also drop the target tables that sslr made' },
  yes: { about: 'Do not ask; off a terminal, --drop and a target that was cut over need this', aliases: ['y'] },
  json: JSON_FLAG,
} satisfies Flags;

export const CHECK_FLAGS = { json: JSON_FLAG } satisfies Flags;

export const STATUS_FLAGS = {
  watch: { about: 'Keep showing it, with a history of the lag', aliases: ['w'] },
  'max-lag': { about: 'Exit 4 if a table lags more, has failed or was never synced', value: DURATION },
  json: JSON_FLAG,
} satisfies Flags;

export const SCHEMA_FLAGS = {
  apply: { about: 'Run the statements on the target' },
  full: { about: "The source's whole schema, by pg_dump; constraints and triggers wait for the cutover" },
  roles: { about: 'The roles that the target lacks, by pg_dumpall, without passwords' },
  json: JSON_FLAG,
} satisfies Flags;

const SHELL_LINE = text('CMD', 'a shell command');

export const CUTOVER_FLAGS = {
  'freeze-url': {
    about: 'Stop the writers through this privileged connection to the source',
    value: text('URL', 'a connection URL or key=value string'),
  },
  'freeze-command': { about: 'Stop the writers with this command', value: SHELL_LINE },
  'unfreeze-command': { about: 'Undo --freeze-command if the cutover fails', value: SHELL_LINE },
  'after-command': { about: 'Run on completion, to send the application to the target', value: SHELL_LINE },
  'max-pause': { about: 'Unfreeze and give up after this long (default: 30s)', value: DURATION },
  'dry-run': { about: 'Check, and show the plan and the pause to expect', conflicts: ['abort'] },
  abort: { about: 'Unfreeze the source after a cutover that was killed' },
  'allow-drift': { about: 'Go on although the schemas differ' },
  'allow-partial': { about: 'Go on although tables, rows or values stay behind' },
  yes: { about: 'Do not ask; needed off a terminal', aliases: ['y'] },
  ...PACE_FLAGS,
  json: JSON_FLAG,
} satisfies Flags;

const NAMES = text('NAMES', 'names joined by commas');
const DATABASE = text('URL', 'a connection URL or the name of a database');

export const PULL_FLAGS = {
  tables: { about: 'Tables to pull, even where a group has the name', aliases: ['t'], value: NAMES },
  groups: { about: 'Groups to pull', aliases: ['g'], value: NAMES },
  exclude: { about: "Tables, globs or groups to leave out, in place of the config's", value: NAMES },
  schemas: { about: 'Where to look for tables (default: the search path)', value: NAMES, conflicts: ['all-schemas'] },
  'all-schemas': { about: 'Look for tables in every schema' },
  list: { about: 'Print the tables that would be pulled, and write nothing' },
  overwrite: { about: 'Add and change rows, and remove none', conflicts: ['preserve', 'truncate', 'in-batches'] },
  preserve: { about: 'Only add rows', conflicts: ['truncate', 'schema-first', 'schema-only'] },
  truncate: { about: 'Leave only the pulled rows, even with a clause' },
  'with-parents': { about: 'Also bring the rows that the chosen ones refer to', conflicts: ['in-batches'] },
  'schema-first': { about: "First make the tables anew from the source's definitions" },
  'schema-only': { about: 'Do only that, and copy no rows' },
  'in-batches': { about: "Append the rows above the target's highest key, committing each batch" },
  'batch-size': { about: 'Rows in a batch (default: 10000)', value: ROW_COUNT },
  sleep: { about: 'Pause between batches', value: SECONDS },
  'defer-constraints': {
    about: 'Accepted, and not needed: foreign keys hold without it',
    aliases: ['defer-constraints-v1', 'defer-constraints-v2'],
  },
  'disable-integrity': {
    about: "Skip the target's foreign keys; needs a superuser",
    aliases: ['disable-integrity-v2'],
  },
  'disable-user-triggers': { about: "Keep the target's own triggers from firing" },
  'no-sequences': { about: "Leave the target's sequences alone" },
  'no-rules': { about: 'Copy raw values, whatever the data rules say' },
  'fail-fast': { about: 'Start no other table once one has failed' },
  debug: { about: 'Log every statement' },
  from: { about: 'As --source; may be the name of a local database', value: DATABASE, conflicts: ['source'] },
  to: { about: 'As --target; may be the name of a local database', value: DATABASE, conflicts: ['target'] },
  'to-safe': { about: 'Allow a target that is not on this machine' },
  db: { about: 'Read .pgsync-NAME.yml', aliases: ['d'], value: text('NAME', 'a name'), conflicts: ['config'] },
  ...PACE_FLAGS,
  json: JSON_FLAG,
} satisfies Flags;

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
    flags: CHECK_FLAGS,
    examples: [
      ['sslr check', 'List every finding with its remedy; exit 4 if one is an error'],
      ['sslr check --json orders', 'Check one table, for a script'],
    ],
    load: () => import('./check.js'),
  }),
  sync: command({
    summary: 'Bring the target up to date (the default command)',
    operands: TABLES,
    flags: SYNC_FLAGS,
    examples: [
      ['sslr', 'One pass, as sslr.json says'],
      ['sslr -c --config shop.json --listen 9187', 'Keep syncing until stopped, and serve metrics'],
      ['sslr sync --dry-run', 'Show what a pass would do'],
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
    flags: STATUS_FLAGS,
    examples: [
      ['sslr status --watch', 'Follow a running job'],
      ['sslr status --max-lag 5m', 'For cron or Nagios: exit 4 if the copy is stale'],
    ],
    load: () => import('./status.js'),
  }),
  verify: command({
    summary: 'Compare every value of the source and the target',
    operands: TABLES,
    flags: VERIFY_FLAGS,
    examples: [
      ['sslr verify', 'Compare all tables; exit 4 if any differs'],
      ['sslr verify --sync', 'Get an exact answer while the source is being written to'],
      ['sslr verify --repair orders', 'Rewrite the rows of one table that differ'],
    ],
    load: () => import('./verify.js'),
  }),
  reset: command({
    summary: "Forget tables' state, so that the next pass compares them in full",
    operands: TABLES,
    flags: RESET_FLAGS,
    examples: [
      ['sslr reset orders', 'Have the next pass compare this table in full'],
      ['sslr reset --drop --yes', 'Drop the tables that sslr made, without asking'],
    ],
    load: () => import('./reset.js'),
  }),
  schema: command({
    summary: "Print the target's DDL, or apply it",
    operands: TABLES,
    flags: SCHEMA_FLAGS,
    examples: [
      ['sslr schema', 'Print what a sync would create'],
      ['sslr schema --roles --full --apply', 'Ready the target for a cutover'],
    ],
    load: () => import('./schema.js'),
  }),
  cutover: command({
    summary: 'Move the database to the target for good',
    flags: CUTOVER_FLAGS,
    examples: [
      ['sslr cutover --dry-run', 'Check, and show the plan'],
      [
        'sslr cutover --freeze-url postgres://admin@db/shop --after-command ./switch.sh',
        'Freeze the source, move, and switch',
      ],
      ['sslr cutover --abort --freeze-url postgres://admin@db/shop', 'Unfreeze after a kill'],
    ],
    load: () => import('./cutover.js'),
  }),
  pull: command({
    summary: "Copy tables or rows once, with pgsync's arguments and config",
    operands: { usage: '[tables] [sql]', about: 'Tables, globs and groups joined by commas; then a clause', most: 2 },
    flags: PULL_FLAGS,
    examples: [
      ['sslr pull', 'Replace the rows of all tables'],
      ['sslr pull products "where store_id = 1"', 'Add or update these rows, and keep the others'],
      ['sslr pull product:123', 'Pull a group, with a value for its variable'],
      ['sslr pull orders "order by id desc limit 100" --with-parents', 'The last orders, and what they refer to'],
    ],
    load: () => import('./pull.js'),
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
