import { qualified, type QualifiedName } from '../pg/quote.js';
import type { Query } from '../pg/session.js';

export interface Sequence extends QualifiedName {
  /** The columns that own the sequence or draw their defaults from it. */
  columns: (QualifiedName & { column: string })[];
  increment: string;
  schemaUsable: boolean;
  readable: boolean;
  settable: boolean;
}

export const SEQUENCES_QUERY: Query<Sequence> = `
  select n.nspname as schema, c.relname as name, s.seqincrement::text as increment,
         has_schema_privilege(n.oid, 'usage') as "schemaUsable",
         has_sequence_privilege(c.oid, 'select') as readable, has_sequence_privilege(c.oid, 'update') as settable,
         (select coalesce(json_agg(json_build_object('schema', tn.nspname, 'name', t.relname, 'column', a.attname)), '[]')
          from (select refobjid, refobjsubid from pg_depend
                where classid = 'pg_class'::regclass and objid = c.oid and refclassid = classid and deptype in ('a', 'i')
                union
                select adrelid, adnum from pg_depend join pg_attrdef d on d.oid = objid
                where classid = 'pg_attrdef'::regclass and refclassid = 'pg_class'::regclass and refobjid = c.oid) u(rel, number)
          join pg_attribute a on a.attrelid = u.rel and a.attnum = u.number
          join pg_class t on t.oid = u.rel join pg_namespace tn on tn.oid = t.relnamespace) as columns
  from pg_sequence s join pg_class c on c.oid = s.seqrelid join pg_namespace n on n.oid = c.relnamespace
  where c.relpersistence <> 't' order by 1, 2`;

/** The arguments that `setval` would need to put a sequence where it is. */
export interface Position {
  value: string;
  called: boolean;
}

/** Reads the sequences themselves, since pg_sequences shows no value for one that was set and not yet called. */
export function positionsQuery(sequences: readonly QualifiedName[]): Query<Position> {
  const branches = sequences.map((each, n) => `select ${n} as n, last_value, is_called from ${qualified(each)}`);
  return `select last_value::text as value, is_called as called from (${branches.join(' union all ')}) s order by n`;
}
