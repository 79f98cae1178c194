// A target may feed other replicas. PostgreSQL then refuses to update or delete in a published table whose rows
// have nothing that identifies them.
import type { Shape } from '../../catalog/shape.js';
import { qualified } from '../../pg/quote.js';
import type { Query } from '../../pg/session.js';
import { requireShape, type Work } from '../pass/work.js';

function unidentifiedQuery({ oid }: Shape): Query<unknown> {
  return `
    select from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where c.oid = ${oid} and c.relkind = 'r' and c.relreplident = 'd'
      and not exists (select from pg_index where indrelid = c.oid and indisprimary)
      and exists (select from pg_publication_tables where schemaname = n.nspname and tablename = c.relname)`;
}

/** What lets the table's rows be changed while it is published and has no primary key. Mostly nothing. */
export async function identityStatements(work: Work): Promise<string[]> {
  const { plan, tx } = work;
  const shape = requireShape(work);
  if (!plan.managed || !plan.servers.target.publishes) return [];
  const lacking = await tx.catalogRows(unidentifiedQuery(shape));
  return lacking.map(() => `alter table ${qualified(shape)} replica identity full`);
}
