// A target may feed other replicas. PostgreSQL then refuses to update or delete in a published table whose rows
// have nothing that identifies them.
import type { Shape } from '../../catalog/shape.js';
import { oidArray, qualified, type QualifiedName } from '../../pg/quote.js';
import type { Query } from '../../pg/session.js';
import type { TargetTable } from './table.js';

/**
 * Finds the table, or those of its partitions, whose updates or deletes are published and that have no identity.
 * `hasKey` says that a primary key could serve as one, which a deferrable key cannot.
 */
function unidentifiedQuery({ leaves }: Shape): Query<QualifiedName & { hasKey: boolean }> {
  return `
    select n.nspname as schema, c.relname as name, k."hasKey" from pg_class c join pg_namespace n on n.oid = c.relnamespace,
      lateral (select bool_or(indisprimary) is true as "hasKey", bool_or(indisreplident) is true as chosen
               from pg_index where indrelid = c.oid and indimmediate) k
    where c.oid = any (${oidArray(leaves)}) and c.relkind = 'r'
      and not case c.relreplident when 'd' then k."hasKey" when 'i' then k.chosen else c.relreplident = 'f' end
      and exists (select from pg_publication_tables join pg_publication using (pubname)
                  where (pubupdate or pubdelete) and format('%I.%I', schemaname, tablename)
                    in (select c.oid::regclass::text union select relid::text from pg_partition_ancestors(c.oid)))`;
}

/**
 * The statements that let the table's rows be changed while it is published. Most tables need
 * none.
 */
export async function identityStatements(
  target: Pick<TargetTable, 'run' | 'plan' | 'tx' | 'shape'>,
): Promise<string[]> {
  const { run, plan, tx, shape } = target;
  if (!plan.managed || !plan.servers.target.publishes) return [];
  const lacking = await tx.catalogRows(unidentifiedQuery(shape));
  const comparesRows = `select distinct * from ${qualified(shape)} limit 0`;
  if (lacking.length > 0 && plan.key.length === 0 && (await tx.attempt(comparesRows))) {
    const message =
      'It is published, has no key, and has a column that cannot be compared, such as json. Subscribers will stop at its first removed row';
    run.warn(plan.label, `${message}. Declare a "key" in "tableOptions"`);
  }
  return lacking.map(
    (table) => `alter table ${qualified(table)} replica identity ${table.hasKey ? 'default' : 'full'}`,
  );
}
