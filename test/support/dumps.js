import path from 'node:path';
import { mustRun } from './process.js';

const QUERIES = [
  `select table_schema, table_name, column_name, data_type, is_nullable, column_default, is_identity, generation_expression
   from information_schema.columns where table_schema !~ '^(pg_|information_schema)'`,
  `select schemaname, tablename, indexdef from pg_indexes where schemaname !~ '^pg_'`,
  `select conrelid::regclass::text, conname, pg_get_constraintdef(oid) from pg_constraint
   where contype <> 'n' and connamespace::regnamespace::text !~ '^(pg_|information_schema)'`,
  `select pg_get_triggerdef(oid), tgenabled from pg_trigger where not tgisinternal`,
  `select relname, relkind, reloptions from pg_class where relnamespace::regnamespace::text !~ '^(pg_|information_schema)'`,
];

/** A schema as sorted lines, without sslr's state. It serves across versions, where one pg_dump cannot read both. */
export async function outlineOf(session) {
  const lines = [];
  for (const query of QUERIES) lines.push(...(await session.column(`select x::text from (${query}) x`)));
  return lines.filter((line) => !line.includes('__sslr_state')).sort();
}

/** What the pg_dump in `bin` makes of a database's schema, without sslr's state. */
export async function dumpOf(bin, url) {
  const { stdout } = await mustRun(path.join(bin, 'pg_dump'), ['--schema-only', '-T', '__sslr_state', url]);
  return stdout.replace(/^\\(un)?restrict .*$/gm, '');
}
