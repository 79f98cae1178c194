import { fold, foldedName, parsePattern, partMatches, show, type NamePattern } from '../catalog/names.js';
import { didYouMean } from '../nearest.js';
import { cite } from '../pg/redact.js';
import type { Config } from './config.js';
import { isObject, type JsonObject } from './document.js';
import { LONGEST_TIMER } from './duration.js';
import type { Fault } from './faults.js';
import { tablePattern } from './kinds.js';
import { SETTINGS } from './settings.js';
import { hasNoise } from './rule-types.js';

function isName(value: unknown): value is string {
  return tablePattern.safeParse(value).success;
}

function listed(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [value];
}

function covers(pattern: NamePattern, table: NamePattern): boolean {
  return (['schema', 'name'] as const).every(
    (part) => partMatches(pattern[part], table[part].text) || partMatches(pattern[part], fold(table[part])),
  );
}

/** A chain of `uses` that leads back to its start, if there is one. */
function findCircle(uses: Map<string, string[]>): string[] | undefined {
  const open = new Map(uses);
  for (let before = Infinity; open.size < before;) {
    before = open.size;
    for (const [table, used] of open) if (!used.some((name) => open.has(name))) open.delete(table);
  }
  const chain: string[] = [];
  for (let [table] = open.keys(); table !== undefined; table = open.get(table)?.find((name) => open.has(name))) {
    if (chain.includes(table)) return [...chain.slice(chain.indexOf(table)), table];
    chain.push(table);
  }
  return undefined;
}

/**
 * Finds the faults in `uses`. It reads the settings as written, so that these faults are listed even when a
 * neighbouring value is wrong.
 */
export function faultsInUses({ tables, filteredTables, only }: JsonObject): Fault[] {
  if (!isObject(filteredTables)) return [];
  const filtered = Object.keys(filteredTables).filter(isName);
  const configured = [...listed(tables), ...listed(only)].filter(isName).concat(filtered);
  const patterns = configured.map(parsePattern);
  const faults: Fault[] = [];
  const uses = new Map<string, string[]>();
  for (const table of filtered) {
    const filter = filteredTables[table];
    const used = isObject(filter) && Array.isArray(filter.uses) ? listed(filter.uses) : [];
    used.forEach((name, index) => {
      if (!isName(name)) return;
      const wanted = parsePattern(name);
      if (patterns.some((pattern) => covers(pattern, wanted))) return;
      const remedy = didYouMean(name, configured) ?? 'Add it to tables, or remove it here.';
      const message = `${cite(name)} is not a configured table. ${remedy}`;
      faults.push({ path: ['filteredTables', table, 'uses', index], message });
    });
    const key = (name: string): string => show(foldedName(name));
    uses.set(key(table), used.filter(isName).map(key));
  }
  const circle = findCircle(uses);
  if (circle !== undefined) {
    const message = `uses forms a cycle: ${circle.join(' -> ')}. Remove one of these from uses.`;
    faults.push({ path: ['filteredTables'], message });
  }
  return faults;
}

/** Brings values that the Go tool accepts into a range that works, and returns warnings about them. */
export function mend(config: Config): Fault[] {
  const warnings: Fault[] = [];
  const warn = (key: keyof Config, message: string): void => void warnings.push({ path: [key], message });

  for (const key of ['updateChunkSize', 'deleteChunkSize', 'minDeleteChunkSize'] as const) {
    if (config[key] > 0) continue;
    config[key] = SETTINGS[key].default as number;
    warn(key, `cannot be 0; using the default, ${config[key]}.`);
  }
  const throttle = Math.min(Math.max(config.throttlePercentage, 1), 100);
  if (throttle !== config.throttlePercentage) {
    warn('throttlePercentage', `${config.throttlePercentage} is outside 1 to 100; using ${throttle}.`);
    config.throttlePercentage = throttle;
  }
  if (config.waitBetweenJobs < 1) {
    warn('waitBetweenJobs', 'comes to under a millisecond. A bare number is nanoseconds; for seconds write "5s".');
  } else if (config.waitBetweenJobs > LONGEST_TIMER) {
    warn('waitBetweenJobs', 'is longer than a timer can wait; using 24 days.');
    config.waitBetweenJobs = 24 * 86_400_000;
  }
  if (!config.syncUpdates && !config.syncDeletes) {
    warn('syncUpdates', 'is false and so is syncDeletes: no row will be added, changed or removed.');
  }
  if (!config.maskSecret && [...config.dataRules.values()].some(hasNoise))
    warn('dataRules', 'has noise, which anyone can take out again unless "maskSecret" is set.');
  // Dropping the character would change the pseudonyms of those who have used such a secret.
  if (config.maskSecret?.endsWith('\r'))
    warn(
      'maskSecret',
      'ends in a carriage return, as from a .env file that was saved on Windows. Without it, the masks differ.',
    );
  return warnings;
}
