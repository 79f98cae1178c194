import { includesName, showPart } from '../catalog/names.js';
import type { Column, Shape } from '../catalog/shape.js';
import { baseType, type Respell, type TypeDefinition } from '../catalog/types.js';
import { identifier } from '../pg/quote.js';
import { castTo, familyOf, isText } from './casts.js';
import type { PlanColumn } from './plan.js';

type Types = ReadonlyMap<number, TypeDefinition>;

/** The columns of one type share this part of their plans, as there may be a hundred thousand of them. */
const bases = new Map<string, PlanColumn['base']>();

function sharedBase(source: string, target: string): PlanColumn['base'] {
  const known = bases.get(source);
  const base = known?.target === target ? known : { source, target };
  bases.set(source, base);
  return base;
}

/** Plans a column as a table that sslr makes would have it. */
export function planColumn(column: Column, at: number, types: Types, respell: Respell): PlanColumn {
  const { name, type, typeOid, notNull, collation, collatable } = column;
  const base = baseType(type, typeOid, types);
  return {
    name,
    notNull,
    collation,
    collatable,
    type: respell(type),
    alias: `c${at + 1}`,
    expression: identifier(name),
    rawType: base,
    sentAs: base,
    base: sharedBase(base, respell(base)),
    converted: false,
  };
}

/** Integers of any width, and texts of any length, compare and hash alike as they are. */
function commonType(source: string, target: string): string | undefined {
  if ([source, target].every((type) => familyOf(type) === 'integer')) return 'bigint';
  return [source, target].every(isText) ? 'text' : undefined;
}

/**
 * Fits a column to the user's own table. The source spells each value as that table's type would, so that the digests
 * agree.
 */
export function fitColumn(column: PlanColumn, there: Column, targetTypes: Types): PlanColumn {
  const fitted = { ...column, type: there.type, notNull: there.notNull };
  if (there.type === column.type) return fitted;
  const target = baseType(there.type, there.typeOid, targetTypes);
  const common = commonType(column.rawType, target);
  // Only a built-in type is spelled without a schema.
  const sentAs = target.includes('.') ? 'text' : target;
  if (common) return { ...fitted, sentAs, base: { source: common, target }, converted: 'widened' };
  const expression = castTo(`${column.expression}::text`, sentAs);
  return { ...fitted, sentAs, expression, base: { source: sentAs, target }, converted: 'cast' };
}

/** How the user's table differs from the source's. */
export function describeMisfit(wanted: Column[], columns: PlanColumn[], source: Shape, target: Shape): string[] {
  const absentFrom = (shape: Shape, candidates: readonly Column[]) =>
    candidates.filter(({ name }) => !includesName(shape.columns, name)).map(({ name }) => showPart(name));
  const list = (what: string, items: string[]) => (items.length === 0 ? [] : [`${what}: ${items.join(', ')}`]);
  const retyped = columns
    .filter(({ converted }) => converted !== false)
    .map(({ name, rawType, type }) => `${showPart(name)} (${rawType} to ${type})`);
  return [
    ...list('Missing on the target, and not copied', absentFrom(target, wanted)),
    ...list('Extra on the target, and left alone', absentFrom(source, target.columns)),
    ...list('Of a different type on the target', retyped),
  ];
}
