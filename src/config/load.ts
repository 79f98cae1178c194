import { existsSync } from 'node:fs';
import { ConfigError } from '../errors.js';
import { didYouMean } from '../nearest.js';
import type { Side } from '../pg/codes.js';
import type { Config } from './config.js';
import { accessSettings } from './connection.js';
import { isObject, parseDocument, startsAsJson, type Document, type JsonObject } from './document.js';
import { ConfigFaults, showPath, type Fault, type Path } from './faults.js';
import { readText } from './file.js';
import { ungroup } from './groups.js';
import { faultsInUses, mend } from './rules.js';
import { SETTINGS, type Setting } from './settings.js';
import type { Overrides } from './written.js';

export const DEFAULT_FILE = 'sslr.json';
const MOST_FAULTS = 50;

export interface LoadOptions {
  /** The connections that the caller will make; both by default. Any other is not checked, and is left empty. */
  needs?: readonly Side[] | undefined;
}

const DEFINITIONS: Record<string, Setting> = {
  ...SETTINGS,
  only: { kind: SETTINGS.tables.kind.optional(), about: '' },
};
/** The settings that may read secrets from the environment, by side. A command that does not use a side skips them. */
const SETTINGS_OF = { source: ['source', 'sourceSsh', 'notify'], target: ['target', 'targetSsh'] };
export const URL_VARIABLES = { source: 'SOURCE_DB_URL', target: 'TARGET_DB_URL' };

/** zod names an entry of a Map by its position and `key` or `value`; a user knows it by its key. */
function asWritten(value: unknown, [step, ...rest]: Path): Path {
  if (step === undefined) return [];
  const isEntry = typeof step === 'number' && isObject(value);
  const key = isEntry ? (Object.keys(value)[step] ?? step) : step;
  return [key, ...asWritten((value as JsonObject | null | undefined)?.[key], rest.slice(isEntry ? 1 : 0))];
}

function unknownKeys(keys: string[], alsoKnown: string): Fault[] {
  return keys
    .filter((key) => key !== alsoKnown && !Object.hasOwn(SETTINGS, key))
    .slice(0, MOST_FAULTS + 1)
    .map((key) => {
      const remedy = didYouMean(key, Object.keys(SETTINGS)) ?? 'Remove it, or start it with /* to make it a comment.';
      return { path: [key], message: `is not a known setting. ${remedy}` };
    });
}

/** Checks one setting at a time, so that a fault in one hides none in another. */
function parseSettings(written: JsonObject, skipped: string[]): { values: JsonObject; faults: Fault[] } {
  const values: JsonObject = { source: '', target: '' };
  const faults: Fault[] = [];
  for (const [key, setting] of Object.entries(DEFINITIONS)) {
    if (skipped.includes(key)) continue;
    const { data, error } = setting.kind.safeParse(written[key] ?? setting.default);
    values[key] = data;
    for (const { path, message } of error?.issues ?? [])
      faults.push({ path: [key, ...asWritten(written[key], path)], message });
  }
  return { values, faults };
}

export async function readDocument(file: string | null | undefined): Promise<Document | undefined> {
  if (file === null || (file === undefined && !existsSync(DEFAULT_FILE))) return undefined;
  file ??= DEFAULT_FILE;
  const text = await readText(file);
  if (/\.ya?ml$/i.test(file) && !startsAsJson(text)) {
    throw new ConfigError(`${file} is YAML, which only \`sslr pull\` and \`sslr masks\` read`, {
      remedy: 'For the other commands, `sslr init` writes an sslr.json, and takes over the rules of a .pgsync.yml.',
    });
  }
  return parseDocument(file, text);
}

/**
 * Reads and checks a config. Without `file` it reads sslr.json if there is one, and with null no file. Overrides beat
 * the file, and SOURCE_DB_URL and TARGET_DB_URL serve where neither gives a connection.
 */
export async function loadConfig(
  file?: string | null,
  overrides: Overrides = {},
  options: LoadOptions = {},
): Promise<Config> {
  return configFrom(await readDocument(file), overrides, options);
}

