// Where a pull takes every table of every schema, it also replaces the views, functions and types, as pgsync does.
import { show } from '../../catalog/names.js';
import { RELATIONS_QUERY } from '../../catalog/relations.js';
import type { Server } from '../../catalog/server.js';
import type { Run } from '../../engine/run.js';
import type { QualifiedName } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import { dumpReplacement } from '../dump/dump-tools.js';
import { parseScript, skeleton } from '../dump/script.js';
import type { PullOptions } from './options.js';

export function takesWholeSchema({ schemas, names, tables, groups }: PullOptions): boolean {
  return String(schemas) === '*' && (names ?? tables ?? groups) === undefined;
}

interface WholeSchema {
  script: string;
  /** These drop what may depend on the tables, and then what the tables may have depended on. Any may be refused. */
  drops: string[];
}

/** Dumps all but the tables that are not among `made`, and the views that are `excluded`. */
export async function dumpWhole(
  run: Run,
  source: Server,
  made: readonly QualifiedName[],
  excluded: ReadonlySet<string>,
): Promise<WholeSchema> {
  const labels = new Set(made.map(show));
  const relations = await run.ask('source', RELATIONS_QUERY);
  const tables = relations.filter((each) => !labels.has(show(each)) && (each.stored || excluded.has(show(each))));
  const unusable = await run.ask<{ name: string }>(
    'source',
    `select nspname as name from pg_namespace where not has_schema_privilege(oid, 'usage')`,
  );
  const script = await dumpReplacement(run, source, { schemas: unusable.map(({ name }) => name), tables });
  // Tables are dropped together, with all that belongs to them. Schemas and extensions hold more than the dump knows.
  const isDrop = (sql: string) =>
    /^(DROP (?!TABLE|INDEX|SCHEMA|EXTENSION|SERVER|USER MAPPING|FOREIGN DATA)|CREATE OR REPLACE VIEW)/.test(
      skeleton(sql),
    );
  return { script, drops: firstOf(parseScript(script)).statements.filter(isDrop) };
}
