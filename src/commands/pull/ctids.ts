import { keyValue, refersTo, sharesRows, type ForeignKey, type KeyEnd } from '../../catalog/foreign-keys.js';
import { ownRows } from '../../catalog/shape.js';
import type { Clause } from '../../config/clause.js';
import type { OpenTable } from '../../engine/pass/index.js';
import { SslrError } from '../../errors.js';
import { addNew } from '../../lists.js';
import { parenthesized } from '../../pg/lexer.js';
import { oidArray, qualified } from '../../pg/quote.js';
import type { Query } from '../../pg/session.js';
import { joinFilters } from '../../plan/filter.js';
import type { Plan } from '../../plan/plan.js';
import { isAtCtids } from '../../plan/sql/table-range.js';
import { forEachTable } from '../../plan/units.js';

/**
 * Some rows of one partition, named by their ctids. Under one snapshot these always name the same rows, whereas a
 * clause with a limit or with random() may choose others each time it runs.
 */
export interface Ctids {
  leaf: string;
  /** A run of ctids, such as `(0,1)(0,2)`. */
  tids: string;
  rows: number;
}

const ROWS_IN_A_BATCH = 10_000;

export function atCtids({ leaf, tids }: Ctids): string {
  return `tableoid = ${leaf} and ${isAtCtids('ctid', tids)}`;
}

/** What follows SELECT's list. The config's filter comes before a limit, so that it leaves no gaps. */
export function fromClause(plan: Plan, { joins, where, tail }: Clause): string {
  const condition = joinFilters([plan.filter, where]) || 'true';
  return `from ${ownRows(plan.source)} ${joins} where ${parenthesized(condition)} ${tail}`;
}

function ctidsQuery(plan: Plan, clauses: readonly Clause[], most: number | 'all' = 'all'): Query<Ctids> {
  const table = qualified(plan.source);
  const each = clauses.map((clause) => `(select ${table}.tableoid, ${table}.ctid ${fromClause(plan, clause)})`);
  return `
    select leaf::text, string_agg(tid::text, '') as tids, count(*)::int as rows from (
      select leaf, tid, row_number() over (order by leaf, tid) / ${ROWS_IN_A_BATCH} as batch from (
        select distinct * from (select * from (${each.join(' union all ')}) sslr_chosen(leaf, tid)
          where tid is not null limit ${most}) x) x) x
    group by x.leaf, batch`;
}

/** Runs the clauses, once. With `most`, each may be cut short at that many rows. */
export function findCtids({ plan, source }: OpenTable, clauses: readonly Clause[], most?: number): Promise<Ctids[]> {
  return clauses.length === 0 ? Promise.resolve([]) : source.reader.rows(ctidsQuery(plan, clauses, most), 'uncut');
}

/** Gives those of the ctids that are not in `visited`, and adds them to it. */
function unvisited(found: readonly Ctids[], visited: Set<string>): Ctids[] {
  return found.flatMap(({ leaf, tids }) => {
    const fresh = tids.split(/(?=\()/).filter((tid) => addNew(visited, leaf + tid));
    return fresh.length === 0 ? [] : { leaf, tids: fresh.join(''), rows: fresh.length };
  });
}

function hasTableOid(leaves: KeyEnd['leaves']): string {
  return `tableoid = any (${oidArray(leaves)})`;
}

/** SQL that holds for the parent's rows to which those of the child's that meet the condition refer. */
function isReferredBy(key: ForeignKey, child: Plan, condition: string): string {
  const referring = key.child.columns.map((column, at) => `${keyValue(column)} as sslr_k${at}`).join(', ');
  const rows = `select ${referring} from ${ownRows(child.source)} where ${joinFilters([hasTableOid(key.child.leaves), key.where ?? '', condition])}`;
  const referenced = key.parent.columns.map(keyValue);
  const matches = refersTo(
    key,
    (_, at) => `sslr_k${at}`,
    (_, at) => referenced[at] ?? '',
  );
  return `exists (select from (${rows}) sslr_child where ${matches})`;
}

/** The tables that hold a foreign key's end. A partition that is pulled beside its table answers for its own rows. */
function holders(tables: readonly OpenTable[], end: KeyEnd): { table: OpenTable; leaves: KeyEnd['leaves'] }[] {
  const left = new Set(end.leaves.map(({ oid }) => oid));
  return tables
    .filter(({ plan }) => sharesRows(end, plan.source))
    .sort((a, b) => a.plan.source.leaves.length - b.plan.source.leaves.length)
    .map((table) => ({ table, leaves: table.plan.source.leaves.filter(({ oid }) => left.delete(oid)) }));
}

/**
 * Adds to `chosen` the rows that the unit's rows refer to, level by level until no new one turns up. A table that is
 * not in `chosen` is copied whole.
 */
export async function addParentRows(
  tables: readonly OpenTable[],
  chosen: ReadonlyMap<OpenTable, Ctids[]>,
  foreignKeys: readonly ForeignKey[],
): Promise<void> {
  const visited = new Map<OpenTable, Set<string>>();
  const queue = tables.flatMap((table) => {
    const conditions = chosen.get(table)?.map(atCtids) ?? [table.plan.filter];
    return conditions.map((where) => ({ table, where }));
  });
  for (let next = queue.pop(); next !== undefined; next = queue.pop()) {
    const { plan } = next.table;
    const links = foreignKeys
      .filter(({ child }) => sharesRows(child, plan.source))
      .flatMap((key) => holders(tables, key.parent).map((holder) => ({ key, ...holder })));
    for (const { key, table, leaves } of links) {
      const ctids = chosen.get(table);
      if (ctids === undefined) continue;
      const known = visited.get(table) ?? new Set();
      if (!visited.has(table)) unvisited(ctids, known);
      visited.set(table, known);

      const where = `${hasTableOid(leaves)} and ${isReferredBy(key, plan, next.where)}`;
      const found = await forEachTable([table], () => findCtids(table, [{ joins: '', where, tail: '' }]));
      for (const fresh of unvisited(found.flat(), known)) {
        ctids.push(fresh);
        queue.push({ table, where: atCtids(fresh) });
      }
    }
  }
}

export function needsCtids(what: string): SslrError {
  return new SslrError(`${what} needs a table on which the source role has SELECT for all columns`, {
    remedy: 'Grant that, or choose the rows by a plain where.',
  });
}