export function configFrom(
  document: Document | undefined,
  overrides: Overrides,
  options: LoadOptions & { needsTables?: boolean },
): Config {
  const { needs = ['source', 'target'], needsTables = needs.includes('source') } = options;
  const given = Object.fromEntries(Object.entries<unknown>(overrides).filter(([, value]) => value !== undefined));
  const ungrouped = ungroup({ ...document?.settings, only: undefined, ...given }, needs.includes('source'));
  const { written } = ungrouped;
  const origins = new Map(Object.keys(given).map((key) => [key, '']));
  const skipped = (['source', 'target'] as const).flatMap((side) => (needs.includes(side) ? [] : SETTINGS_OF[side]));
  const faults = [...(document?.faults ?? []), ...ungrouped.faults];
  const warnings = [...(document?.warnings ?? [])];

  for (const side of needs) {
    // The file's password must not be sent to another server than the file's.
    const isReplaced = side in given && (document?.settings[side] ?? given[side]) !== given[side];
    for (const key of isReplaced ? accessSettings(side).filter((each) => written[each] && !(each in given)) : []) {
      written[key] = undefined;
      warnings.push({ path: [key], message: `is not used, as another ${side} than the file's was given.` });
    }
    const variable = URL_VARIABLES[side];
    if ((written[side] ?? '') === '' && process.env[variable]) {
      written[side] = `\${${variable}}`;
      origins.set(side, `${variable}: `);
    }
    if ((written[side] ?? undefined) !== undefined) continue;
    if (document === undefined) {
      throw new ConfigError(`There is no ${DEFAULT_FILE} here, and no ${side} was given`, {
        remedy: `Write a config with \`sslr init\`, name one with --config, or give --${side} URL.`,
      });
    }
    skipped.push(side);
    // The Go tool connects by libpq's variables when a side is left out.
    if (['PGHOST', 'PGHOSTADDR', 'PGPORT', 'PGDATABASE', 'PGUSER', 'PGSERVICE'].some((name) => process.env[name])) {
      warnings.push({ path: [side], message: 'is not set; connecting as the PG* environment variables say.' });
    } else {
      const message = `is missing. Set it to a connection URL, or give --${side} or ${variable}.`;
      faults.push({ path: [side], message });
    }
  }

  const spelled = new Map<unknown, string>(Object.entries(document?.spellings ?? {}));
  const locate = ({ path: ours, message }: Fault): string => {
    const path = ours.map((step, at) => (at === 0 ? (spelled.get(step) ?? step) : step));
    const inFile = document === undefined ? '' : `${document.file}:${document.lineOf(path)}: `;
    return `${origins.get(String(ours[0])) ?? inFile}${showPath(path)}: ${message}`;
  };
  const parsed = parseSettings(written, skipped);
  const all = [
    ...unknownKeys(Object.keys(document?.settings ?? {}), '$schema'),
    ...unknownKeys(Object.keys(given), 'only'),
    ...faults,
    ...parsed.faults,
    ...faultsInUses(ungrouped.flat),
  ];
  if (all.length > 0) refuse(document?.file ?? 'The config', [...new Set(all.slice(0, MOST_FAULTS + 1).map(locate))]);

  const config = { ...parsed.values, file: document?.file, warnings: [] } as unknown as Config;
  ungrouped.finish(config);
  if (needsTables && config.tables.length + config.filteredTables.size === 0 && !config.only?.length) {
    if (document === undefined) {
      throw new ConfigError(`There is no ${DEFAULT_FILE} here, and no tables were named`, {
        remedy: "Name them after the command, as in `sslr sync orders` or `sslr sync '*'`, or run `sslr init`.",
      });
    }
    warnings.push({ path: ['tables'], message: 'names no table, so there is nothing to do.' });
  }
  config.warnings = [...warnings.slice(0, MOST_FAULTS), ...mend(config)].map(locate);
  return config;
}

function refuse(subject: string, faults: string[]): never {
  if (faults.length === 1) throw new ConfigError(faults.join());
  const count = faults.length > MOST_FAULTS ? 'many faults; the first are' : `${faults.length} faults`;
  throw new ConfigFaults(`${subject} has ${count}:`, faults.slice(0, MOST_FAULTS));
}
