import { fold, foldedName, parseParts, show } from '../../catalog/names.js';
import { SslrError } from '../../errors.js';
import { arrayLiteral, identifier, literal, qualified, type QualifiedName } from '../../pg/quote.js';
import type { Query } from '../../pg/session.js';
import { RECORD_NAMES, type Records } from './records.js';
import { STATE_VERSION, type State, type StateTable } from './state.js';

/** The state table's columns besides `table_name`. The Go tool's table gains these, and keeps its own. */
const COLUMNS = {
  version: 'integer',
  revision: 'bigint',
  source_table: 'text',
  phase: 'text',
  row_count: 'bigint',
  synced_at: 'timestamptz',
  updates_at: 'timestamptz',
  deletes_at: 'timestamptz',
  error: 'text',
  snapshot: 'text',
  detail: 'jsonb',
};

export interface States {
  /** By the target table's label. */
  tables: Map<string, State>;
  /** The filter of each table that the Go tool has filled. */
  fromGo: Map<string, string>;
  records: Records;
}

export function isReady({ columns }: StateTable): boolean {
  return Object.keys(COLUMNS).every((name) => columns?.includes(name));
}

/**
 * A name without a schema is found as the Go tool found it, on the role's search path; so this must run before the
 * transaction's settings are made.
 */
export function locateQuery(setting: string): Query<StateTable> {
  const { schema, name } = foldedName(setting);
  // This does without to_regclass, which fails on a schema that the role may not use. Even `public` can be one.
  const byFullName = `(select t.oid from pg_catalog.pg_class t join pg_catalog.pg_namespace s on s.oid = t.relnamespace
    where s.nspname = ${literal(schema)} and t.relname = ${literal(name)})`;
  const bare = parseParts(setting).length === 1;
  return `
    select coalesce(n.nspname, ${bare ? 'pg_catalog.current_schema(), ' : ''}${literal(schema)}) as schema,
           ${literal(name)} as name,
           (select pg_catalog.json_agg(attname) from pg_catalog.pg_attribute where attrelid = c.oid) as columns
    from (select) one
    left join pg_catalog.pg_class c on c.oid = coalesce(${bare ? `pg_catalog.to_regclass(${literal(identifier(name))}), ` : ''}${byFullName})
    left join pg_catalog.pg_namespace n on n.oid = c.relnamespace`;
}

export function createStatements(table: StateTable): string[] {
  const columns = Object.entries(COLUMNS).map(([name, type]) => `${name} ${type}`);
  if (table.columns === null)
    return [`create table ${qualified(table)} (table_name text primary key, ${columns.join(', ')})`];
  if (isReady(table)) return [];
  return [`alter table ${qualified(table)} ${columns.map((column) => `add if not exists ${column}`).join(', ')}`];
}

interface StoredRow extends Pick<State, 'revision' | 'phase' | 'error' | 'snapshot' | 'detail'> {
  table_name: string;
  version?: number | null;
  source_table: string;
  row_count: number | null;
  synced_at: string | null;
  updates_at: string | null;
  deletes_at: string | null;
  /** The Go tool's columns. */
  last_seen_xmin?: number | null;
  where_clause?: string | null;
}

/** Reads rows as JSON, so that any version's columns will do. */
export function statesQuery(table: StateTable, labels?: readonly string[]): Query<{ row: StoredRow; now: string }> {
  if (table.columns === null) return 'select where false';
  if (!table.columns.includes('table_name')) {
    throw new SslrError(`${show(table)} on the target is not a state table of sslr`, {
      remedy: 'Name another in "stateTable".',
    });
  }
  // The record of what is hidden can be large, and only a survey needs it.
  const names = labels && [...labels, RECORD_NAMES.cutover, RECORD_NAMES.wayBack, RECORD_NAMES.largeObjects];
  const where = names ? `where table_name = any (${arrayLiteral(names)})` : '';
  return `select to_jsonb(s) as row, to_jsonb(clock_timestamp()) as now from ${qualified(table)} s ${where}`;
}

