// Every write clears its page's bit in the visibility map, and no vacuum sets it again while a snapshot that does not
// see the write is open. So for as long as a snapshot is held, the map names every page that has been written since.
import type { Ask } from '../../catalog/features.js';
import { firstOf, type Query } from '../../pg/session.js';
import type { Pages } from '../../source/two-snapshots.js';

/** Gives a table's pages that are not all-visible, or undefined if reading all pages would serve as well. */
export type VisibilityMap = (table: { oid: number }) => Promise<Pages>;

const MOST_PAGES = 1_000_000;

/** A table with fewer pages than this is read through the map whatever share of them it names. */
const FEW_PAGES = 128;

const FUNCTION_QUERY: Query<{ name: string }> = `
  select format('%s.%I', pronamespace::regnamespace, proname) as name
  from pg_extension e join pg_depend d on d.refobjid = e.oid and d.deptype = 'e' and d.classid = 'pg_proc'::regclass
  join pg_proc p on p.oid = d.objid
  where extname = 'pg_visibility' and proname = 'pg_visibility_map' and pronargs = 1
    and has_function_privilege(p.oid, 'execute') and has_schema_privilege(pronamespace, 'usage')`;

/** Gives the map, if the role that `ask` speaks for may read it. */
export async function findVisibilityMap(ask: Ask): Promise<VisibilityMap | undefined> {
  const [found] = await ask(FUNCTION_QUERY);
  if (found === undefined) return undefined;
  return async ({ oid }) => {
    const table = `${oid}::oid::regclass`;
    const half = `pg_relation_size(${table}) / current_setting('block_size')::int / 2`;
    const { pages } = firstOf(
      await ask<{ pages: number[] | null }>(`
        select case when count(*) <= least(greatest(${half}, ${FEW_PAGES}), ${MOST_PAGES})
                 then coalesce(json_agg(blkno), '[]') end as pages
        from (select blkno from ${found.name}(${table}) where not all_visible limit ${MOST_PAGES + 1}) written`),
    );
    return pages ?? undefined;
  };
}
