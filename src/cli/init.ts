import { existsSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseParts } from '../catalog/names.js';
import { suggestTables, type Suggestion } from '../commands/check/suggest.js';
import { DEFAULT_FILE, URL_VARIABLES } from '../config/load.js';
import { withoutPasswords } from '../config/passwords.js';
import { readPgsyncRules } from '../config/pgsync.js';
import { SETTINGS } from '../config/settings.js';
import { renderConfig } from '../config/template.js';
import { loadConfig, masks, type Overrides, type PersonalColumn } from '../index.js';
import type { Side } from '../pg/codes.js';
import { reporting } from '../report/reporter.js';
import { counted, printable } from '../report/text.js';
import { EXIT, type ExitCode, type Invocation } from './command.js';
import { ruleEntries } from './masks.js';
import { createConfig, existsAlready } from './new-file.js';
import { print } from './output.js';

/** The address of the JSON Schema. It is relative if sslr is installed in the project, so the config can be shared. */
function schemaFor(file: string): string | undefined {
  const schema = new URL('../../sslr.schema.json', import.meta.url);
  // The single executable has no such file.
  if (!existsSync(schema)) return undefined;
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

async function findPersonal(settings: Overrides, { log, signal }: Invocation): Promise<PersonalColumn[]> {
  const config = await loadConfig(null, settings, { needs: ['source'] });
  return (await reporting({ log }, (onEvent) => masks(config, { signal, onEvent }))).columns;
}

export async function run(invocation: Invocation): Promise<ExitCode> {
  const { flags, signal } = invocation;
  const file = flags.config ?? DEFAULT_FILE;
  if (existsSync(file)) throw existsAlready(file);

  const hasSource = flags.source !== undefined || Boolean(process.env[URL_VARIABLES.source]);
  const pgsync = await readPgsyncRules();
  // To pgsync a bare name means the table in every schema.
  const exclude = (pgsync?.config.exclude ?? []).map((name) => (parseParts(name).length === 1 ? `*.${name}` : name));
  // The target is not connected to, so its own ${NAME} need not be set yet.
  const settings = { ...pgsync?.access, source: flags.source, tables: ['*'], exclude };
  const { tables, omitted }: Suggestion = hasSource
    ? await suggestTables(await loadConfig(null, settings, { needs: ['source'] }), { signal })
    : { tables: ['*'], omitted: new Map() };

  const dataRules = Object.fromEntries(pgsync?.config.dataRules ?? []);
  const personal =
    hasSource && tables.length > 0 ? await findPersonal({ ...settings, tables, dataRules }, invocation) : [];
  const offeredRules = ruleEntries(personal, false);

  const [source, target] = [connectionFor('source', flags.source), connectionFor('target', flags.target)];
  const notes = [...omitted].map(([reason, names]) => printable(`Left out, as ${reason}: ${names.join(', ')}`));
  const isVariable = /^\$\{\w+\}$/.test(pgsync?.secret ?? '');
  const secretSteps =
    pgsync?.secret && !isVariable ? [`Set "maskSecret" in it to the mask_secret of ${pgsync.config.file}.`] : [];
  const values = {
    source: source.text,
    target: target.text,
    tables,
    probe: true,
    ...(pgsync && { ...pgsync.access, ...pgsync.hiding, exclude, dataRules }),
    // A secret that is written out stays in the file that has it.
    ...(isVariable && { maskSecret: pgsync?.secret }),
  };
  createConfig(file, renderConfig({ schema: schemaFor(file), values, notes: { tables: notes }, offeredRules }));

  const option = file === DEFAULT_FILE ? '' : ` --config ${file}`;
  const steps = [
    ...source.steps,
    ...target.steps,
    ...secretSteps,
    `Run \`sslr check${option}\`, then \`sslr sync${option}\`.`,
  ];
  const left = [...omitted].map(([reason, names]) => `Left out ${names.length}, as ${reason}.`);
  const wrote = `Wrote ${file}${hasSource ? `, with ${counted(tables.length, 'table')} of the source` : ''}.`;
  const carried = pgsync ? [`Took over the rules and excludes of ${pgsync.config.file}.`] : [];
  const offer = `To hide personal values, uncomment "maskSecret" and the ${counted(personal.length, 'rule')} under "dataRules".`;
  print(
    [
      wrote,
      ...carried,
      ...left,
      ...(personal.length > 0 ? [offer] : []),
      'Next:',
      ...steps.map((step) => `  ${step}`),
    ].map(printable),
  );
  return EXIT.done;
}
