// pgsync ignores whatever it does not know in its file, and then copies the values that were to be hidden.
import { didYouMean, nearest } from '../nearest.js';
import { isObject, type Document } from './document.js';
import type { Fault } from './faults.js';
import { SPELLINGS } from './pgsync-keys.js';
import { NAMED_RULES, RULE_KEYS } from './rule-types.js';

const HIDING_KEYS = ['data_rules', 'exclude', 'table_options', 'filtered_tables', 'strict_rules'];

function looksLikeRule(value: unknown): boolean {
  if (typeof value === 'string') return nearest(value, [...NAMED_RULES, 'random_number']) !== undefined;
  return value === null || (isObject(value) && RULE_KEYS.some((key) => key in value));
}

/** Takes a key that pgsync does not know. Returns a fault if it would be unsafe to ignore the key as pgsync does. */
export function faultOfStrayKey(key: string, settings: Document['settings']): Fault | undefined {
  const [value, rules] = [settings[key], isObject(settings.data_rules) ? settings.data_rules : {}];
  const meant = nearest(key, HIDING_KEYS);
  if (meant !== undefined) return { path: [key], message: `is not known. Did you mean ${meant}?` };
  if (nearest(key, ['omitColumns']) !== undefined) {
    const remedy = "Here, write omit_columns under table_options and a table's name.";
    return { path: [key], message: `would hide nothing here. Only sslr.json has omitColumns. ${remedy}` };
  }
  const isLost = ([name, rule]: [string, unknown]) => looksLikeRule(rule) && !(name in rules);
  // A block that only serves as a YAML anchor is no fault, since its rules appear under data_rules too.
  if (!looksLikeRule(value) && !(isObject(value) && Object.entries(value).some(isLost))) return undefined;
  return { path: [key], message: 'looks like a rule, and stands outside data_rules. Indent it under that key.' };
}

export function warningOfStrayKey(key: string): Fault {
  const known = Object.values(SPELLINGS);
  return {
    path: [key],
    message: `is not known, and is ignored. ${didYouMean(key, known) ?? `The keys are ${known.join(', ')}.`}`,
  };
}

/** A block that has slipped under `groups` would be taken for a group, and hide nothing. */
export function faultsInGroups({ groups }: Document['settings']): Fault[] {
  const message = 'is indented as if it were a group. Move it to the left margin.';
  return Object.keys(isObject(groups) ? groups : {})
    .filter((name) => HIDING_KEYS.includes(name))
    .map((name) => ({ path: ['groups', name], message }));
}
