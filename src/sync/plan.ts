import { show } from '../catalog/names.js';
import type { Server } from '../catalog/server.js';
import type { Column, Index, Shape } from '../catalog/shape.js';
import { baseType, respeller, typesInOrder, type TypeDefinition } from '../catalog/types.js';
import type { Config } from '../config/config.js';
import { SslrError } from '../errors.js';
import type { Side } from '../pg/codes.js';
import { parenthesized } from '../pg/lexer.js';
import { identifier, type QualifiedName } from '../pg/quote.js';
import type { Wire } from '../pg/relay.js';
import { chooseColumns, chooseKey, refuseUnreadable } from './columns.js';
import { checkedFilter, mayVary } from './filter.js';
import { fingerprint } from './hash.js';
import type { Chosen } from './selection.js';

export type Servers = Record<Side, Server>;

export interface PlanColumn extends Pick<Column, 'name' | 'type' | 'notNull' | 'collation' | 'collatable'> {
  /** What statements call it on both sides, so that no user's name can clash with one of theirs. */
  alias: string;
  /** The SQL that reads it on the source. */
  expression: string;
  /** Its type under any domains, which have no operators of their own. */
  base: Record<Side, string>;
}

/** What the target's readers depend on. A change is followed only with `resyncOnSchemaChange`. */
export interface Definition {
  columns: Pick<Column, 'name' | 'type' | 'notNull' | 'collation'>[];
  key: string[];
  /** Absent after a reset. */
  filter?: string;
}

/** All that is known about replicating one table, before any row is read. */
export interface Plan {
  label: string;
  source: Shape;
  target: QualifiedName;
  servers: Servers;
  types: TypeDefinition[];
  respell: (type: string) => string;
  columns: PlanColumn[];
  /** Empty where rows are compared as a multiset. */
  key: PlanColumn[];
  keyIndex: Index | undefined;
  filter: string;
  uses: string[];
  every: number | undefined;
  /** A row's xmin tells when it changed. */
  hasXmin: boolean;
  /** Rows can enter or leave with no write to this table. */
  varies: boolean;
  /** SQL that the user or a view supplies runs, which expects the source's own time zone. */
  zoned: boolean;
  slicing: 'pages' | 'keys' | 'whole';
  wire: Wire;
  definition: Definition;
  /** Of all that can change rows without moving an xmin. */
  fingerprint: string;
}

export interface PlanContext {
  config: Config;
  servers: Servers;
  types: ReadonlyMap<number, TypeDefinition>;
  targetExtensions: ReadonlyMap<string, string>;
}

/** Types whose binary form is the same in every supported version. Not interval: 17 gave it infinities. */
const BINARY_TYPE =
  /^(boolean|smallint|integer|bigint|real|double precision|numeric|text|character( varying)?|bytea|uuid|jsonb?|date|inet|time(stamp)?(\(\d\))? with(out)? time zone)(\([\d,]+\))?(\[\])?$/;

function chooseWire(columns: readonly PlanColumn[], { source, target }: Servers): Wire {
  const encoding = source.encoding === target.encoding ? source.encoding : 'UTF8';
  // Binary text is always in the session's encoding.
  const utf8 = source.encoding === 'UTF8' && target.encoding === 'UTF8';
  return { encoding, binary: utf8 && columns.length > 0 && columns.every(({ type }) => BINARY_TYPE.test(type)) };
}

function refuseHiddenRows(shape: Shape, { config, servers }: PlanContext): void {
  if (shape.rowSecurity && !config.allowRowSecurity) {
    throw new SslrError(
      `Row-level security on ${show(shape)} may hide rows from the source role ${servers.source.role}`,
      {
        remedy: 'Give the role BYPASSRLS, or set "allowRowSecurity" to copy only the rows that it sees.',
      },
    );
  }
  if (!shape.populated) {
    throw new SslrError(`The materialized view ${show(shape)} is not populated`, {
      remedy: 'Run REFRESH MATERIALIZED VIEW on the source, or leave it out with "exclude".',
    });
  }
}

function joinFilters(filters: readonly string[]): string {
  const checked = filters.map(checkedFilter);
  return (checked.length > 1 ? checked.map(parenthesized) : checked).join(' and ');
}

export function makePlan(chosen: Chosen, shape: Shape, context: PlanContext): Plan {
  const { servers } = context;
  const picked = chooseColumns(shape, chosen.options);
  refuseUnreadable(shape, picked, servers.source);
  refuseHiddenRows(shape, context);
  const { columns: keyColumns, index: keyIndex } = chooseKey(shape, picked, chosen.options);
  const filter = joinFilters(chosen.filters);
  const types = typesInOrder(
    picked.map(({ typeOid }) => typeOid),
    context.types,
  );
  const respell = respeller(types, context.targetExtensions);

  const columns = picked.map((column, at): PlanColumn => {
    const { name, type, typeOid, collation, collatable } = column;
    const base = baseType(type, typeOid, context.types);
    const notNull = column.notNull || keyColumns.includes(column);
    const bases = { source: base, target: respell(base) };
    return {
      name,
      type: respell(type),
      notNull,
      collation,
      collatable,
      alias: `c${at + 1}`,
      expression: identifier(name),
      base: bases,
    };
  });
  const key = keyColumns.flatMap(({ name }) => columns.filter((column) => column.name === name));

  const stored = shape.kind !== 'v' && !shape.leaves.some(({ foreign }) => foreign);
  const hasXmin = stored && shape.systemColumns;
  const zoned = filter !== '' || !stored || shape.rowSecurity;
  const definition = {
    columns: columns.map(({ name, type, notNull, collation }) => ({ name, type, notNull, collation })),
    key: key.map(({ name }) => name),
    filter,
  };
  return {
    label: chosen.label,
    source: shape,
    target: chosen.target,
    servers,
    types,
    respell,
    columns,
    key,
    keyIndex,
    filter,
    uses: chosen.uses,
    every: chosen.options.every,
    hasXmin,
    varies:
      !stored ||
      shape.rowSecurity ||
      mayVary(
        filter,
        shape.columns.map(({ name }) => name),
      ),
    zoned,
    slicing: hasXmin && servers.source.version >= 140000 ? 'pages' : keyIndex?.ordered ? 'keys' : 'whole',
    wire: chooseWire(columns, servers),
    definition,
    fingerprint: fingerprint({
      oid: shape.oid,
      leaves: shape.leaves.map(({ oid }) => oid),
      // A filter may read columns that are not replicated.
      columns: (filter === '' ? picked : shape.columns).map((each) => [
        each.name,
        each.number,
        each.type,
        each.typeOid,
        each.storedDefault,
        each.generation,
      ]),
      types: types.map(({ oid, labels, attributes }) => [oid, labels, attributes]),
      definition,
      rowSecurity: shape.rowSecurity,
      zone: zoned ? servers.source.timeZone : null,
    }),
  };
}
