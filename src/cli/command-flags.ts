// The flags of each command.
import {
  ADDRESS,
  DURATION,
  JOB_COUNT,
  JSON_FLAG,
  PACE_FLAGS,
  ROW_COUNT,
  SECONDS,
  text,
  URL,
  type Flags,
} from './flags.js';

export const REVERSE_FLAGS = {
  reverse: { about: 'After a cutover: from the new database to the old one' },
  'freeze-url': { about: 'With --reverse: the privileged connection to the old database', value: URL },
} satisfies Flags;

export const SYNC_FLAGS = {
  continuous: { about: 'Keep syncing until stopped; SIGHUP reloads the config', aliases: ['c'] },
  'updates-only': { about: 'Add and change rows, and remove none', conflicts: ['deletes-only'] },
  'deletes-only': { about: 'Remove rows, and add or change none' },
  'dry-run': { about: 'Show what would be done, and write nothing', conflicts: ['continuous', 'listen'] },
  adopt: { about: 'Take over target tables that hold rows sslr did not write' },
  'accept-new-source': { about: 'Go on although the source is another cluster than before' },
  listen: { about: 'Serve a status page, /metrics, /healthz and /status; a bare port binds loopback', value: ADDRESS },
  ...REVERSE_FLAGS,
  ...PACE_FLAGS,
  json: JSON_FLAG,
} satisfies Flags;

export const VERIFY_FLAGS = {
  repair: { about: 'Rewrite the rows that differ' },
  sync: { about: 'Sync and compare under one snapshot, for an exact answer on a busy source' },
  ...REVERSE_FLAGS,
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
  ...REVERSE_FLAGS,
  json: JSON_FLAG,
} satisfies Flags;

export const SCHEMA_FLAGS = {
  apply: { about: 'Run the statements on the target' },
  full: { about: "The source's whole schema, by pg_dump; constraints and triggers wait for the cutover" },
  roles: { about: 'The roles that the target lacks, by pg_dumpall, without passwords' },
  ...REVERSE_FLAGS,
  json: JSON_FLAG,
} satisfies Flags;

const SHELL_LINE = text('CMD', 'a shell command');

export const CUTOVER_FLAGS = {
  'freeze-url': { about: 'Stop the writers through this privileged connection to the source', value: URL },
  'freeze-command': { about: 'Stop the writers with this command', value: SHELL_LINE },
  'unfreeze-command': { about: 'Undo --freeze-command if the cutover fails', value: SHELL_LINE },
  'after-command': { about: 'Run on completion, to send the application to the target', value: SHELL_LINE },
  'max-pause': { about: 'Unfreeze and give up after this long (default: 30s)', value: DURATION },
  'dry-run': { about: 'Check, and show the plan and the pause to expect', conflicts: ['abort'] },
  abort: { about: 'Unfreeze the source after a cutover that was killed' },
  reverse: { about: 'After a cutover: go back to the old database, which --freeze-url leads to' },
  'allow-drift': { about: 'Go on although the schemas differ' },
  'allow-partial': { about: 'Go on although tables, rows or values stay behind' },
  yes: { about: 'Do not ask; needed off a terminal', aliases: ['y'] },
  ...PACE_FLAGS,
  json: JSON_FLAG,
} satisfies Flags;

const NAMES = text('NAMES', 'names joined by commas');
const DATABASE = text('URL', 'a connection URL or the name of a database');

const DB_FLAG = {
  about: 'Read .pgsync-NAME.yml',
  aliases: ['d'],
  value: text('NAME', 'a name'),
  conflicts: ['config'],
};

export const MASKS_FLAGS = {
  preview: { about: 'Also show some rows, masked by the rules of the config and by the suggested ones' },
  db: DB_FLAG,
  ...PACE_FLAGS,
  json: JSON_FLAG,
} satisfies Flags;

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
  cascade: {
    about: 'Also remove the rows of other tables that refer to removed ones',
    conflicts: ['overwrite', 'preserve'],
  },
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
  db: DB_FLAG,
  init: { about: 'Write a .pgsync.yml, or with a name .pgsync-NAME.yml; never overwrites one' },
  version: { about: 'Show the version', aliases: ['v'] },
  ...PACE_FLAGS,
  // To pgsync, no jobs means one table at a time.
  jobs: { ...PACE_FLAGS.jobs, value: { ...JOB_COUNT, parse: (value) => (value === '0' ? 1 : JOB_COUNT.parse(value)) } },
  json: JSON_FLAG,
} satisfies Flags;
