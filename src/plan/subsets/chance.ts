// A filter that other tables follow runs again for each of them. One that draws by chance gives each other rows.
import { fold, parseParts } from '../../catalog/names.js';
import { SslrError } from '../../errors.js';
import { tokenize } from '../../pg/lexer.js';
import { arrayLiteral } from '../../pg/quote.js';
import type { Query } from '../../pg/session.js';

const CHANCE = 'random|random_normal|array_sample|array_shuffle|gen_random_[a-z]+|uuid_generate_v[14][a-z]*|uuidv[47]';

/** The names in a filter. A function's has an opening parenthesis after it. */
function namesIn(filter: string): string[] {
  const tokens = tokenize(filter).filter(({ kind }) => kind !== 'space');
  return tokens.flatMap(({ kind, text }, at) => {
    const isName = kind === 'word' || (kind === 'name' && /^".+"$/s.test(text));
    return isName ? parseParts(text).map((part) => fold(part) + (tokens[at + 1]?.text === '(' ? '(' : '')) : [];
  });
}

/** Finds those of the functions and views in the filters that draw by chance, or whose own SQL does. */
export function chanceQuery(filters: readonly string[]): Query<{ name: string }> {
  const names = [...new Set(filters.flatMap(namesIn))];
  const calls = names.flatMap((name) => (name.endsWith('(') ? name.slice(0, -1) : []));
  const drawsIn = (tree: string) => `exists (
    select from regexp_matches(${tree}, ':funcid ([0-9]+)', 'g') m
    where (select proname from pg_proc where oid = m[1]::oid) ~ '^(${CHANCE})$')`;
  return `
    select proname || '(' as name from pg_proc p where proname = any (${arrayLiteral(calls, 'name')})
      and (proname ~ '^(${CHANCE})$' or prosrc ~* '[[:<:]](${CHANCE}) *[(]' or ${drawsIn(`to_jsonb(p) ->> 'prosqlbody'`)})
    union
    select relname from pg_class c join pg_rewrite on ev_class = c.oid
    where relkind = 'v' and relname = any (${arrayLiteral(names, 'name')}) and ${drawsIn('ev_action::text')}`;
}

/** `chancy` are the names that `chanceQuery` has found. */
export function refuseChance(subject: string, filter: string, chancy: readonly string[]): void {
  const names = namesIn(filter);
  const isUnseeded = names.includes('tablesample') && !names.includes('repeatable(');
  const culprit = isUnseeded ? 'tablesample' : names.find((name) => chancy.includes(name))?.replace('(', '()');
  if (culprit === undefined) return;
  throw new SslrError(
    `${subject} chooses rows by chance, with ${culprit}. The tables that depend on it would each get other rows, and the copy would have orphans`,
    {
      remedy:
        'Give the table a "sample" in "filteredTables" instead, such as { "sample": 10 } for a tenth of its rows.',
    },
  );
}
