// An extension may be in one schema on the source, and in another on the target.
import { stringParts, tokenize } from '../pg/lexer.js';
import { arrayLiteral } from '../pg/quote.js';
import type { Query } from '../pg/session.js';
import type { Ask } from './features.js';
import { EXTENSIONS_QUERY, type Respell } from './types.js';

export interface Relocation {
  /** The extensions that are elsewhere on the target, with both schemas as SQL writes them. */
  moved: { name: string; from: string; to: string }[];
  /** Rewrites the source's SQL, in which names are qualified, for the target. It leaves the bodies of functions alone. */
  respell: Respell;
}

/** Gives the names of the extensions' objects as SQL writes them, without the schema. */
function membersQuery(extensions: readonly string[]): Query<{ extension: string; name: string }> {
  return `
    select distinct extname as extension,
           case when classid = 'pg_operator'::regclass then name else quote_ident(name) end as name
    from pg_extension e join pg_depend on refclassid = e.tableoid and refobjid = e.oid and deptype = 'e',
         pg_identify_object_as_address(classid, objid, 0) a,
         coalesce((select typname::text from pg_type where oid = objid and tableoid = classid),
                  a.object_names[cardinality(a.object_names)]) name
    where extname = any (${arrayLiteral(extensions, 'name')})`;
}

/** `schemas` gives the new schema for each qualified name that has moved. */
function respellWith(schemas: ReadonlyMap<string, string>, sql: string): string {
  const tokens = tokenize(sql);
  const textAt = (at: number, length: number) =>
    tokens
      .slice(at, at + length)
      .map(({ text }) => text)
      .join('');
  const respelled = tokens.map(({ kind, text }, at) => {
    // A constant such as 'ext.unaccent'::regdictionary names an object too.
    if (kind === 'string' && textAt(at + 1, 3).startsWith('::reg'))
      return text.replace(stringParts(text).join(''), (name) => respellWith(schemas, name));
    return tokens[at + 1]?.text === '.' ? (schemas.get(textAt(at, 3)) ?? text) : text;
  });
  return respelled.join('');
}

/** Both sides must be asked with pg_catalog alone on the search path. */
export async function findRelocation(askSource: Ask, askTarget: Ask): Promise<Relocation> {
  const onTarget = new Map((await askTarget(EXTENSIONS_QUERY)).map(({ name, schema }) => [name, schema]));
  const moved = (await askSource(EXTENSIONS_QUERY)).flatMap(({ name, schema: from }) => {
    const to = onTarget.get(name) ?? from;
    return to === from ? [] : { name, from, to };
  });
  if (moved.length === 0) return { moved, respell: (sql) => sql };
  const schemas = new Map<string, string>();
  for (const { extension, name } of await askSource(membersQuery(moved.map((each) => each.name))))
    for (const { from, to } of moved.filter((each) => each.name === extension)) schemas.set(`${from}.${name}`, to);
  return {
    moved,
    respell: (sql) => (moved.some(({ from }) => sql.includes(`${from}.`)) ? respellWith(schemas, sql) : sql),
  };
}
