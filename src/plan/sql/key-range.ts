import { findNamed } from '../../catalog/names.js';
import type { Shape } from '../../catalog/shape.js';
import { groupBy } from '../../lists.js';
import type { Side } from '../../pg/codes.js';
import type { Query } from '../../pg/session.js';
import type { Plan } from '../plan.js';
import { keyTokens, keyValues, tokenArrays, tokenValue, type Key } from './keys.js';
import { aliases } from './rows.js';

/** The keys above `after`, up to and including `through`. A null end is open. */
export interface KeyRange {
  after: Key | null;
  through: Key | null;
}

/** How many leading columns are the same throughout the range. */
function sharedPrefix({ after, through }: KeyRange): number {
  if (after === null || through === null) return 0;
  const differs = after.findIndex((token, at) => token !== through[at]);
  return differs < 0 ? after.length - 1 : differs;
}

/**
 * A b-tree scan stops on a row comparison only once the first column has passed it, so under a key such as
 * (tenant, id) every range would run to the end of its tenant. Hence equality for the shared columns. The plain
 * bounds on the next column add nothing, save that the planner then sees a narrow range.
 */
function between(plan: Plan, prefix: number, after: string[] | null, through: string[] | null): string {
  const columns = plan.key.map(({ alias }) => `r.${alias}`);
  const rest = (values: string[]) => `(${values.slice(prefix).join(', ')})`;
  const composite = columns.length - prefix > 1;
  const terms = columns.slice(0, prefix).map((column, at) => `${column} = ${after?.[at] ?? ''}`);
  if (after) terms.push(`${rest(columns)} > ${rest(after)}`);
  if (through) terms.push(`${rest(columns)} <= ${rest(through)}`);
  if (after && through && composite)
    terms.push(`${columns[prefix] ?? ''} between ${after[prefix] ?? ''} and ${through[prefix] ?? ''}`);
  return terms.join(' and ') || 'true';
}

export function inRange(plan: Plan, side: Side, range: KeyRange): string {
  const values = (key: Key | null) => key && keyValues(plan, side, key);
  return between(plan, sharedPrefix(range), values(range.after), values(range.through));
}

/**
 * Runs the `select` that `within` makes once for each range, in one statement. Each row carries the position of its
 * range as `part`.
 */
export function forEachRange(
  plan: Plan,
  side: Side,
  ranges: readonly KeyRange[],
  within: (where: string) => string,
): string {
  const numbered = ranges.map((range, part) => ({ ...range, part }));
  const closed = numbered.flatMap(({ after, through, part }) => (after && through ? { after, through, part } : []));
  // An open range gets a branch with its bound as a constant, or the planner would guess a third of the table and scan
  // it all.
  const branches = numbered
    .filter(({ after, through }) => after === null || through === null)
    .map((range) => `select ${range.part} as part, x.* from (${within(inRange(plan, side, range))}) x`);
  const nameOf = (end: string, alias: string) => `sslr_${end}_${alias}`;
  const names = (end: string) => plan.key.map(({ alias }) => nameOf(end, alias));
  // Cast once, outside the scan: as a filter, a cast would run for every row.
  const cast = (end: string) =>
    plan.key.map(({ alias, base }) => `${tokenValue(plan, base[side], nameOf(end, alias))} as ${nameOf(end, alias)}`);
  for (const [prefix, alike] of groupBy(closed, (range) => [sharedPrefix(range)])) {
    const parts = `'{${alike.map(({ part }) => part).join()}}'::int[]`;
    const keysAt = (end: keyof KeyRange) => alike.map((range) => range[end]);
    const arrays = [parts, ...tokenArrays(plan, keysAt('after')), ...tokenArrays(plan, keysAt('through'))];
    branches.push(`
      select sslr_part as part, x.*
      from (select sslr_part, ${[...cast('after'), ...cast('through')].join(', ')}
            from unnest(${arrays.join(', ')}) u(sslr_part, ${[...names('after'), ...names('through')].join(', ')}) offset 0) b,
           lateral (${within(between(plan, prefix, names('after'), names('through')))}) x`);
  }
  return branches.join('\nunion all ');
}

export interface Cut {
  range: KeyRange;
  /** The number of keys between two cuts. */
  step: number;
  most: number;
}

interface CutKeys {
  part: number;
  keys: Key[] | null;
}

/** Every `step`th key of each range, found by walking the key's index. */
export function cutQuery(plan: Plan, rows: { side: Side; from: string }, cuts: Cut[]): Query<CutKeys> {
  const key = aliases(plan.key);
  const names = plan.key.map(({ alias }) => `sslr_${alias}`).join(', ');
  return cuts
    .map(({ range, step, most }, part) => {
      // Without its upper bound, the search for a cut that the range does not have would go on through the table.
      const within = inRange(plan, rows.side, { after: null, through: range.through });
      const next = (where: string) =>
        `select ${key} from ${rows.from} where ${where} and ${within} order by ${key} offset ${step - 1} limit 1`;
      const tokens = keyTokens(plan).replaceAll('r.c', 'sslr_c');
      const end = range.through && `where (${names}) < (${keyValues(plan, rows.side, range.through).join(', ')})`;
      return `(
        with recursive sslr_cut(sslr_n, ${names}) as (
          select 1, * from (${next(inRange(plan, rows.side, { after: range.after, through: null }))}) x
          union all
          select sslr_n + 1, x.* from sslr_cut, lateral (${next(`(${key}) > (${names})`)}) x where sslr_n < ${most})
        select ${part} as part, json_agg(json_build_array(${tokens}) order by sslr_n) as keys from sslr_cut ${end ?? ''})`;
    })
    .join('\nunion all ');
}

/** The ranges that the keys cut `range` into. */
export function cutAt(range: KeyRange, keys: readonly Key[]): KeyRange[] {
  const starts = [range.after, ...keys];
  return [...keys, range.through].map((through, at) => ({ after: starts[at] ?? null, through }));
}

/** Whether a range of keys is cheap to read, and holds the same rows, on both sides. */
export function hasRanges(plan: Plan, shape: Shape): boolean {
  const { source, target } = plan.servers;
  const indexed = shape.indexes.some(
    ({ uniqueColumns, ordered }) => ordered && String(uniqueColumns) === String(plan.definition.key),
  );
  const sameOrder = plan.key.every(({ name, collatable, collation }) => {
    const there = findNamed(shape.columns, name);
    if (there?.collatable !== collatable || !there.notNull) return false;
    const sameLocale = collation !== null || source.locale === target.locale;
    return !collatable || (there.collation === collation && sameLocale && source.encoding === target.encoding);
  });
  return plan.keyIndex?.ordered === true && indexed && sameOrder;
}
