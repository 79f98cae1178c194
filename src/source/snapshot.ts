import { hasParts, leavesTable, ownRows, shapesQuery, type Shape } from '../catalog/shape.js';
import { typesQuery } from '../catalog/types.js';
import { SslrError, withRemedy } from '../errors.js';
import {
  hasCode,
  INSUFFICIENT_PRIVILEGE,
  UNDEFINED_COLUMN,
  UNDEFINED_SCHEMA,
  UNDEFINED_TABLE,
  UNLOGGED_REMEDY,
} from '../pg/codes.js';
import { arrayLiteral, literal, oidArray, qualified } from '../pg/quote.js';
import { firstOf, type Answers, type Query, type Session } from '../pg/session.js';
import { BEGIN_READING, setLocal, settingsStatement, type Settings } from '../pg/settings.js';
import { isMasked, type Plan } from '../plan/plan.js';
import { sourceRows } from '../plan/sql/rows.js';
import { momentQuery, timed, type TimedMoment } from './cursor.js';

/** A table's size on disk. */
export interface Extent {
  /** The number of pages of its largest partition. A slice takes the same pages of each partition. */
  pages: number;
  heapBytes: number;
  /** Its size including its long values, which are stored apart from the heap. */
  bytes: number;
  /** The table's files. When they change, its rows have moved. */
  filenodes: string;
  /** The sizes of each partition, by its oid. */
  leaves?: Record<number, Omit<Extent, 'filenodes'>> | null;
}

export interface Snapshot {
  moment: TimedMoment;
  /** By the table's label. */
  extents: Map<string, Extent>;
}

/** The error for a plan that the catalog no longer matches. The pass is then tried again with a new plan. */
export function outdated(what: string, cause?: unknown): SslrError {
  return new SslrError(`${what} while it was being read`, { remedy: 'Run again.', transient: true, cause });
}

/** Gives a row for each table, in their order. It waits for a table that DDL has locked. */
export function extentsQuery(plans: readonly Plan[]): Query<Extent> {
  return `
    select (coalesce(max(heap), 0) / current_setting('block_size')::int)::float8 as pages,
           coalesce(sum(heap), 0)::float8 as "heapBytes", coalesce(sum(heap + toast), 0)::float8 as bytes,
           coalesce(string_agg(filenode, ',' order by oid), '') as filenodes,
           json_object_agg(oid, json_build_object('pages', heap / current_setting('block_size')::int, 'heapBytes', heap,
             'bytes', heap + toast)) filter (where oid is not null) as leaves
    from ${leavesTable(plans.map(({ source }) => source))}
    left join lateral (
      select oid, pg_relation_size(oid) as heap, coalesce(pg_relation_size(reltoastrelid), 0) as toast,
             pg_relation_filenode(oid)::text as filenode
      from pg_class where oid = any (leaves::oid[])) l on true
    group by n order by n`;
}

/**
 * A TRUNCATE or a rewrite that commits after a snapshot makes a table look empty to it, and a rename makes a name
 * lead to another table. This finds either, in any relation that the transaction has read. An index is
 * left out: the planner locks one that was built after the snapshot, and uses it only where that is safe.
 */
export function intactQuery(plans: readonly Plan[]): Query<{ intact: boolean }> {
  const namedLeaves = ({ leaves }: Shape) => leaves.flatMap(({ oid, name }) => (name ? { oid, ...name } : []));
  const named = plans.flatMap(({ source }) => [source, ...namedLeaves(source)]);
  return `
    select not exists (
      select from pg_locks l, lateral (select (select relfilenode from pg_class where oid = l.relation) as seen offset 0) c
      where l.pid = pg_backend_pid() and l.locktype = 'relation' and l.relation >= 16384
        and seen is distinct from 0 and seen is distinct from pg_relation_filenode(l.relation)
        and pg_index_has_property(l.relation, 'index_scan') is null)
    and not exists (
      select from unnest(${arrayLiteral(named.map(qualified))}, ${oidArray(named)}) t(name, oid)
      where to_regclass(name)::oid is distinct from oid) as intact`;
}

export function refuseUnlessIntact(answers: Answers, query: Query<{ intact: boolean }>): void {
  if (!firstOf(answers(query)).intact) throw outdated('A table on the source was truncated, rewritten or replaced');
}

/** The parts of a shape that a plan relies on. Indexes and files may come and go. */
function reliedOn({ oid, columns, leaves, rowSecurity, populated }: Shape): unknown {
  // A rewrite moves a stored default into the rows, and changes no value.
  const withoutDefaults = columns.map((column) => ({ ...column, storedDefault: null }));
  return [oid, withoutDefaults, leaves.map((leaf) => [leaf.oid, leaf.attachment, leaf.name]), rowSecurity, populated];
}