/** The Go tool spelled a table as its config did, and left the rest to SQL. */
function goLabel(spelling: string): string {
  const dot = spelling.indexOf('.');
  const part = (text: string) => fold({ text: text.replace(/^"(.*)"$/, '$1'), quoted: text.startsWith('"') });
  return show({ schema: dot < 0 ? 'public' : part(spelling.slice(0, dot)), name: part(spelling.slice(dot + 1)) });
}

export function parseStates(rows: readonly { row: StoredRow; now: string }[]): States {
  const states: States = { tables: new Map(), fromGo: new Map(), records: {} };
  for (const { row, now } of rows) {
    for (const [key, name] of Object.entries(RECORD_NAMES))
      if (row.table_name === name) Object.assign(states.records, { [key]: row.detail });
    if ((row.last_seen_xmin ?? row.where_clause ?? null) !== null)
      states.fromGo.set(goLabel(row.table_name), row.where_clause ?? '');
    if (row.version === undefined || row.version === null) continue;
    if (row.version > STATE_VERSION) {
      const message = `The target's state has format version ${row.version}, and this sslr knows only up to ${STATE_VERSION}`;
      throw new SslrError(message, { remedy: 'A newer sslr wrote it. Upgrade this one.' });
    }
    const age = (time: string | null) => (time === null ? Infinity : Date.parse(now) - Date.parse(time));
    // After the target's clock is set back, a pass that seems to lie in the future must not hold off the next.
    const idle = (time: string | null) => (age(time) < 0 ? Infinity : age(time));
    states.tables.set(row.table_name, {
      revision: row.revision,
      sourceLabel: row.source_table,
      phase: row.phase,
      rows: row.row_count,
      syncedAt: row.synced_at && new Date(row.synced_at).toISOString(),
      lagSeconds: row.synced_at === null ? null : Math.max(0, age(row.synced_at)) / 1000,
      error: row.error,
      snapshot: row.snapshot,
      idleMs: { updates: idle(row.updates_at), deletes: idle(row.deletes_at) },
      detail: row.detail,
      readAt: Date.parse(now),
    });
  }
  return states;
}

export interface TableError {
  label: string;
  target: QualifiedName;
  message: string;
}

/** Leaves errors for `status` to show. It moves no revision, so it cannot fail a job that holds the table. */
export function recordErrors(table: QualifiedName, faults: readonly TableError[]): string {
  const rows = faults.map(
    ({ target, label, message }) => `(${[show(target), label, message].map(literal).join(', ')})`,
  );
  return `
    insert into ${qualified(table)} (table_name, source_table, error, version, revision, phase)
    select distinct on (name) *, ${STATE_VERSION}, 0, 'failed' from (values ${rows.join(', ')}) f(name, label, error)
    on conflict (table_name) do update set error = excluded.error, phase = excluded.phase, version = excluded.version,
      source_table = excluded.source_table, revision = coalesce(${identifier(table.name)}.revision, 0)`;
}

/** Notes which tables the source has dropped, and which are back. One that was never synced has nothing to keep. */
export function markDropped(table: StateTable, { gone, back }: Record<'gone' | 'back', string[]>): string[] {
  const among = (labels: string[]) => `table_name = any (${arrayLiteral(labels)})`;
  return [
    `update ${qualified(table)} set detail = detail - 'dropped' where ${among(back)}`,
    `update ${qualified(table)} set detail = detail || '{"dropped": true}', error = null,
       phase = case phase when 'failed' then 'waiting' else phase end,
       version = case when detail is not null then version end
     where ${among(gone)}`,
    // A row without a version is no state. It stays if it is the Go tool's.
    `delete from ${qualified(table)} s where ${among(gone)} and version is null and to_jsonb(s) ->> 'last_seen_xmin' is null`,
  ];
}
