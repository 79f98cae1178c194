import { identifier, qualified, type QualifiedName } from '../pg/quote.js';
import type { Query } from '../pg/session.js';
import { INDEXED_COLUMNS } from './restrictive-indexes.js';

/** A source index as the target gets it. It is never unique, since rows applied in batches would violate that. */
export interface IndexDefinition {
  oid: number;
  name: string;
  /** The index's definition, from the word USING on. */
  body: string;
  extensions: { name: string; schema: string }[];
  /** The columns that the index reads. */
  columns: string[];
}

/** Reads a table's valid indexes, which locks the table. The search path must be pg_catalog alone. */
export function indexesQuery(tableOid: number): Query<IndexDefinition> {
  return `
    select i.indexrelid as oid, c.relname as name,
           replace(substr(pg_get_indexdef(i.indexrelid), 1 + length(format('CREATE %sINDEX %I ON %s%s ',
             case when i.indisunique then 'UNIQUE ' end, c.relname, case when c.relkind = 'I' then 'ONLY ' end,
             i.indrelid::regclass))), case when i.indisunique then ') NULLS NOT DISTINCT' else ')' end, ')') as body,
           (select coalesce(jsonb_agg(distinct jsonb_build_object('name', e.extname, 'schema', e.extnamespace::regnamespace)), '[]')
            from pg_depend used
            join pg_depend member on member.classid = used.refclassid and member.objid = used.refobjid and member.deptype = 'e'
            join pg_extension e on e.oid = member.refobjid
            where used.classid = 'pg_class'::regclass and used.objid = i.indexrelid) as extensions,
           ${INDEXED_COLUMNS} as columns
    from pg_index i join pg_class c on c.oid = i.indexrelid
    where i.indrelid = ${tableOid} and i.indisvalid and pg_get_indexdef(i.indexrelid) is not null order by i.indexrelid`;
}

export function createIndex(table: QualifiedName, name: string, body: string): string {
  return `create index ${identifier(name)} on ${qualified(table)} ${body}`;
}