function canLock({ source, servers }: Plan): boolean {
  // In PostgreSQL 12, LOCK asks for a grant on each partition, which reading through the parent does not.
  return source.readable && (hasParts(source) ? servers.source.version >= 130000 : source.kind === 'r');
}

function asPlanned(plans: readonly Plan[], found: readonly Shape[]): boolean {
  const text = (shapes: readonly Shape[]) => JSON.stringify(shapes.toSorted((a, b) => a.oid - b.oid).map(reliedOn));
  return text(found) === text(plans.map(({ source }) => source));
}

/** A snapshot that another session exported. `at` is when it was taken, if that was not just now. */
export interface ImportedSnapshot {
  id: string;
  at?: number;
}

interface SnapshotRequest {
  plans: readonly Plan[];
  settings: Settings & { search_path: string };
  imported?: ImportedSnapshot;
}

/** Locks the tables, takes a snapshot, and checks that the plans hold in it: all in one round trip. */
export async function takeSnapshot(session: Session, request: SnapshotRequest): Promise<Snapshot> {
  const { plans, settings, imported } = request;
  const lockable = plans.filter(canLock).map(({ source }) => ownRows(source));
  const moment = momentQuery(firstOf(plans).servers.source);
  const shapes = shapesQuery(plans.map(({ source }) => source));
  const planned = [...new Set(plans.flatMap((plan) => plan.types))].sort((a, b) => a.oid - b.oid);
  const types = typesQuery(planned.map(({ oid }) => oid));
  const extents = extentsQuery(plans);
  const intact = intactQuery(plans);
  const at = imported?.at ?? performance.now();
  const statements = [
    BEGIN_READING,
    // Waiting in the lock's queue would count as the source's time.
    ...(lockable.length > 0 ? [`lock ${lockable.join(', ')} in access share mode nowait`] : []),
    ...(imported === undefined ? [] : [`set transaction snapshot ${literal(imported.id)}`]),
    settingsStatement('source', { ...settings, search_path: 'pg_catalog' }),
    moment,
    shapes,
    ...(planned.length > 0 ? [types] : []),
    extents,
    setLocal({ search_path: settings.search_path }),
    // This locks what LOCK does not: the indexes, and whatever a filter or a view reads. It also has the server check
    // the filters and masks.
    ...plans.map((plan) => `select r.* from ${sourceRows(plan)} limit 0`),
    intact,
  ];
  const answers = await session.batch(statements).catch(async (error: unknown) => {
    if (!hasCode(error, UNDEFINED_COLUMN)) throw error;
    // The batch names the planned columns before its shapes can be looked at, so this may be DDL and no bad filter.
    const now = await session.batch(['rollback', BEGIN_READING, settingsStatement('source'), shapes, 'commit']);
    throw asPlanned(plans, now(shapes)) ? error : outdated("The table's definition changed", error);
  });
  session.pid = firstOf(answers(moment)).pid;
  refuseUnlessIntact(answers, intact);
  if (!asPlanned(plans, answers(shapes)) || JSON.stringify(answers(types)) !== JSON.stringify(planned)) {
    throw outdated("The table's definition changed");
  }
  return {
    moment: timed(firstOf(answers(moment)), at),
    extents: new Map(answers(extents).map((extent, n) => [firstOf(plans.slice(n)).label, extent])),
  };
}

/** Says why a snapshot could not be taken. Filters and masks are first parsed then, so it names whose SQL is wrong. */
export function explainFailure(plans: readonly Plan[], error: unknown): unknown {
  const runsUserSql = plans.some(({ needsSourceTimeZone }) => needsSourceTimeZone);
  if (hasCode(error, UNDEFINED_TABLE, UNDEFINED_SCHEMA) && !runsUserSql)
    return outdated('The table was dropped or renamed', error);
  const labels = (which: readonly Plan[]) => which.map(({ label }) => label).join(' or ');
  const [filtered, masked] = [labels(plans.filter(({ filter }) => filter !== '')), labels(plans.filter(isMasked))];
  const suspects = [
    filtered &&
      `the filter of ${filtered} in "filteredTables"${plans.some(({ definition }) => definition.inherited) ? ' or "references"' : ''}`,
    masked && `the rules for ${masked} in "dataRules"`,
  ].filter(Boolean);
  if (suspects.length === 0 || !hasCode(error, '42', '22', '0A', UNDEFINED_SCHEMA)) return error;
  if (error.code === INSUFFICIENT_PRIVILEGE || error.remedy === UNLOGGED_REMEDY) return error;
  return withRemedy(error, `Correct ${suspects.join(', or ')}.`);
}
