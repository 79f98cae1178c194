// An extension may keep the user's data in tables of its own, as pg_partman and PostGIS do. It tells pg_dump which rows
// these are, and a cutover carries the same ones. It does so at the switch, as they may set jobs going.
import type { Ask } from '../../catalog/features.js';
import { findNamed, includesName, namesOf, show, showPart } from '../../catalog/names.js';
import type { Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import { SslrError } from '../../errors.js';
import { groupBy } from '../../lists.js';
import type { Side } from '../../pg/codes.js';
import { arrayLiteral, identifier, identifiers, qualified, type QualifiedName } from '../../pg/quote.js';
import type { Query } from '../../pg/session.js';
import { matchesName } from '../../plan/selection.js';
import { inOneStatement } from '../../target/constraints/statement.js';
import type { Transaction } from '../../target/transaction.js';
import { askOf } from '../schema/scope.js';

export interface ExtensionTable extends QualifiedName {
  extension: string;
  /** A WHERE clause for the user's rows, or nothing if all are. */
  condition: string;
  columns: { name: string; type: string }[];
  bytes: number;
  readable: boolean;
}

/** A table that both sides have, with the columns that both have. */
export type ExtensionPair = Record<Side, ExtensionTable>;

/** Each row is the JSON of its values as texts. */
export type ExtensionRows = string[];

/** The rows are held in memory, and read in the pause. */
const MOST_ROWS = 100_000;

// The catalog of TimescaleDB describes one server's own chunks.
const TABLES_QUERY: Query<ExtensionTable> = `
  select extname as extension, nspname as schema, relname as name, coalesce(condition, '') as condition,
         pg_relation_size(c.oid)::float8 as bytes,
         has_schema_privilege(n.oid, 'usage') and has_table_privilege(c.oid, 'select') and not row_security_active(c.oid) as readable,
         (select coalesce(json_agg(json_build_object('name', attname, 'type', format_type(atttypid, atttypmod)) order by attnum), '[]')
          from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped and attgenerated = '') as columns
  from pg_extension, unnest(extconfig, extcondition) config(oid, condition)
  join pg_class c on c.oid = config.oid join pg_namespace n on n.oid = relnamespace
  where relkind = 'r' and extname <> 'timescaledb' order by 1, 3`;

function rowsQuery(table: ExtensionTable): Query<{ row: string }> {
  const values = table.columns.map(({ name }) => `${identifier(name)}::text`);
  return `select to_json(array[${values.join(', ')}]::text[])::text collate "C" as row
    from (select * from only ${qualified(table)} ${table.condition}
    ) t order by 1 limit ${MOST_ROWS + 1}`;
}

async function readRows(ask: Ask, table: ExtensionTable): Promise<ExtensionRows> {
  return (await ask(rowsQuery(table))).map(({ row }) => row);
}

export async function readExtensionRows(run: Run, pairs: readonly ExtensionPair[]): Promise<ExtensionRows[]> {
  const rows: ExtensionRows[] = [];
  for (const { source } of pairs) rows.push(await readRows(askOf(run, 'source'), source));
  const crowded = pairs.find((_, n) => (rows[n]?.length ?? 0) > MOST_ROWS);
  if (crowded === undefined) return rows;
  throw new SslrError(
    `${show(crowded.source)} of the extension ${crowded.source.extension} has more rows than a pause can carry`,
    {
      remedy: 'Name it in "tables", so that it is synced, or in "exclude".',
    },
  );
}

/** Pairs the tables that no sync covers. `omissions` name those whose rows cannot be carried. */
export async function pairExtensionTables(
  run: Run,
  { plans, servers }: Survey,
): Promise<{ pairs: ExtensionPair[]; omissions: string[] }> {
  const isCovered = (table: ExtensionTable) =>
    plans.some(({ label }) => label === show(table)) || run.config.exclude.some((text) => matchesName(text, table));
  const sources = (await run.ask('source', TABLES_QUERY)).filter((table) => !isCovered(table));
  const targets = sources.length > 0 ? await run.ask('target', TABLES_QUERY) : [];
  const [pairs, omissions] = [[] as ExtensionPair[], [] as string[]];
  for (const source of sources) {
    const target = targets.find(({ extension, name }) => extension === source.extension && name === source.name);
    const subject = `${show(source)} of the extension ${source.extension}`;
    if (!source.readable) {
      if (source.bytes > 0)
        omissions.push(
          `${subject} may hold rows, and the source role may not read them all (GRANT SELECT ON ${show(source)} TO ${showPart(servers.source.role)}, or put it in "exclude")`,
        );
    } else if (target === undefined) {
      if ((await readRows(askOf(run, 'source'), source)).length > 0)
        omissions.push(`${subject} has rows, and the target has no such table`);
    } else {
      if (source.extension === 'pg_cron' && source.name === 'job' && source.bytes > 0)
        run.warn(
          null,
          "pg_cron's jobs are carried over as they are, with the host, port and database that they connect to. Check those in cron.job afterwards",
        );
      // The two may have different versions of the extension.
      const shared = source.columns.filter(({ name }) => includesName(target.columns, name));
      const columns = shared.flatMap(({ name }) => findNamed(target.columns, name) ?? []);
      pairs.push({ source: { ...source, columns: shared }, target: { ...target, columns } });
    }
  }
  return { pairs, omissions };
}

function insertion({ columns, ...table }: ExtensionTable, rows: ExtensionRows): string {
  const values = columns.map(({ type }, at) => `(sslr_row ->> ${at})::${type}`);
  return `insert into ${qualified(table)} (${identifiers(namesOf(columns))}) overriding system value
    select ${values.join(', ')} from unnest(${arrayLiteral(rows, 'json')}) sslr_row returning 1`;
}

/**
 * Gives the statements that make the target's rows those of the source. An extension's tables may refer to each other,
 * so where a row must go, all of its rows are replaced.
 */
export async function extensionStatements(
  tx: Transaction,
  pairs: readonly ExtensionPair[],
  wanted: readonly ExtensionRows[],
): Promise<string[]> {
  const tables = [];
  for (const [n, { target }] of pairs.entries()) {
    const rows = wanted[n] ?? [];
    // An empty table needs no privilege.
    const isEmpty = target.bytes === 0 || (!target.readable && rows.length === 0);
    tables.push({
      target,
      rows,
      found: new Set(isEmpty ? [] : await readRows((query) => tx.session.rows(query), target)),
    });
  }
  return [...groupBy(tables, ({ target }) => [target.extension]).values()].flatMap((ofOne) => {
    const mustReplace = ofOne.some(({ rows, found }) => rows.filter((row) => found.has(row)).length !== found.size);
    const removals = ofOne.flatMap(({ target, found }) =>
      mustReplace && found.size > 0 ? `delete from only ${qualified(target)} ${target.condition}\n returning 1` : [],
    );
    const insertions = ofOne.flatMap(({ target, rows, found }) => {
      const lacking = mustReplace ? rows : rows.filter((row) => !found.has(row));
      return lacking.length > 0 ? insertion(target, lacking) : [];
    });
    return [removals, insertions].flatMap((steps) => (steps.length > 0 ? inOneStatement(steps) : []));
  });
}
