import { z } from 'zod/v3';
import { isGlob, parsePattern } from '../catalog/names.js';
import { ConfigError } from '../errors.js';
import { parseConnection } from '../pg/conninfo.js';
import { sshArguments } from '../pg/ssh-host.js';
import type { Config, Filter } from './config.js';
import { dataRules } from './data-rules.js';
import { expand, fitPassword } from './environment.js';
import { groups } from './groups.js';
import * as kind from './kinds.js';
import { references } from './references.js';
import { NAMED_RULES, RULE_KEYS } from './rule-types.js';

export interface Setting<Value = unknown> {
  kind: z.ZodType<Value, z.ZodTypeDef, unknown>;
  about: string;
  /** The default, as a user would write it. */
  default?: unknown;
  /** A value to show where the default is absent or empty. */
  example?: unknown;
}

const connection = z.string(kind.expecting('a connection URL or key=value string')).transform(
  kind.checked((template) => {
    const text = expand(template, fitPassword);
    parseConnection(text);
    return text;
  }),
);

const shellCommand = kind.text.regex(/\S/, 'is empty. Write a command, or leave the key out.');

const sshHost = kind.expandedText.transform(
  kind.checked((text) => {
    sshArguments(text);
    return text.trim();
  }),
);

const A_PERCENTAGE = 'a number above 0 and up to 100';

const filter = kind
  .section({
    where: kind.sql.default('').describe('A condition in SQL, run on the source.'),
    wheres: kind
      .listOf(kind.sql, 'SQL texts')
      .default([])
      .describe('A long condition, in pieces that are joined by spaces.'),
    sample: z
      .number(kind.expecting(A_PERCENTAGE))
      .positive()
      .max(100)
      .optional()
      .describe('Keep this percentage of the rows, chosen by a hash of the key.'),
    uses: kind.listOf(kind.tableName, 'table names').default([]).describe('Configured tables that sync first.'),
  })
  .transform(
    kind.checked(({ where, wheres, ...rest }): Filter => {
      if (where === '' || wheres.length === 0) return { where: (where || wheres.join(' ')).trim(), ...rest };
      throw new ConfigError('has both where and wheres', { remedy: 'Keep one of them.' });
    }),
  );

const someColumns = kind.columnNames.min(1, 'is empty. Name a column, or leave the key out.');

const copyName = kind.tablePattern.refine((name) => !isGlob(parsePattern(name.replace(/\.\s*\*\s*$/, '.name'))), {
  message: "is a glob. Write schema.name, or schema.* to keep each table's name.",
});

const tableOptions = kind.section({
  key: someColumns.optional().describe('Columns that tell the rows apart, for a table without a primary key.'),
  target: copyName.optional().describe('The name of the copy, as schema.name; schema.* keeps the name.'),
  columns: someColumns.optional().describe('Copy only these columns.'),
  omitColumns: kind.columnNames.optional().describe('Copy all columns but these.'),
  every: kind.duration.optional().describe('Sync the table no more often than this.'),
  probe: kind.flagOrColumn
    .optional()
    .describe('Whether to probe the table, whatever its size; or the indexed column that rises when a row is written.'),
  scanInterval: kind.duration.optional().describe('With probe, the least time between two scans of the table.'),
  withChildren: kind.flag
    .optional()
    .describe('Read the tables that inherit from it as part of it. True for a hypertable.'),
  onlyReferenced: kind.flag.optional().describe('Keep only the rows that other copied rows refer to.'),
});

const A_SYSTEM_ID = 'the digits of a system identifier in double quotes (a JSON number is too short to hold them)';
const systemId = z.string(kind.expecting(A_SYSTEM_ID)).regex(/^-?\d{1,20}$/);

