import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, statSync } from 'node:fs';
import path from 'node:path';
import { text as readAll } from 'node:stream/consumers';
import { isWild, parseParts } from '../catalog/names.js';
import { ConfigError } from '../errors.js';
import { cite } from '../pg/redact.js';
import type { Config } from './config.js';
import type { Document, JsonObject } from './document.js';
import { readText } from './file.js';
import { configFrom, DEFAULT_FILE, readDocument, type Overrides } from './load.js';
import { faultOfStrayKey, faultsInGroups } from './stray-rules.js';

/** pgsync's name for each of sslr's settings. */
const SPELLINGS = {
  source: 'from',
  target: 'to',
  toSafe: 'to_safe',
  exclude: 'exclude',
  schemas: 'schemas',
  groups: 'groups',
  dataRules: 'data_rules',
};

/** Splits at the commas that are outside double quotes. */
export function splitList(text: string): string[] {
  return (text.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((item) => item.trim()).filter(Boolean);
}

/** pgsync takes what is not a URL for the name of a local database. */
export function asConnection(text: string): string {
  const name = text.trim();
  return name === '' || /:\/\/|[=@]|\$\{/.test(name) ? name : `dbname='${name.replace(/['\\]/g, '\\$&')}'`;
}

/** Finds the nearest file with one of these names, from the current folder upwards. */
function findUpwards(names: readonly string[]): string | undefined {
  for (let folder = process.cwd(); ; folder = path.dirname(folder)) {
    const found = names.map((name) => path.join(folder, name)).find(existsSync);
    if (found === undefined && folder === path.dirname(folder)) return undefined;
    if (found === undefined) continue;
    const file = path.relative('', found);
    // Anyone can leave a file in /tmp, and it would name the target and run commands as this user.
    if (folder === process.cwd() || [0, process.getuid?.() ?? 0, statSync('.').uid].includes(statSync(found).uid))
      return file;
    throw new ConfigError(`${file} belongs to another user`, { remedy: 'If you trust it, name it with --config.' });
  }
}

/**
 * Runs a command and returns its output. The command keeps the terminal, as it may ask for a password. Its output is a
 * secret and its text may be one, so no message quotes either.
 */
async function outputOf(command: string, place: string, signal: AbortSignal | undefined): Promise<string> {
  const child = spawn(command, { shell: true, signal, stdio: ['inherit', 'pipe', 'inherit'] });
  const [output] = await Promise.all([readAll(child.stdout), once(child, 'exit')]).catch((error: unknown) => {
    signal?.throwIfAborted();
    throw error;
  });
  if (child.exitCode === 0 && output.trim() !== '') return output.replace(/[\r\n]+$/, '');
  const fault = child.exitCode === 0 ? 'printed nothing' : `ended with ${child.exitCode ?? child.signalCode}`;
  throw new ConfigError(`${place}: its $(command) ${fault}`, { remedy: 'Run it in a shell, to see why.' });
}

const COMMAND = /\$\(((?:'[^']*'|[^()']|\([^()]*\))+)\)/;

async function runCommands(template: string, place: string, signal: AbortSignal | undefined): Promise<string> {
  if (template.split(COMMAND).some((piece, at) => at % 2 === 0 && piece.startsWith('$(')))
    throw new ConfigError(`${place}: a $( is not closed`, { remedy: 'Put the value in quotes if it holds a #.' });
  let text = '';
  for (const [at, piece] of template.split(COMMAND).entries())
    text += at % 2 === 0 ? piece : (await outputOf(piece, place, signal)).replace(/\$(?=\{[A-Za-z_]\w*\})/g, '$$$$');
  return text;
}

/** Ruby's YAML also reads yes and on as true, and no and off as false. */
function asSwitch(value: unknown): unknown {
  return typeof value === 'string' && /^(yes|on|no|off)$/i.test(value) ? /^(yes|on)$/i.test(value) : value;
}

