// pgsync ignores whatever it does not know in its file, and then copies the values that were to be hidden.
import { nearest } from '../nearest.js';
import { NAMED_RULES } from './config.js';
import { isObject, type Document } from './document.js';
import type { Fault } from './faults.js';

function looksLikeRule(value: unknown): boolean {
  if (typeof value === 'string') return nearest(value, [...NAMED_RULES, 'random_number']) !== undefined;
  return value === null || (isObject(value) && ('value' in value || 'statement' in value));
}

/** Takes a key that pgsync does not know. Returns a fault if it would be unsafe to ignore the key as pgsync does. */
export function faultOfStrayKey(key: string, settings: Document['settings']): Fault | undefined {
  const [value, rules] = [settings[key], isObject(settings.data_rules) ? settings.data_rules : {}];
  const meant = nearest(key, ['data_rules', 'exclude']);
  if (meant !== undefined) return { path: [key], message: `is not known. Did you mean ${meant}?` };
  const ours = nearest(key, ['tableOptions', 'omitColumns', 'filteredTables', 'strictRules']);
  if (ours !== undefined) return { path: [key], message: `would hide nothing here. Only sslr.json has ${ours}.` };
  const isLost = ([name, rule]: [string, unknown]) => looksLikeRule(rule) && !(name in rules);
  // A block that only serves as a YAML anchor is no fault, since its rules appear under data_rules too.
  if (!looksLikeRule(value) && !(isObject(value) && Object.entries(value).some(isLost))) return undefined;
  return { path: [key], message: 'looks like a rule, and stands outside data_rules. Indent it under that key.' };
}

/** A block that has slipped under `groups` would be taken for a group, and hide nothing. */
export function faultsInGroups({ groups }: Document['settings']): Fault[] {
  const message = 'is indented as if it were a group. Move it to the left margin.';
  return Object.keys(isObject(groups) ? groups : {})
    .filter((name) => name === 'data_rules' || name === 'exclude')
    .map((name) => ({ path: ['groups', name], message }));
}
