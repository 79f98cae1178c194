import { findRelocation, type Relocation } from '../../catalog/extensions.js';
import type { Ask } from '../../catalog/features.js';
import { listItems, type Item } from '../../catalog/inventory.js';
import { foldedName, isWild, parsePattern, partMatches, showPart } from '../../catalog/names.js';
import type { Server } from '../../catalog/server.js';
import type { Ignored } from '../../catalog/user-objects.js';
import type { Run } from '../../engine/run.js';
import type { Side } from '../../pg/codes.js';
import { identifier, type QualifiedName } from '../../pg/quote.js';
import type { Query } from '../../pg/session.js';
import { COPY_PREFIX, matchesName } from '../../plan/selection.js';
import { dumpSchema } from '../dump/dump-tools.js';
import { schemaSteps, type RestoreStep } from '../dump/steps.js';

/** What of the source's schema is to be moved, and how the target spells it. */
export interface Scope extends Relocation {
  run: Run;
  ignored: Ignored;
}

/** Lists what the role may not read. A column's sequence is there with its table, as it goes where that goes. */
const UNREADABLE_QUERY: Query<{ schema: string; name: string | null; sequences: QualifiedName[] }> = `
  select nspname as schema, null as name, '[]'::json as sequences from pg_namespace where not has_schema_privilege(oid, 'usage')
  union all
  select nspname, c.relname, to_json(array(
    select json_build_object('schema', nspname, 'name', s.relname) from pg_depend join pg_class s on s.oid = objid
    where classid = s.tableoid and refclassid = classid and refobjid = c.oid and s.relkind = 'S'))
  from pg_class c join pg_namespace n on n.oid = relnamespace
  where relkind in ('r', 'p') and not (has_schema_privilege(n.oid, 'usage') and has_table_privilege(c.oid, 'select'))`;

/**
 * An excluded table keeps its definition, unless the source role may not read it: pg_dump would fail on that. A schema
 * that is excluded whole, and that has anything unreadable, is left out with its functions and types.
 */
async function findIgnored(run: Run): Promise<Ignored> {
  const { exclude, stateTable } = run.config;
  const ownName = foldedName(stateTable).name.replace(/[^\p{L}\p{N}_]/gu, '\\$&');
  const unreadable = exclude.length > 0 ? await run.ask('source', UNREADABLE_QUERY) : [];
  const wholes = exclude.map(parsePattern).filter(({ name }) => isWild(name) && name.text === '*');
  const isWhole = (schema: string) => wholes.some((pattern) => partMatches(pattern.schema, schema));
  const schemas = new Set(
    unreadable.map(({ schema }) => schema).filter((schema) => schema !== 'public' && isWhole(schema)),
  );
  const tables = unreadable.flatMap(({ schema, name, sequences }) =>
    name !== null && !schemas.has(schema) && exclude.some((text) => matchesName(text, { schema, name }))
      ? [{ schema, name }, ...sequences]
      : [],
  );
  return { pattern: `^(${ownName}$|__sslr_state$|${COPY_PREFIX})`, schemas: [...schemas], tables };
}

export function askOf(run: Run, side: Side): Ask {
  return (query) => run.ask(side, query);
}

export function readRelocation(run: Run): Promise<Relocation> {
  return findRelocation(askOf(run, 'source'), askOf(run, 'target'));
}

export async function readScope(run: Run): Promise<Scope> {
  const [ignored, relocation] = [await findIgnored(run), await readRelocation(run)];
  for (const schema of ignored.schemas)
    run.noteOnce(
      null,
      `The schema ${showPart(schema)} is left out, as it is excluded and the source role may not read it`,
    );
  for (const { name, from, to } of relocation.moved) {
    const message = `The extension ${name} is in the schema ${from} on the source, and in ${to} on the target. Tables, indexes and views follow that; the bodies of functions and the application's own SQL do not`;
    run.warn(null, message);
  }
  return { run, ignored, ...relocation };
}

/** The source's objects, as the target would spell them. */
export async function readSourceItems({ run, ignored, moved, respell }: Scope): Promise<Item[]> {
  const items = await listItems(askOf(run, 'source'), ignored);
  for (const item of moved.length > 0 ? items : [])
    for (const field of ['name', 'definition', 'add', 'alter'] as const) item[field] &&= respell(item[field]);
  return items;
}

/** The statements of a dump of the source's schema, as the target would spell them. */
export async function readSteps(
  { run, ignored, respell }: Scope,
  source: Server,
  items: readonly Item[],
): Promise<RestoreStep[]> {
  const steps = schemaSteps(await dumpSchema(run, source, ignored), respell);
  // A dump has every event trigger, even one whose function is in a schema that is left out.
  const wanted = items.flatMap(({ kind, name }) => (kind === 'event trigger' ? foldedName(name).name : []));
  return steps.filter(({ about }) => {
    const [, name] = /^(?:event trigger|comment EVENT TRIGGER) (.*)$/s.exec(about) ?? [];
    return name === undefined || wanted.some((each) => each === name || identifier(each) === name);
  });
}
