import { findNamed } from '../catalog/names.js';
import type { Server } from '../catalog/server.js';
import { hasParts, type Column, type Index, type Leaf, type Shape } from '../catalog/shape.js';
import type { Respell, TypeDefinition } from '../catalog/types.js';
import type { Side } from '../pg/codes.js';
import type { QualifiedName } from '../pg/quote.js';
import type { CopyFormat } from '../pg/relay.js';
import type { TableConstraints } from './constraints.js';

export type Servers = Record<Side, Server>;

export interface PlanColumn extends Pick<Column, 'name' | 'type' | 'notNull' | 'collation' | 'collatable'> {
  /**
   * What statements call the column on both sides, so that no name of the user's can clash with a name in a statement.
   */
  alias: string;
  /** The SQL that reads the column on the source. */
  expression: string;
  /** The column's type beneath any domains, as a domain has no operators of its own. */
  base: Record<Side, string>;
  /** The column's base type as the source stores it (`rawType`), and as the source is to send it (`sentAs`). */
  rawType: string;
  sentAs: string;
  /**
   * The user's table has another type for the column. A `widened` type compares alike, and any other needs a `cast`.
   */
  converted: false | 'widened' | 'cast';
  mask?: Mask;
}

export interface Mask {
  needsSecret: boolean;
  /** The rule holds SQL of the user's. */
  isStatement: boolean;
  /** A condition of the rule can turn with no write to the row, as one that calls `now()` can. */
  varies: boolean;
  /** This changes with the rule. */
  print: string;
}

/** What the target's readers depend on. A change is followed only with `resyncOnSchemaChange`. */
export interface Definition {
  columns: Pick<Column, 'name' | 'type' | 'notNull' | 'collation'>[];
  key: string[];
  /** The table's own filter. It is absent after a reset, and `inherited` and `masks` are then not compared either. */
  filter?: string;
  /** A fingerprint of the filters that the table follows through foreign keys. */
  inherited: string;
  masks: { name: string; print: string }[];
  /** This is absent rather than false, since the definition is part of a stored fingerprint. */
  withChildren?: true;
}

/** All that is known about replicating one table, before any row is read. */
export interface Plan {
  label: string;
  source: Shape;
  target: QualifiedName;
  /** False where the target's table is the user's, whose definition sslr leaves alone. */
  managed: boolean;
  constraints: TableConstraints;
  /** Remarks for the user, each of which is said once. */
  notes: string[];
  servers: Servers;
  types: TypeDefinition[];
  respell: Respell;
  columns: PlanColumn[];
  /** The columns by which rows are matched. Without any, whole rows are compared, and duplicates are counted. */
  key: PlanColumn[];
  keyIndex: Index | undefined;
  /** The table's own filter, together with those that it follows through foreign keys. */
  filter: string;
  uses: string[];
  every: number | undefined;
  /** The source has an xmin for each row, which tells when the row changed. A view has none. */
  hasXmin: boolean;
  /** Rows can enter or leave the copy with no write to this table, as under a filter that calls `now()`. */
  varies: boolean;
  /** Even the values of a row that stays can change with no write. See `Mask`. */
  valuesVary: boolean;
  /** Reading the table runs SQL from the user or from a view, and that SQL expects the source's own time zone. */
  needsSourceTimeZone: boolean;
  slicing: 'pages' | 'keys' | 'whole';
  copyFormat: CopyFormat;
  definition: Definition;
  /** A fingerprint of everything that can change the rows without moving an xmin. */
  fingerprint: string;
  /** The fingerprint that the table would have if these were the oids of its partitions. */
  fingerprintWith: (leaves: readonly number[]) => string;
  /** The cursor outlasts a restart of the source. */
  trustsRestarts: boolean;
  /** Whether the config asks for probes: for a table of any size, for a large one only, or not at all. */
  probe: 'always' | 'ifLarge' | 'never';
  /** The column that the config names for them. */
  probeColumn: string | undefined;
  scanInterval: number;
  /** In a variant, the one partition whose rows are read. */
  leaf?: Leaf;
}

/**
 * Whether the key comes from the config and no index enforces it. One key may then stand for two of the source's rows.
 */
export function hasDeclaredKey({ key, keyIndex }: Plan): boolean {
  return key.length > 0 && keyIndex === undefined;
}

export function isMasked({ columns }: Pick<Plan, 'columns'>): boolean {
  return columns.some(({ mask }) => mask !== undefined);
}

/** Tables that are read under one snapshot and written in one transaction. Most units have one table. */
export type Unit = readonly Plan[];

/** Tables up to this size are read in one statement. */
export const SMALL_BYTES = 1024 * 1024;

// A plan is never changed. The functions below give variants of it, for reading a table with another filter or key.

/** The plan for only those of the table's rows that pass another filter, whose cost and steadiness are not known. */
export function withFilter(plan: Plan, filter: string): Plan {
  return filter === plan.filter ? plan : { ...plan, filter, varies: true };
}

/** The plan for matching rows by these columns, for which the source has no index. */
export function withKey(plan: Plan, names: readonly string[]): Plan {
  return {
    ...plan,
    key: names.flatMap((name) => findNamed(plan.columns, name) ?? []),
    keyIndex: undefined,
    definition: { ...plan.definition, key: [...names] },
    slicing: plan.slicing === 'keys' ? 'whole' : plan.slicing,
  };
}

/** Whether a row's partition can be told. That takes `tableoid`, which a grant on some columns does not include. */
export function showsLeaves({ source, hasXmin }: Plan): boolean {
  return hasXmin && source.readable && hasParts(source);
}

/** The plan for the rows of one partition. SQL that may name the table itself has them read through the table. */
export function withLeaf(plan: Plan, leaf: Leaf): Plan {
  const namesTable = plan.varies || plan.columns.some(({ mask }) => mask?.isStatement);
  return { ...plan, leaf: namesTable ? { ...leaf, name: null } : leaf };
}
