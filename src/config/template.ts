import { SETTINGS, type ConfigValues } from './settings.js';

const WIDTH = 100;

interface Template {
  /** Where editors find the JSON Schema. */
  schema: string | undefined;
  /** The settings to put in force. The others stand commented out, with their default or an example. */
  values: Partial<Record<keyof ConfigValues, unknown>>;
  /** Sentences to add to a setting's explanation. */
  notes?: Partial<Record<keyof ConfigValues, string[]>>;
  /** Entries to offer for `dataRules`. Each is one line, which stands commented out. */
  offeredRules?: string[];
}

/** Wraps a text into comment lines. Any white space becomes a plain space, so that no name can end the comment. */
function comment(text: string): string[] {
  const lines: string[] = [];
  for (const word of text.split(/\s+/)) {
    const last = lines.at(-1);
    if (last === undefined || last.length + word.length >= WIDTH - 2) lines.push(`// ${word}`);
    else lines[lines.length - 1] = `${last} ${word}`;
  }
  return lines;
}

/** A value as JSON on one line, with spaces as a person would write it. */
export function inline(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(inline).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const entries = Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}: ${inline(item)}`);
  return `{ ${entries.join(', ')} }`;
}

/** The lines of one setting. They end in a comma, so that any setting can be commented in or out alone. */
function entry(key: string, value: unknown): string[] {
  const line = `"${key}": ${inline(value)},`;
  if (line.length <= WIDTH || typeof value !== 'object' || value === null) return [line];
  if (Array.isArray(value)) return [`"${key}": [`, ...value.map((item) => `  ${inline(item)},`), '],'];
  const items = Object.entries(value).map(([name, item]) => `  ${JSON.stringify(name)}: ${inline(item)},`);
  return [`"${key}": {`, ...items, '},'];
}

/** The lines of `dataRules`, with the offered entries after those in force. */
function rulesEntry(rules: unknown, offered: readonly string[]): string[] {
  const inForce = Object.entries(rules ?? {}).map(([name, rule]) => `  ${JSON.stringify(name)}: ${inline(rule)},`);
  return ['"dataRules": {', ...inForce, ...offered.map((line) => `  // ${line}`), '},'];
}

/** A config file that explains every setting. */
export function renderConfig({ schema, values, notes = {}, offeredRules = [] }: Template): string {
  const blocks = (Object.keys(SETTINGS) as (keyof ConfigValues)[]).map((key) => {
    const { about, example, default: usual } = SETTINGS[key];
    const usually = key in values ? entry(key, values[key]) : entry(key, example ?? usual).map((line) => `// ${line}`);
    const lines = key === 'dataRules' && offeredRules.length > 0 ? rulesEntry(values[key], offeredRules) : usually;
    return [...[about, ...(notes[key] ?? [])].flatMap(comment), ...lines];
  });
  const body = [...(schema === undefined ? [] : [entry('$schema', schema)]), ...blocks].map((lines) =>
    lines.map((line) => `  ${line}\n`).join(''),
  );
  return `{\n${body.join('\n')}}\n`;
}