const webhookUrl = kind.expandedText.refine((url) => URL.canParse(url) && /^https?:$/.test(new URL(url).protocol), {
  message: 'must be a URL that starts with http:// or https://.',
});
const headerName = kind.text.regex(/^[\w!#$%&'*+.^`|~-]+$/, 'is not a valid header name. Remove spaces and colons.');
const headerValue = kind.expandedText.refine((value) => /^[\t\x20-\x7e]*$/.test(value), {
  message: 'holds a line break or another character that a header cannot carry. Remove it.',
});

const notify = kind.section({
  url: webhookUrl.describe('Where to POST the status.'),
  every: kind.timerDuration.default('10s').describe('Time between posts.'),
  timeout: kind.timerDuration.default('10s').describe('Longest wait for an answer.'),
  headers: kind.mapOf(headerName, headerValue, 'header names and values').default({}).describe('Headers to send.'),
});

const tablePatterns = kind.listOf(kind.tablePattern, 'table names');
const chunkSize = kind.wholeNumber(0, 2 ** 32 - 1);

export type ConfigValues = Omit<Config, 'file' | 'warnings' | 'only' | 'reverse' | 'fromPgsync' | 'usualTables'>;

/**
 * The one definition of the config. The loader, the JSON Schema, the example and `sslr init` all read it; after a
 * change, `npx vitest run test/config -u` writes sslr.schema.json and sslr.example.json anew.
 */
export const SETTINGS: { [Key in keyof ConfigValues]: Setting<ConfigValues[Key]> } = {
  source: {
    kind: connection,
    about:
      'The database to read, as a libpq URL or key=value string. SELECT is all that its role needs. ${NAME} reads the environment.',
    example: 'postgres://reader:${SOURCE_PASSWORD}@db.example.com:5432/shop',
  },
  target: {
    kind: connection,
    about: 'The database to write to. Its role must be able to create tables.',
    example: 'postgres://writer:${TARGET_PASSWORD}@localhost:5432/shop_copy',
  },
  sourcePasswordCommand: {
    kind: shellCommand.optional(),
    about:
      "A shell command that prints the source's password. It runs again when a login fails, or after five minutes.",
    example: 'gcloud sql generate-login-token',
  },
  targetPasswordCommand: {
    kind: shellCommand.optional(),
    about: 'The same for the target.',
    example: 'cat /run/secrets/target',
  },
  sourceSsh: {
    kind: sshHost.optional(),
    about: "Reach the source through this host, by the system's ssh: [user@]host[:port], or a name in ~/.ssh/config.",
    example: 'deploy@bastion.example.com',
  },
  targetSsh: { kind: sshHost.optional(), about: 'The same for the target.', example: 'reports' },
  tables: {
    kind: tablePatterns,
    about:
      'The tables to copy: name, schema.name, or a glob such as *, sales.* or *.*. Without a schema, public is meant.',
    default: [],
    example: ['customers', 'orders', 'sales.*'],
  },
  exclude: { kind: tablePatterns, about: 'Names or globs to leave out.', default: [], example: ['sales.tmp_*'] },
  groups: {
    kind: groups,
    about:
      'Names for sets of tables, usable wherever tables are: a list, or tables with a clause each. product:123 gives {1} its value.',
    default: {},
    example: { billing: ['invoices', 'payments'], product: { products: 'where id = {1}' } },
  },
  filteredTables: {
    kind: kind.mapOf(kind.tablePattern, filter, 'table names and their filters'),
    about:
      'Tables of which only some rows are copied. where is SQL for the source (or wheres, a list joined by spaces), and sample keeps a percentage of the rows; the tables in uses sync first.',
    default: {},
    example: { orders: { where: "placed_at > now() - interval '90 days'", uses: ['customers'] } },
  },
  tableOptions: {
    kind: kind.mapOf(kind.tablePattern, tableOptions, 'table names and their options'),
    about:
      'Per table: a key where it has none, another name on the target, the columns to copy or omitColumns to leave out, its own interval (every), its own probe and scanInterval, whether the tables that inherit from it count as part of it (withChildren), and whether to keep only the rows that other copied rows refer to (onlyReferenced).',
    default: {},
    example: { customers: { target: 'crm.customers', omitColumns: ['notes'], every: '1h' } },
  },
  followForeignKeys: {
    kind: kind.flag,
    about: 'Leave out the rows whose parent, by a foreign key of the source, a filter has left out.',
    default: false,
  },
  references: {
    kind: references,
    about:
      'Foreign keys that the source does not declare, for followForeignKeys, onlyReferenced and --with-parents. A composite one has lists of columns; a polymorphic one has a where.',
    default: [],
    example: [{ from: 'notes.subject_id', to: 'orders.id', where: "subject_type = 'Order'" }],
  },
  dataRules: {
    kind: dataRules,
    about: `Masks that run on the source, for column, table.column or schema.table.column, with *. The first match wins. A rule is one of ${NAMED_RULES.join(', ')}; or an object with one of ${RULE_KEYS.join(', ')}.`,
    default: {},
    example: { 'customers.email': 'fake_email', '*_token': { value: 'removed' } },
  },
  maskSecret: {
    kind: kind.expandedText.optional(),
    about: 'The key of the fake_ rules, hash and noise. Whoever has it can test guesses at the masked values.',
    example: '${MASK_SECRET}',
  },
  strictRules: { kind: kind.flag, about: 'Stop a table that has a column with no rule in dataRules.', default: false },
  manageSchema: {
    kind: kind.flag,
    about:
      "Make and alter the target's tables. When false they are yours, and the columns that both sides have are copied.",
    default: true,
  },
  disableUserTriggers: {
    kind: kind.flag,
    about: "Keep the target's own triggers and rules from firing on replicated rows.",
    default: false,
  },
  disableIntegrity: {
    kind: kind.flag,
    about: "Skip the target's foreign-key checks, and its triggers. It needs a superuser there.",
    default: false,
  },
  schemas: {
    kind: kind.listOf(kind.tablePattern, 'schema names'),
    about: "Where `sslr pull` looks for tables. When empty, on the source's search path.",
    default: [],
  },
  toSafe: { kind: kind.flag, about: 'Let `sslr pull` write to a target that is not on this machine.', default: false },
  syncUpdates: {
    kind: kind.flag,
    about: 'Copy new and changed rows. When false, no row is added or changed.',
    default: true,
  },
  syncDeletes: {
    kind: kind.flag,
    about: 'Remove rows that the source no longer has. When false, no row is removed.',
    default: true,
  },
  syncSequences: {
    kind: kind.flag,
    about: "Advance the sequences that the target has to the source's. None is ever moved back.",
    default: true,
  },
  largeObjects: {
    kind: kind.flag,
    about: 'Replicate large objects too, under their own oids. The source role needs SELECT on each.',
    default: false,
  },
  resyncOnSchemaChange: {
    kind: kind.flag,
    about:
      "Follow a change of a table's columns, key or filter. When false, the table fails and the difference is named.",
    default: false,
  },
  consistent: {
    kind: kind.flag,
    about: 'Move all tables together, from one source snapshot in one target transaction.',
    default: false,
  },
  waitBetweenJobs: {
    kind: kind.goDuration,
    about: 'Under -c, the pause between cycles, such as "500ms" or "2m". A bare number is nanoseconds.',
    default: '5s',
  },
  probe: {
    kind: kind.flag,
    about:
      "Under -c, bring a large table's recent rows through an index in every cycle, and scan it range by range in between. Readers may then see rows of different moments.",
    default: false,
  },
  scanInterval: {
    kind: kind.duration,
    about: 'With probe, the least time between two scans of a table.',
    default: '0s',
  },
  rescanInterval: {
    kind: kind.duration,
    about:
      "Under -c, the longest that a table may go without a scan because the source's statistics show no need for one.",
    default: '1m',
  },
  jobs: { kind: kind.wholeNumber(1, 1000), about: 'Tables worked on at once.', default: 2 },
  throttlePercentage: {
    kind: kind.anyNumber,
    about: 'Cap on time spent in the source, as a share of wall time, from 1 to 100. 100 is unthrottled.',
    default: 75,
  },
  maxSnapshotAge: {
    kind: kind.timerDuration,
    about: 'The longest that one source transaction stays open, save where one snapshot is needed throughout.',
    default: '30s',
  },
  adopt: {
    kind: kind.flag,
    about: 'Take over a target table that holds rows which sslr did not write, and make it equal to the source.',
    default: false,
  },
  allowRowSecurity: {
    kind: kind.flag,
    about: 'Accept that row-level security hides rows from the source role.',
    default: false,
  },
  trustRestarts: {
    kind: kind.flag,
    about:
      'Keep the cursors when the source has restarted, and do not compare every row. A crash or a restore that lost commits may then go unnoticed.',
    default: false,
  },
  maxDeletePercentage: {
    kind: z.number(kind.expecting('a number from 0 to 100')).min(0).max(100),
    about: 'Fail a table rather than remove more than this share of its rows in one pass.',
    default: 100,
  },
  sourceSystemId: {
    kind: systemId.optional(),
    about: 'Refuse a source cluster with any other system identifier. `sslr check` shows it.',
    example: '7301234567890123456',
  },
  targetSystemId: {
    kind: systemId.optional(),
    about: 'Refuse a target cluster with any other system identifier.',
    example: '7309876543210987654',
  },
  notify: {
    kind: z.optional(notify),
    about: 'POST the status JSON to url on an interval (every), and when a table fails or recovers.',
    example: {
      url: 'https://hooks.example.com/sslr',
      every: '10s',
      timeout: '10s',
      headers: { Authorization: 'Bearer ${NOTIFY_TOKEN}' },
    },
  },
  stateTable: {
    kind: kind.tableName,
    about: 'The table in the target where sslr keeps its place. It may have a schema.',
    default: '__sslr_state',
  },
  updateChunkSize: { kind: chunkSize, about: 'Most rows in one applied batch.', default: 10000 },
  deleteChunkSize: { kind: chunkSize, about: 'Keys in a top-level range of the delete scan.', default: 50000 },
  minDeleteChunkSize: {
    kind: chunkSize,
    about: 'Range size at which the delete scan stops splitting and compares keys.',
    default: 250,
  },
  fullCopyThreshold: {
    kind: kind.anyNumber,
    about: "Copy a table in full when the target has fewer than this share of the source's rows.",
    default: 0.5,
  },
};
