import { command, type Command } from './command.js';
import { JSON_FLAG, PACE_FLAGS, type Flags } from './flags.js';

const TABLES = { usage: '[tables..]', about: 'Names or globs, in place of the configured tables' };

export const SYNC_FLAGS = {
  continuous: { about: 'Keep syncing until stopped; SIGHUP reloads the config', aliases: ['c'] },
  'updates-only': { about: 'Add and change rows, and remove none', conflicts: ['deletes-only'] },
  'deletes-only': { about: 'Remove rows, and add or change none' },
  'dry-run': { about: 'Show what would be done, and write nothing', conflicts: ['continuous'] },
  adopt: { about: 'Take over target tables that hold rows sslr did not write' },
  'accept-new-source': { about: 'Go on although the source is another cluster than before' },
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
  yes: { about: 'Do not ask; --drop needs this off a terminal', aliases: ['y'] },
  json: JSON_FLAG,
} satisfies Flags;

export const DEFAULT_COMMAND = 'sync';

/** The one definition of the command line: parsing, help and completion all read it. */
export const COMMANDS: Record<string, Command> = {
  sync: command({
    summary: 'Bring the target up to date (the default command)',
    operands: TABLES,
    flags: SYNC_FLAGS,
    examples: [
      ['sslr', 'One pass, as sslr.json says'],
      ['sslr -c --config shop.json', 'Keep syncing until stopped'],
      ['sslr sync --dry-run', 'Show what a pass would do'],
      [
        'sslr sync --source postgres://reader@db/shop --target postgres:///copy orders',
        'One table, with no config file',
      ],
    ],
    load: () => import('./sync.js'),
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
};
