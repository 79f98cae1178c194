import { sharesRows, type ForeignKey } from '../../catalog/foreign-keys.js';
import { show, showPart } from '../../catalog/names.js';
import { ownRows } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import { identifier } from '../../pg/quote.js';
import type { Work } from '../pass/work.js';
import type { PlanColumn } from '../plan/plan.js';
import { aliases } from '../scan/rows.js';
import type { Pending } from './pending.js';

export type Gathered = Work & { pending: Pending };

function replicated({ plan }: Work, columns: readonly { name: string }[]): PlanColumn[] {
  return columns.flatMap(({ name }) => plan.columns.filter((column) => column.name === name));
}

/** The referenced values that the pass takes from their row, where the server would then act on the children. */
function vacated(work: Gathered, { parent, actsOnDelete, actsOnUpdate }: ForeignKey): string | undefined {
  const { pending, plan } = work;
  const settable = replicated(work, parent.columns).filter((column) => !plan.key.includes(column));
  const reasons = [
    ...(actsOnDelete ? [pending.isGone()] : []),
    ...(actsOnUpdate && settable.length > 0 ? [pending.isReplaced(pending.rows.differs(settable))] : []),
  ];
  const values = parent.columns.map(({ name }) => `t.${identifier(name)}`).join(', ');
  return (
    reasons.map((reason) => `select ${values} from ${ownRows(parent)} t where ${reason}`).join(' union all ') ||
    undefined
  );
}

/** Queries for the child's rows that will refer to one of `values` once the pass's own changes are in. */
function referring({ child }: ForeignKey, values: string, work: Gathered | undefined): string[] {
  const stored = `select from ${ownRows(child)} t where (${child.columns.map(({ name }) => `t.${identifier(name)}`).join(', ')}) in (${values})`;
  if (work === undefined) return [stored];
  const { pending } = work;
  const columns = replicated(work, child.columns);
  const kept = `${stored} and not ${pending.isGone()}`;
  if (columns.length < child.columns.length) return [kept];
  return [
    `${kept} and not ${pending.isReplaced()}`,
    `select from ${pending.rows.name} s where (${aliases(columns, 's')}) in (${values})`,
  ];
}

/**
 * Fails where applying the gathered changes would cascade into rows that are to stay. A table that only the target
 * has is its owner's affair, and follows its own foreign keys.
 */
export async function refuseCascades(work: Gathered, unit: readonly Gathered[]): Promise<void> {
  for (const key of work.plan.ties.referrers) {
    const values = vacated(work, key);
    const child = unit.find(({ shape }) => sharesRows(key.child, shape));
    if (values === undefined || !(key.shared || child)) continue;
    const hit = referring(key, values, child).map((query) => `exists (${query})`);
    if ((await work.tx.session.rows(`select where ${hit.join(' or ')}`)).length === 0) continue;
    throw new SslrError(
      `Following the source would cascade through ${showPart(key.name)} into rows of ${show(key.child)} that are to stay`,
      {
        remedy: `Sync ${show(key.child)} in the same run; if a filter leaves the parents out, set "followForeignKeys".`,
      },
    );
  }
}
