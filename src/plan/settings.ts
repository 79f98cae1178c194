import { groupBy } from '../lists.js';
import type { Side } from '../pg/codes.js';
import { identifiers } from '../pg/quote.js';
import type { Settings } from '../pg/settings.js';
import type { Plan } from './plan.js';

/** The settings that must be alike on both sides while these tables are read. */
export function sharedSettings(plans: readonly Plan[], side: Side = 'source'): Settings & { search_path: string } {
  const source = plans[0]?.servers.source;
  const paths = [plans[0]?.servers[side].searchPath ?? [], source?.searchPath ?? []];
  // The target's triggers expect its own path first. But a value of a type such as regclass is spelled by the source's.
  const spellsNames = plans.some(({ columns }) => columns.some(({ rawType }) => rawType.startsWith('reg')));
  const path = new Set((spellsNames ? paths.toReversed() : paths).flat());
  // A path that leaves pg_catalog out has it searched first, so nothing can shadow the functions that sslr calls.
  path.delete('pg_catalog');
  return {
    search_path: identifiers([...path]),
    TimeZone: source && plans.some(({ needsSourceTimeZone }) => needsSourceTimeZone) ? source.timeZone : 'UTC',
  };
}

/** Splits items into groups whose tables can share a transaction, which has one time zone. */
export function byTimeZone<T>(items: readonly T[], planOf: (item: T) => Plan): T[][] {
  return [...groupBy(items, (item) => [planOf(item).needsSourceTimeZone]).values()];
}
