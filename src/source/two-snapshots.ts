// Finds what has changed in a table between two snapshots that are both still open. A version of a row keeps its ctid
// for as long as an open snapshot sees it, so the changes are the ctids that only one of the two sees.
import { batches } from '../lists.js';
import { firstOf, type Query } from '../pg/session.js';
import type { Plan } from '../plan/plan.js';
import { addDigests, keyDigestOf, NO_ROWS, type Digest } from '../plan/sql/digest.js';
import { keyTokens, type Key } from '../plan/sql/keys.js';
import { sourceRows } from '../plan/sql/rows.js';
import { ctidsOf, isAtCtids } from '../plan/sql/table-range.js';
import { changedSince } from './cursor.js';
import type { SourceTable } from './table.js';
import { walk } from './walk.js';

/** With more changed rows than this, their ctids are not kept. */
const MOST_CTIDS = 500_000;
const CTIDS_IN_A_STATEMENT = 10_000;
const PAGES_IN_A_STATEMENT = 2000;
/** No page of the usual size holds more rows, and larger pages hold more in proportion. */
const ROWS_IN_A_PAGE = `291 * current_setting('block_size')::int / 8192 + 4`;

/** The pages of a table that may have changed. Without a list, any may have. */
export type Pages = readonly number[] | undefined;

/** Versions of rows, as one of the snapshots sees them. `keys` is empty for a table without a key. */
export interface Versions {
  ctids: string[];
  keys: Key[];
  digest: Digest;
}

interface Found {
  count: number;
  ctids: string | null;
}

function splitCtids(ctids: string | null): string[] {
  return ctids?.match(/\(.*?\)/g) ?? [];
}

/** SQL that holds for the rows `r` of the page with the number `page`. Ranges of ctids came with PostgreSQL 14. */
function isOnPage({ servers }: Plan): string {
  const ctid = (page: string, line: string) => `('(' || ${page} || ',' || ${line} || ')')::tid`;
  return servers.source.version >= 140000
    ? `r.tid >= ${ctid('page', '0')} and r.tid < ${ctid('page + 1', '0')}`
    : `r.tid = any (array(select ${ctid('page', 'line')} from generate_series(1, ${ROWS_IN_A_PAGE}) line))`;
}

/** Counts the rows on the pages, and finds those that meet the condition, unless they are too many. */
async function search(
  table: SourceTable,
  pages: Pages,
  condition: string,
): Promise<{ count: number; ctids?: string[] }> {
  const { plan, reader } = table;
  const rows = sourceRows(plan, 'xmax as ended');
  const select = `select count(*)::float8 as count, ${ctidsOf(plan)} filter (where ${condition}) as ctids`;
  async function* slices(): AsyncGenerator<Found[]> {
    for (const batch of batches(pages ?? [], PAGES_IN_A_STATEMENT)) {
      const onPage = `select r.tid, r.xid, r.ended from ${rows} where ${isOnPage(plan)} offset 0`;
      yield reader.rows<Found>(
        `${select} from unnest('{${batch.join()}}'::int8[]) page, lateral (${onPage}) r`,
        'limited',
      );
    }
    if (pages !== undefined) return;
    for await (const slice of walk<Found>(table, (where) => `${select} from ${rows} where ${where}`)) yield slice.rows;
  }
  let [count, ctids] = [0, [] as string[]];
  for await (const slice of slices()) {
    count += firstOf(slice).count;
    ctids = ctids.concat(splitCtids(firstOf(slice).ctids));
    if (ctids.length > MOST_CTIDS) return { count };
  }
  return { count, ctids };
}

function rowsAt({ plan }: SourceTable, ctids: readonly string[]): string {
  return `${sourceRows(plan)} where ${isAtCtids('r.tid', ctids.join(''))}`;
}

/** Those of the ctids at which the table's snapshot sees no row. */
async function unseenBy(table: SourceTable, ctids: readonly string[]): Promise<string[]> {
  const seen = new Set<string>();
  for (const batch of batches(ctids, CTIDS_IN_A_STATEMENT)) {
    const query: Query<Pick<Found, 'ctids'>> = `select ${ctidsOf(table.plan)} as ctids from ${rowsAt(table, batch)}`;
    for (const ctid of splitCtids(firstOf(await table.reader.rows(query, 'limited')).ctids)) seen.add(ctid);
  }
  return ctids.filter((ctid) => !seen.has(ctid));
}

async function describe(table: SourceTable, ctids: string[]): Promise<Versions> {
  const { plan, reader } = table;
  const keyList = plan.key.length > 0 ? `json_agg(json_build_array(${keyTokens(plan)}))` : 'null';
  const versions: Versions = { ctids, keys: [], digest: NO_ROWS };
  for (const batch of batches(ctids, CTIDS_IN_A_STATEMENT)) {
    const query: Query<Digest & { keys: Key[] | null }> =
      `select ${keyDigestOf(plan)}, ${keyList} as keys from ${rowsAt(table, batch)}`;
    const { keys, ...digest } = firstOf(await reader.rows(query, 'limited'));
    versions.keys.push(...(keys ?? []));
    versions.digest = addDigests(versions.digest, digest);
  }
  return versions;
}

/**
 * Gives the versions of rows that only the new snapshot sees, and those that only the old one does. It gives undefined
 * if they are too many, or do not account for the number of rows that each snapshot sees.
 */
export async function compareSnapshots(
  before: SourceTable,
  now: SourceTable,
  pages: Pages,
): Promise<Record<'added' | 'removed', Versions> | undefined> {
  const since = (xid?: string) => changedSince(before.reader.moment.snapshot, now.reader.moment.snapshot, xid);
  const [fresh, ended] = await Promise.all([search(now, pages, since()), search(before, pages, since('r.ended'))]);
  if (!fresh.ctids || !ended.ctids) return undefined;
  const added = await unseenBy(before, fresh.ctids);
  const expected = ended.count + added.length - fresh.count;
  let removed = await unseenBy(now, ended.ctids);
  if (removed.length < expected) {
    // Where several transactions have held a row at once, its xmax names their group, and has no age.
    const { ctids = [] } = await search(before, pages, `not r.ended = '0'::xid`);
    removed = await unseenBy(now, ctids);
  }
  if (removed.length !== expected) return undefined;
  return { added: await describe(now, added), removed: await describe(before, removed) };
}
