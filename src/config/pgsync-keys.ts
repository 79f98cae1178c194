// A .pgsync.yml has pgsync's own keys, and in snake case those of sslr's settings that matter to a pull.
import { isObject, type JsonObject } from './document.js';

/** The key in a .pgsync.yml for each of sslr's settings. */
export const SPELLINGS = {
  source: 'from',
  target: 'to',
  sourceSsh: 'source_ssh',
  targetSsh: 'target_ssh',
  sourcePasswordCommand: 'source_password_command',
  targetPasswordCommand: 'target_password_command',
  toSafe: 'to_safe',
  exclude: 'exclude',
  schemas: 'schemas',
  groups: 'groups',
  dataRules: 'data_rules',
  maskSecret: 'mask_secret',
  strictRules: 'strict_rules',
  filteredTables: 'filtered_tables',
  tableOptions: 'table_options',
  followForeignKeys: 'follow_foreign_keys',
  references: 'references',
  allowRowSecurity: 'allow_row_security',
  disableUserTriggers: 'disable_user_triggers',
  disableIntegrity: 'disable_integrity',
  syncSequences: 'sync_sequences',
  consistent: 'consistent',
  jobs: 'jobs',
  throttlePercentage: 'throttle_percentage',
  maxDeletePercentage: 'max_delete_percentage',
  maxSnapshotAge: 'max_snapshot_age',
  sourceSystemId: 'source_system_id',
  targetSystemId: 'target_system_id',
  stateTable: 'state_table',
};

const SWITCHES =
  /^(to_safe|strict_rules|follow_.*|allow_.*|disable_.*|sync_.*|consistent|only_referenced|with_children)$/;

/** Ruby's YAML also reads yes and on as true, and no and off as false. */
function withSwitch(key: string, value: unknown): unknown {
  const isWord = SWITCHES.test(key) && typeof value === 'string' && /^(yes|on|no|off)$/i.test(value);
  return isWord ? /^(yes|on)$/i.test(value) : value;
}

function mapValues(object: unknown, convert: (value: unknown) => unknown): unknown {
  return isObject(object)
    ? Object.fromEntries(Object.entries(object).map(([key, value]) => [key, convert(value)]))
    : object;
}

function inCamelCase(object: unknown): unknown {
  const camel = (key: string) => key.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
  if (!isObject(object)) return object;
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [camel(key), withSwitch(key, value)]));
}

/** Of all the rules, only `partial` has keys of two words. A value's own keys and a path must stay as they are. */
function ruleInCamelCase(rule: unknown): unknown {
  if (!isObject(rule)) return rule;
  if ('partial' in rule) return { ...rule, partial: inCamelCase(rule.partial) };
  if ('json' in rule) return { ...rule, json: mapValues(rule.json, ruleInCamelCase) };
  return 'when' in rule ? mapValues(rule, ruleInCamelCase) : rule;
}

/** The settings of a .pgsync.yml, as an sslr.json would have them. */
export function withOurKeys(theirs: JsonObject): JsonObject {
  const settings = Object.entries(SPELLINGS).map(([ours, key]): [string, unknown] => [
    ours,
    withSwitch(key, theirs[key]),
  ]);
  return {
    ...Object.fromEntries(settings),
    dataRules: mapValues(theirs.data_rules, ruleInCamelCase),
    tableOptions: mapValues(theirs.table_options, inCamelCase),
  };
}
