import { arrayLiteral, literal } from '../pg/quote.js';
import type { Query } from '../pg/session.js';

type LocaleColumn = 'collprovider' | 'collcollate' | 'collctype' | 'colliculocale' | 'colllocale' | 'collicurules';

interface Collation {
  sql: string;
  schema: string;
  /** The catalog row, whose columns differ from version to version. */
  row: Partial<Record<LocaleColumn, string | null>> & { collisdeterministic: boolean };
}

/** Reads those of the named collations that this database can use. */
export function collationsQuery(names: readonly string[]): Query<Collation> {
  return `
    select distinct on (1) format('%s.%I', collnamespace::regnamespace, collname) as sql,
           (select nspname from pg_namespace where oid = collnamespace) as schema, to_json(c) as row
    from pg_collation c
    where format('%s.%I', collnamespace::regnamespace, collname) = any (${arrayLiteral(names)})
      and collencoding in (-1, pg_char_to_encoding(getdatabaseencoding()))`;
}

export function createCollation({ sql, row }: Collation): string {
  const locale = literal(row.colllocale ?? row.colliculocale ?? row.collcollate ?? null);
  const options =
    row.collprovider === 'c'
      ? [`lc_collate = ${locale}`, `lc_ctype = ${literal(row.collctype ?? null)}`]
      : [`provider = ${row.collprovider === 'i' ? 'icu' : 'builtin'}`, `locale = ${locale}`];
  if (!row.collisdeterministic) options.push('deterministic = false');
  if (row.collicurules) options.push(`rules = ${literal(row.collicurules)}`);
  return `create collation ${sql} (${options.join(', ')})`;
}

export function collateClause(collation: string | null): string {
  return collation === null ? '' : ` collate ${collation}`;
}
