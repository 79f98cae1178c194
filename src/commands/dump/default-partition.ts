// A partition cannot be attached while the default partition holds rows that belong in it.
import { switchTrigger, TRIGGERS_QUERY } from '../../catalog/triggers.js';
import { SslrError } from '../../errors.js';
import { tokenize } from '../../pg/lexer.js';
import { literal } from '../../pg/quote.js';
import { firstOf, type Query } from '../../pg/session.js';
import type { Transaction } from '../../target/transaction.js';

interface Facts {
  /** The default partition, and the columns that can be written, as SQL writes them. */
  fallback: string | null;
  columns: string;
  /** Statements that remove the foreign keys which refer to the table, and that make them again. */
  dropKeys: string[];
  addKeys: string[];
  leaves: number[];
  partitionKey: string;
}

function factsQuery(parent: string): Query<Facts> {
  return `
    with keys as (
      select conrelid::regclass as child, conname, pg_get_constraintdef(oid) as definition from pg_constraint
      where contype = 'f' and conparentid = 0 and confrelid in (select relid from pg_partition_ancestors(${parent})))
    select nullif(partdefid, 0)::regclass::text as fallback, pg_get_partkeydef(partrelid) as "partitionKey",
      (select string_agg(quote_ident(attname), ', ') from pg_attribute
       where attrelid = partrelid and attnum > 0 and not attisdropped and attgenerated = '') as columns,
      to_json(array(select format('alter table %s drop constraint %I', child, conname) from keys)) as "dropKeys",
      to_json(array(select format('alter table %s add constraint %I %s', child, conname, definition) from keys)) as "addKeys",
      to_json(array(select relid::oid::int8 from pg_partition_tree(partdefid))) as leaves
    from pg_partitioned_table where partrelid = ${parent}`;
}

/** Takes `ALTER TABLE ONLY parent ATTACH PARTITION child bound` apart. */
function parseAttach(sql: string): Record<'parent' | 'child' | 'bound', string> {
  const texts = tokenize(sql).map(({ text }) => text);
  const [only, attach] = [texts.indexOf('ONLY'), texts.indexOf('ATTACH')];
  const bound = texts.findIndex((text, at) => at > attach && (text === 'FOR' || text === 'DEFAULT'));
  const between = (from: number, to?: number) => texts.slice(from, to).join('').trim();
  return { parent: between(only + 1, attach), child: between(attach + 3, bound), bound: between(bound) };
}

/** Has the server spell out a bound as a condition, on a table that is thrown away. */
async function conditionFor(tx: Transaction, parent: string, key: string, bound: string): Promise<string | SslrError> {
  const query: Query<{ sql: string }> = `select pg_get_partition_constraintdef('pg_temp.sslr_part'::regclass) as sql`;
  const answers = await tx.tryBatch([
    `create temporary table sslr_whole (like ${parent}) partition by ${key}`,
    `create temporary table sslr_part partition of pg_temp.sslr_whole ${bound}`,
    query,
    'drop table pg_temp.sslr_whole',
  ]);
  return answers instanceof SslrError ? answers : firstOf(answers(query)).sql;
}

/**
 * Moves the new partition's rows out of the default one, and attaches it. No trigger or foreign key acts on the move.
 * Resolves to the target's refusal, if there is one, and then changes nothing.
 */
export async function attachWithRows(tx: Transaction, sql: string, refusal: SslrError): Promise<SslrError | undefined> {
  const { parent, child, bound } = parseAttach(sql);
  const [facts] = await tx.catalogRows(factsQuery(`${literal(parent)}::regclass`));
  if (!facts?.fallback) return refusal;
  const { fallback, columns, dropKeys, addKeys, leaves, partitionKey } = facts;
  const condition = await conditionFor(tx, parent, partitionKey, bound);
  if (condition instanceof SslrError) return condition;
  const triggers = (await tx.catalogRows(TRIGGERS_QUERY)).filter(({ tableOid }) => leaves.includes(tableOid));
  return tx.attempt(
    ...dropKeys,
    ...triggers.map((trigger) => switchTrigger(trigger, false)),
    `with moved as (delete from ${fallback} where ${condition} returning ${columns})
     insert into ${child} (${columns}) overriding system value select * from moved`,
    ...triggers.map((trigger) => switchTrigger(trigger, true)),
    sql,
    ...addKeys,
  );
}
