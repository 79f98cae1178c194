// Makes the plan of one table from the config and from what the two catalogs say.
import { findNamed, includesName, namesOf, show } from '../catalog/names.js';
import { ungeneratedColumns, type Column, type Shape } from '../catalog/shape.js';
import { respeller, typesInOrder, type TypeDefinition } from '../catalog/types.js';
import { SslrError } from '../errors.js';
import { UNLOGGED_REMEDY } from '../pg/codes.js';
import type { CopyFormat } from '../pg/relay.js';
import { chooseColumns, chooseKey, columnsNamed, refuseUnreadable } from './columns.js';
import { constraintsOf, type TargetConstraints } from './constraints.js';
import { joinFilters, mayVary } from './filter.js';
import { fingerprint } from './hash.js';
import { applyMasks, type MaskContext } from './masks/apply.js';
import { isMasked, type Plan, type PlanColumn, type Servers } from './plan.js';
import { describeMisfit, fitColumn, planColumn } from './plan-columns.js';
import type { Chosen } from './selection.js';

export interface PlanContext extends MaskContext {
  servers: Servers;
  types: ReadonlyMap<number, TypeDefinition>;
  /** The types of the columns of the user's own tables on the target. */
  targetTypes: ReadonlyMap<number, TypeDefinition>;
  targetExtensions: ReadonlyMap<string, string>;
  constraints: TargetConstraints;
  /** A table's own filter, and what it follows through foreign keys. */
  filters: (label: string) => { own: string; inherited: string };
}

/**
 * The types whose binary form is the same in every supported version. Interval is not one, as PostgreSQL 17 gave it
 * infinities.
 */
const BINARY_TYPE =
  /^(boolean|smallint|integer|bigint|real|double precision|numeric|text|character( varying)?|bytea|uuid|jsonb?|date|inet|time(stamp)?(\(\d\))? with(out)? time zone)(\([\d,]+\))?(\[\])?$/;

function chooseCopyFormat(columns: readonly PlanColumn[], { source, target }: Servers): CopyFormat {
  const encoding = source.encoding === target.encoding ? source.encoding : 'UTF8';
  // Binary text is always in the session's encoding.
  const utf8 = source.encoding === 'UTF8' && target.encoding === 'UTF8';
  const hasBinaryForm = ({ type, converted }: PlanColumn) => !converted && BINARY_TYPE.test(type);
  return { encoding, binary: utf8 && columns.length > 0 && columns.every(hasBinaryForm) };
}

function refuseHiddenRows(shape: Shape, { config, servers }: PlanContext): void {
  if (shape.rowSecurity && !config.allowRowSecurity) {
    const { role } = servers.source;
    throw new SslrError(`Row-level security on ${show(shape)} may hide rows from the source role ${role}`, {
      remedy: 'Give the role BYPASSRLS, or set "allowRowSecurity" to copy only the rows that it sees.',
    });
  }
  if (servers.source.standby && shape.leaves.some(({ unlogged }) => unlogged)) {
    const what = shape.leaves.length > 1 || shape.kind === 'p' ? `A part of ${show(shape)}` : show(shape);
    throw new SslrError(`${what} is unlogged, and the source is a standby`, { remedy: UNLOGGED_REMEDY });
  }
}

/** Whether the user's own table has none of the columns that are wanted of the source's, or computes all of those. */
export function sharesNoColumn(wanted: readonly Column[], target: Shape): boolean {
  return wanted.length > 0 && !wanted.some(({ name }) => includesName(ungeneratedColumns(target), name));
}

/**
 * For a table that is the user's own, gives those of the source's columns that it has too and does not compute itself.
 */
function sharedColumns(wanted: readonly Column[], target: Shape | undefined, chosen: Chosen): Column[] {
  if (target === undefined) {
    throw new SslrError(`The target has no table ${show(chosen.target)}, and sslr is not to make one`, {
      remedy: 'Run your migrations on the target, or leave the table out with "exclude".',
    });
  }
  const writable = ungeneratedColumns(target);
  if (!sharesNoColumn(wanted, target)) return wanted.filter(({ name }) => includesName(writable, name));
  throw new SslrError("The target's table has none of the source's columns", {
    remedy: 'Check that it is the table meant.',
  });
}

type Columns = Pick<Plan, 'columns' | 'key' | 'keyIndex' | 'types' | 'respell' | 'notes'> & { picked: Column[] };

