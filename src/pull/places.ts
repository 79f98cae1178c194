import { comparedAs, sharesRows, type ForeignKey, type KeyEnd } from '../catalog/foreign-keys.js';
import { ownRows } from '../catalog/shape.js';
import type { Clause } from '../config/clause.js';
import { SslrError } from '../errors.js';
import { parenthesized } from '../pg/lexer.js';
import { identifier, identifiers, qualified } from '../pg/quote.js';
import type { Query } from '../pg/session.js';
import { blame } from '../sync/pass/blame.js';
import type { Work } from '../sync/pass/work.js';
import { joinFilters } from '../sync/plan/filter.js';
import type { Plan } from '../sync/plan/plan.js';

/**
 * Rows of one partition, by where they lie. Under one snapshot that names them for good, whereas a clause with a
 * limit or with random() may choose others each time it runs.
 */
export interface Places {
  leaf: string;
  /** A run of ctids, such as `(0,1)(0,2)`. */
  tids: string;
  rows: number;
}

const ROWS_IN_A_BATCH = 10_000;

export function atPlaces({ leaf, tids }: Places): string {
  return `tableoid = ${leaf} and ctid = any ('{"${tids.replaceAll(')(', ')","(')}"}')`;
}

/** What follows SELECT's list. The config's filter comes before a limit, so that it leaves no gaps. */
export function fromClause(plan: Plan, { joins, where, tail }: Clause): string {
  const condition = joinFilters([plan.filter, where]) || 'true';
  return `from ${ownRows(plan.source)} ${joins} where ${parenthesized(condition)} ${tail}`;
}

function placesQuery(plan: Plan, clauses: readonly Clause[], most: number | 'all' = 'all'): Query<Places> {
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
export function findPlaces({ plan, reader }: Work, clauses: readonly Clause[], most?: number): Promise<Places[]> {
  return clauses.length === 0 ? Promise.resolve([]) : reader.rows(placesQuery(plan, clauses, most));
}

/** Gives those of the places that are not in `seen`, and adds them to it. */
function unseen(found: readonly Places[], seen: Set<string>): Places[] {
  return found.flatMap(({ leaf, tids }) => {
    const fresh = tids.split(/(?=\()/).filter((tid) => seen.size < seen.add(leaf + tid).size);
    return fresh.length === 0 ? [] : { leaf, tids: fresh.join(''), rows: fresh.length };
  });
}

function inLeaves(leaves: KeyEnd['leaves']): string {
  return `tableoid = any ('{${leaves.map(({ oid }) => oid).join()}}')`;
}

/** The tables that hold a foreign key's end. A partition that is pulled beside its table answers for its own rows. */
function holders(works: readonly Work[], end: KeyEnd): { work: Work; leaves: KeyEnd['leaves'] }[] {
  const left = new Set(end.leaves.map(({ oid }) => oid));
  return works
    .filter(({ plan }) => sharesRows(end, plan.source))
    .sort((a, b) => a.plan.source.leaves.length - b.plan.source.leaves.length)
    .map((work) => ({ work, leaves: work.plan.source.leaves.filter(({ oid }) => left.delete(oid)) }));
}

/**
 * Adds to `chosen` the rows that the unit's rows refer to, level by level until no new one turns up. A table that is
 * not in `chosen` is copied whole.
 */
export async function addParentRows(
  works: readonly Work[],
  chosen: ReadonlyMap<Work, Places[]>,
  foreignKeys: readonly ForeignKey[],
): Promise<void> {
  const seen = new Map<Work, Set<string>>();
  const queue = works.flatMap(
    (work) =>
      chosen
        .get(work)
        ?.map(atPlaces)
        .map((where) => ({ work, where })) ?? { work, where: work.plan.filter },
  );
  for (let next = queue.pop(); next !== undefined; next = queue.pop()) {
    const { plan } = next.work;
    const links = foreignKeys
      .filter(({ child }) => sharesRows(child, plan.source))
      .flatMap((key) => holders(works, key.parent).map((holder) => ({ key, ...holder })));
    for (const { key, work, leaves } of links) {
      const { child, parent } = key;
      const places = chosen.get(work);
      if (places === undefined) continue;
      const known = seen.get(work) ?? new Set();
      if (!seen.has(work)) unseen(places, known);
      seen.set(work, known);

      const referring = child.columns.map(({ name }, at) => identifier(name) + comparedAs(key, at)).join(', ');
      const where = `${inLeaves(leaves)} and (${identifiers(parent.columns.map(({ name }) => name))}) in (
        select ${referring} from ${ownRows(plan.source)} where ${joinFilters([inLeaves(child.leaves), next.where])})`;
      for (const fresh of unseen(await blame(work, findPlaces(work, [{ joins: '', where, tail: '' }])), known)) {
        places.push(fresh);
        queue.push({ work, where: atPlaces(fresh) });
      }
    }
  }
}

export function hasNoPlaces(what: string): SslrError {
  return new SslrError(`${what} needs a table on which the source role has SELECT for all columns`, {
    remedy: 'Grant that, or choose the rows by a plain where.',
  });
}
