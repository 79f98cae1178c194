import { existsSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseParts } from '../catalog/names.js';
import { suggestTables, type Suggestion } from '../commands/check/suggest.js';
import { DEFAULT_FILE, URL_VARIABLES } from '../config/load.js';
import { withoutPasswords } from '../config/passwords.js';
import { readPgsyncRules } from '../config/pgsync.js';
import { SETTINGS } from '../config/settings.js';
import { renderConfig } from '../config/template.js';
import { ConfigError, loadConfig } from '../index.js';
import type { Side } from '../pg/codes.js';
import { counted, printable } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import { print } from './output.js';

function existsAlready(file: string): ConfigError {
  return new ConfigError(`${file} exists already`, { remedy: 'Edit it, or name another file with --config.' });
}

/** The address of the JSON Schema. It is relative if sslr is installed in the project, so the config can be shared. */
function schemaFor(file: string): string {
  const schema = new URL('../../sslr.schema.json', import.meta.url);
  const relative = path.relative(path.dirname(file), fileURLToPath(schema));
  if (relative.startsWith('..') || path.isAbsolute(relative)) return schema.href;
  return `./${relative.replaceAll(path.sep, '/')}`;
}

/** The connection to write into the file for one side, and the steps that the user must then take. */
function connectionFor(side: Side, given: string | undefined): { text: unknown; steps: string[] } {
  if (given !== undefined) {
    const { text, variables } = withoutPasswords(given, side.toUpperCase());
    return { text, steps: variables.map((name) => `Export ${name}: the file has \${${name}} in place of the secret.`) };
  }
  if (process.env[URL_VARIABLES[side]]) return { text: `\${${URL_VARIABLES[side]}}`, steps: [] };
  return { text: SETTINGS[side].example, steps: [`Set "${side}" in it.`] };
}

function create(file: string, content: string): void {
  try {
    writeFileSync(file, content, { flag: 'wx' });
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'EEXIST') throw existsAlready(file);
    throw new ConfigError(`Cannot write ${file}: ${message}`, { remedy: 'Name another file with --config.' });
  }
}

export async function run({ flags, signal }: Invocation): Promise<ExitCode> {
  const file = flags.config ?? DEFAULT_FILE;
  if (existsSync(file)) throw existsAlready(file);

  const hasSource = flags.source !== undefined || Boolean(process.env[URL_VARIABLES.source]);
  const pgsync = await readPgsyncRules();
  // To pgsync a bare name means the table in every schema.
  const exclude = (pgsync?.exclude ?? []).map((name) => (parseParts(name).length === 1 ? `*.${name}` : name));
  // The target is not connected to, so its own ${NAME} need not be set yet.
  const settings = { source: flags.source, tables: ['*'], exclude };
  const { tables, omitted }: Suggestion = hasSource
    ? await suggestTables(await loadConfig(null, settings, { needs: ['source'] }), { signal })
    : { tables: ['*'], omitted: new Map() };

  const [source, target] = [connectionFor('source', flags.source), connectionFor('target', flags.target)];
  const notes = [...omitted].map(([reason, names]) => printable(`Left out, as ${reason}: ${names.join(', ')}`));
  const values = {
    source: source.text,
    target: target.text,
    tables,
    probe: true,
    ...(pgsync && { exclude, dataRules: Object.fromEntries(pgsync.dataRules) }),
  };
  create(file, renderConfig({ schema: schemaFor(file), values, notes: { tables: notes } }));

  const option = file === DEFAULT_FILE ? '' : ` --config ${file}`;
  const steps = [...source.steps, ...target.steps, `Run \`sslr check${option}\`, then \`sslr sync${option}\`.`];
  const left = [...omitted].map(([reason, names]) => `Left out ${names.length}, as ${reason}.`);
  const wrote = `Wrote ${file}${hasSource ? `, with ${counted(tables.length, 'table')} of the source` : ''}.`;
  const carried = pgsync ? [`Took over the rules and excludes of ${pgsync.file}.`] : [];
  print([wrote, ...carried, ...left, 'Next:', ...steps.map((step) => `  ${step}`)].map(printable));
  return EXIT.done;
}
