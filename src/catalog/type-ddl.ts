import { SslrError } from '../errors.js';
import { identifier, literal } from '../pg/quote.js';
import { collateClause } from './collations.js';
import { clip, includesName, showPart } from './names.js';
import type { Attribute, Respell, TypeDefinition } from './types.js';

/** A statement for the target, with a description for the user. */
export interface Ddl {
  sql: string;
  description: string;
  /** The statement changes what the target's readers see, so it needs `resyncOnSchemaChange`. */
  alters?: boolean;
  /** The statement gives an enum's label a new name, and so changes the rows that have it. */
  renamesLabel?: boolean;
  /** What to do if the target refuses the statement. */
  remedy?: string;
}

export function createSchema(schema: string): Ddl {
  return { sql: `create schema ${identifier(schema)}`, description: `create schema ${schema}` };
}

/** The SQL for a remedy. It creates the schema if the target lacks it, lets `role` use it, and then runs `sql`. */
export function inSchema(schema: string, role: string, sql: string): string {
  if (schema === 'pg_catalog') return `${sql};`;
  return `create schema if not exists ${schema}; grant usage on schema ${schema} to ${showPart(role)}; ${sql};`;
}

/**
 * `schema` is spelled as SQL writes it. `byHand` is SQL for a person to run, which creates the extension for `role`
 * with all that the extension needs.
 */
export function createExtension(
  { name, schema }: { name: string; schema: string },
  role: string,
): Ddl & { byHand: string } {
  const sql = `create extension if not exists ${identifier(name)} schema ${schema}`;
  const byHand = inSchema(schema, role, `${sql} cascade`);
  return {
    sql,
    byHand,
    description: `create extension ${name}`,
    remedy: `Install ${name} on the target's server, and have a privileged role run: ${byHand}`,
  };
}

function attributeSql({ name, type, collation }: Attribute, respell: Respell): string {
  return `${identifier(name)} ${respell(type)}${collateClause(collation)}`;
}

export function createTypeSql(type: TypeDefinition, respell: Respell, multiranges: boolean): string {
  const base = respell(type.base ?? '');
  switch (type.kind) {
    case 'enum':
      return `create type ${type.sql} as enum (${type.labels.map(({ label }) => literal(label)).join(', ')})`;
    case 'domain':
      // A domain, like a table, is made without its checks. They may call functions that the target lacks, or be
      // dropped on the source.
      return `create domain ${type.sql} as ${base}${collateClause(type.collation)}`;
    case 'composite':
      return `create type ${type.sql} as (${type.attributes.map((each) => attributeSql(each, respell)).join(', ')})`;
    case 'range': {
      const options = [`subtype = ${base}`, ...type.rangeOptions];
      if (type.collation !== null) options.push(`collation = ${type.collation}`);
      if (type.multirange !== null && multiranges) options.push(`multirange_type_name = ${type.multirange}`);
      return `create type ${type.sql} as range (${options.join(', ')})`;
    }
    default:
      throw new SslrError(`The target lacks the type ${type.sql}, which is written in C and belongs to no extension`, {
        remedy: 'Create it on the target, or leave the column out with "omitColumns".',
      });
  }
}

function alignLabels(source: TypeDefinition, target: TypeDefinition): Ddl[] {
  const wanted = source.labels.map(({ label }) => label);
  const present = new Set(target.labels.map(({ label }) => label));
  return wanted.flatMap((label, at) => {
    if (present.has(label)) return [];
    // A label that is as old as its type was never renamed. Renaming the target's would change the rows that have it.
    const former =
      wanted.length === present.size && !source.firstLabels.includes(label) ? target.labels[at]?.label : undefined;
    if (former !== undefined && !wanted.includes(former)) {
      return {
        sql: `alter type ${source.sql} rename value ${literal(former)} to ${literal(label)}`,
        description: `rename the label ${former} of ${source.sql} to ${label}`,
        renamesLabel: true,
      };
    }
    const [before, after] = [wanted[at - 1], wanted.find((other) => present.has(other))];
    const place =
      before !== undefined ? ` after ${literal(before)}` : after === undefined ? '' : ` before ${literal(after)}`;
    return {
      sql: `alter type ${source.sql} add value ${literal(label)}${place}`,
      description: `add the label ${label} to ${source.sql}`,
    };
  });
}

/** A composite's text goes by position, and a new attribute can only be added last. */
function alignAttributes(source: TypeDefinition, target: TypeDefinition, respell: Respell): Ddl[] {
  const steps: Ddl[] = [];
  const alter = (action: string, change: string) =>
    steps.push({ sql: `alter type ${source.sql} ${action}`, description: `${change} of ${source.sql}`, alters: true });
  const isNew = (name: string) => !includesName(target.attributes, name);
  const isGone = (name: string) => !includesName(source.attributes, name);
  let kept = 0;
  for (const { name, type } of target.attributes) {
    const next = source.attributes[kept];
    const isSameOrRenamed = next !== undefined && (next.name === name || (isNew(next.name) && isGone(name)));
    if (!isSameOrRenamed || respell(next.type) !== type) {
      alter(`drop attribute ${identifier(name)}`, `drop the attribute ${name}`);
      continue;
    }
    kept++;
    if (next.name === name) continue;
    const rename = `rename attribute ${identifier(name)} to ${identifier(next.name)}`;
    alter(rename, `rename ${name} to ${next.name}, an attribute`);
  }
  for (const attribute of source.attributes.slice(kept)) {
    alter(`add attribute ${attributeSql(attribute, respell)}`, `add the attribute ${attribute.name}`);
  }
  return steps;
}

/** The statements that let the target's type of the same name hold the source's values. */
export function alignType(source: TypeDefinition, target: TypeDefinition, respell: Respell): Ddl[] {
  if (source.kind !== target.kind || (source.base && respell(source.base)) !== target.base) {
    // Columns may still use the old type, so it is only renamed. The new type is then simply missing.
    const aside = `${clip(target.name, 48)}_old_${target.oid}`;
    const sql = `alter type ${source.sql} rename to ${identifier(aside)}`;
    return [{ sql, description: `replace the type ${source.sql}, keeping the old one as ${aside}`, alters: true }];
  }
  if (source.kind === 'enum') return alignLabels(source, target);
  // A table's row type changes when that table does.
  return source.kind === 'composite' && !target.ofTable ? alignAttributes(source, target, respell) : [];
}
