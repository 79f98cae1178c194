// A server refuses some statements for want of a privilege before it looks whether their object exists. Where a
// privileged role has made that object already, the refusal means nothing.
import { literal } from '../../pg/quote.js';
import type { RestoreStep } from './steps.js';

/** By a dump's name for the kind of object: its catalog, and the prefix of that catalog's columns. */
const UNQUALIFIED: Record<string, [string, string] | undefined> = {
  'ACCESS METHOD': ['pg_am', 'am'],
  'EVENT TRIGGER': ['pg_event_trigger', 'evt'],
  'FOREIGN DATA WRAPPER': ['pg_foreign_data_wrapper', 'fdw'],
  'PROCEDURAL LANGUAGE': ['pg_language', 'lan'],
  PUBLICATION: ['pg_publication', 'pub'],
  SCHEMA: ['pg_namespace', 'nsp'],
  SERVER: ['pg_foreign_server', 'srv'],
};

const IN_A_SCHEMA: typeof UNQUALIFIED = {
  'OPERATOR CLASS': ['pg_opclass', 'opc'],
  'OPERATOR FAMILY': ['pg_opfamily', 'opf'],
  'SHELL TYPE': ['pg_type', 'typ'],
  'TEXT SEARCH PARSER': ['pg_ts_parser', 'prs'],
  'TEXT SEARCH TEMPLATE': ['pg_ts_template', 'tmpl'],
  AGGREGATE: ['pg_proc', 'pro'],
  FUNCTION: ['pg_proc', 'pro'],
  PROCEDURE: ['pg_proc', 'pro'],
  TABLE: ['pg_class', 'rel'],
  TYPE: ['pg_type', 'typ'],
  VIEW: ['pg_class', 'rel'],
};

/** A query that has a row if the target has an object of this name. Whether it is the same is for the drift to say. */
export function presenceQuery({ type, schema, tag }: NonNullable<RestoreStep['entry']>): string {
  const [, from, to] = (type === 'CAST' ? /^CAST \((.*) AS (.*)\)$/s.exec(tag) : null) ?? [];
  if (from && to)
    return `select from pg_cast where castsource = to_regtype(${literal(from)}) and casttarget = to_regtype(${literal(to)})`;
  const [catalog, prefix] = UNQUALIFIED[type] ?? IN_A_SCHEMA[type] ?? [];
  if (catalog === undefined) return 'select where false';
  // A function's tag goes on with its arguments.
  const isNamed = `(${prefix}name = ${literal(tag)} or starts_with(${literal(tag)}, ${prefix}name || '('))`;
  const inSchema = `${prefix}namespace = (select oid from pg_namespace where nspname = ${literal(schema)})`;
  return `select from ${catalog} where ${isNamed} and ${type in IN_A_SCHEMA ? inSchema : 'true'}`;
}