async function readPgsync(file: string): Promise<Document> {
  const { parseYaml } = await import('./yaml.js');
  const document = parseYaml(file, await readText(file));
  const known = Object.values(SPELLINGS);
  const ignored = `is not known, and is ignored. The keys are ${known.join(', ')}.`;
  for (const key of Object.keys(document.settings).filter((each) => !known.includes(each))) {
    const fault = faultOfStrayKey(key, document.settings);
    if (fault) document.faults.push(fault);
    else document.warnings.push({ path: [key], message: ignored });
  }
  document.faults.push(...faultsInGroups(document.settings));
  const settings: JsonObject = Object.fromEntries(
    Object.entries(SPELLINGS).map(([ours, theirs]) => [ours, document.settings[theirs]]),
  );
  for (const key of ['exclude', 'schemas'])
    if (typeof settings[key] === 'string') settings[key] = splitList(settings[key]);
  return { ...document, spellings: SPELLINGS, settings: { ...settings, toSafe: asSwitch(settings.toSafe) } };
}

const PGSYNC_FILE = '.pgsync.yml';

/** The rules and excludes of the nearest .pgsync.yml, if it has any. None of that file's commands is run. */
export async function readPgsyncRules(): Promise<Pick<Config, 'file' | 'dataRules' | 'exclude'> | undefined> {
  const file = findUpwards([PGSYNC_FILE]);
  if (file === undefined) return undefined;
  const config = configFrom(await readPgsync(file), {}, { needs: [] });
  return config.dataRules.size + config.exclude.length > 0 ? config : undefined;
}

/** Adds the rules and excludes of a .pgsync.yml, which an sslr.json that was written later must not switch off. */
async function withPgsyncRules(config: Config, overrides: Overrides): Promise<Config> {
  const theirs = await readPgsyncRules();
  if (theirs === undefined) return config;
  const rules = overrides.dataRules ? [] : [...theirs.dataRules].filter(([key]) => !config.dataRules.has(key));
  const excludes = theirs.exclude.filter((name) => ![name, `*.${name}`].some((each) => config.exclude.includes(each)));
  if (rules.length + excludes.length === 0) return config;
  // The first match wins, so a wildcard that lets columns through must come last.
  const openWildcards = [...config.dataRules].filter(
    ([key, rule]) => rule === 'untouched' && parseParts(key).slice(-1).some(isWild),
  );
  const ours = [...config.dataRules].filter(([key]) => !openWildcards.some(([last]) => last === key));
  const warning = `${theirs.file} has rules or excludes that ${config.file} lacks. They hold for this pull.`;
  return {
    ...config,
    dataRules: new Map([...ours, ...rules, ...openWildcards]),
    exclude: [...config.exclude, ...excludes],
    warnings: [...config.warnings, warning],
  };
}

export interface PullConfigOptions {
  /** The config file. It is read as JSON, or as pgsync's YAML if its name ends in .yml or .yaml. */
  file?: string | undefined;
  /** The NAME of a file .pgsync-NAME.yml to read. */
  db?: string | undefined;
  signal?: AbortSignal | undefined;
}

function findFile({ file, db }: PullConfigOptions): string | undefined {
  if (file !== undefined) return file;
  const found = findUpwards(db === undefined ? [DEFAULT_FILE, PGSYNC_FILE] : [`.pgsync-${db}.yml`]);
  if (found !== undefined || db === undefined) return found;
  throw new ConfigError(`There is no ${cite(`.pgsync-${db}.yml`)} in this folder or above`, {
    remedy: 'Check the name after --db.',
  });
}

/** Works like `loadConfig`, but also looks in the folders above, reads pgsync's files, and needs no tables. */
export async function loadPullConfig(options: PullConfigOptions = {}, overrides: Overrides = {}): Promise<Config> {
  const file = findFile(options);
  if (file === undefined || !/\.ya?ml$/i.test(file)) {
    const config = configFrom(await readDocument(file ?? null), overrides, { needsTables: false });
    return options.file === undefined ? withPgsyncRules(config, overrides) : config;
  }
  const document = await readPgsync(file);
  const { settings } = document;
  const sides = (['source', 'target'] as const).filter((side) => overrides[side] === undefined);
  for (const side of sides) {
    const template = typeof settings[side] === 'number' ? String(settings[side]) : settings[side];
    if (typeof template !== 'string') continue;
    const place = `${file}:${document.lineOf([SPELLINGS[side]])}: ${SPELLINGS[side]}`;
    settings[side] = asConnection(await runCommands(template, place, options.signal));
  }
  return configFrom(document, overrides, { needsTables: false });
}