function planColumns(chosen: Chosen, shape: Shape, target: Shape | undefined, context: PlanContext): Columns {
  const wanted = chooseColumns(shape, chosen.options);
  const own = context.config.manageSchema ? undefined : target;
  // A table that a pull is about to make from the source's definition will compute what the source's computes.
  const made = context.forPull ? wanted.filter(({ generated }) => !generated) : wanted;
  const picked = context.config.manageSchema ? made : sharedColumns(wanted, target, chosen);
  refuseUnreadable(shape, picked, context.servers.source);
  const { columns: keyColumns, index } = chooseKey(shape, picked, chosen.options);
  const typeOids = picked.map(({ typeOid }) => typeOid);
  const types = typesInOrder(typeOids, context.types);
  const respell = respeller(types, context.targetExtensions);

  const plain = picked.map((column, at) => {
    const notNull = column.notNull || keyColumns.includes(column);
    const planned = planColumn({ ...column, notNull }, at, context.types, respell);
    const there = findNamed(own?.columns ?? [], column.name);
    return there ? fitColumn(planned, there, context.targetTypes) : planned;
  });
  const columns = applyMasks(shape, plain, namesOf(keyColumns), context);
  const key = keyColumns.flatMap(({ name }) => findNamed(columns, name) ?? []);
  // The source's index neither finds nor vouches for a key that is computed.
  const computed = key.some(({ mask, converted }) => mask !== undefined || converted === 'cast');
  // Nor does a parent's index vouch for its children's rows, save in a hypertable, whose chunks never overlap.
  const keyIndex = computed || (shape.withChildren && !shape.hypertable) ? undefined : index;
  const notes = own ? describeMisfit(wanted, columns, shape, own) : [];
  return { picked, columns, key, keyIndex, types, respell, notes };
}

/** What a plan's fingerprint holds of a column that is read. */
function columnIdentity({ name, number, type, typeOid, storedDefault, generation }: Column): unknown[] {
  return [name, number, type, typeOid, storedDefault, generation];
}

export function makePlan(chosen: Chosen, shape: Shape, target: Shape | undefined, context: PlanContext): Plan {
  const { servers, config } = context;
  const { picked, ...planned } = planColumns(chosen, shape, target, context);
  const { columns, key, keyIndex } = planned;
  refuseHiddenRows(shape, context);
  const { own, inherited } = context.filters(chosen.label);
  const filter = joinFilters([own, inherited]);

  const stored = shape.kind !== 'v' && !shape.leaves.some(({ foreign }) => foreign);
  const hasXmin = stored && shape.systemColumns;
  // Filters and masks may read columns that are not replicated.
  const readsMore = filter !== '' || isMasked(planned);
  const read = readsMore ? shape.columns : picked;
  const typeOids = read.map(({ typeOid }) => typeOid);
  const needsSourceTimeZone =
    readsMore || !stored || shape.rowSecurity || columns.some(({ converted }) => converted === 'cast');
  const definition = {
    columns: columns.map(({ name, type, notNull, collation }) => ({ name, type, notNull, collation })),
    key: namesOf(key),
    filter: own,
    inherited: inherited && fingerprint(inherited),
    masks: columns.flatMap(({ name, mask }) => (mask ? { name, print: mask.print } : [])),
    ...(shape.withChildren && { withChildren: true as const }),
  };
  const fingerprintWith = (leaves: readonly number[]) =>
    fingerprint({
      oid: shape.oid,
      leaves,
      // The definition has the collations of the columns that are copied.
      columns: read.map((column) => [
        ...columnIdentity(column),
        ...(column.collation && !picked.includes(column) ? [column.collation] : []),
      ]),
      expressions: columns.map(({ expression }) => expression),
      types: typesInOrder(typeOids, context.types).map(({ oid, labels, attributes }) => [oid, labels, attributes]),
      definition,
      rowSecurity: shape.rowSecurity,
      zone: needsSourceTimeZone ? servers.source.timeZone : null,
    });
  const valuesVary = columns.some(({ mask }) => mask?.varies);
  const { probe, scanInterval = config.scanInterval } = chosen.options;
  // An object that begins with a spread gets a hidden class of its own, which with thousands of tables costs megabytes.
  return {
    label: chosen.label,
    ...planned,
    ...{ servers, filter, hasXmin, needsSourceTimeZone, definition },
    source: shape,
    target: chosen.target,
    managed: config.manageSchema,
    constraints: constraintsOf(target, context.constraints),
    uses: chosen.uses,
    every: chosen.options.every,
    valuesVary,
    varies: !stored || shape.rowSecurity || valuesVary || mayVary(filter, namesOf(shape.columns)),
    slicing: hasXmin && servers.source.version >= 140000 ? 'pages' : keyIndex?.ordered ? 'keys' : 'whole',
    copyFormat: chooseCopyFormat(columns, servers),
    fingerprint: fingerprintWith(shape.leaves.map(({ oid }) => oid)),
    fingerprintWith,
    // A crash empties an unlogged table.
    trustsRestarts: config.trustRestarts && !shape.leaves.some(({ unlogged }) => unlogged),
    probe: probe === undefined ? (config.probe ? 'ifLarge' : 'never') : probe === false ? 'never' : 'always',
    probeColumn: typeof probe === 'string' ? columnsNamed(shape, [probe], 'probe')[0]?.name : undefined,
    scanInterval,
  };
}
