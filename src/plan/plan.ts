import type { Server } from '../catalog/server.js';
import type { Column, Index, Shape } from '../catalog/shape.js';
import type { TypeDefinition } from '../catalog/types.js';
import type { Side } from '../pg/codes.js';
import type { QualifiedName } from '../pg/quote.js';
import type { CopyFormat } from '../pg/relay.js';
import type { TableConstraints } from './constraints.js';

export type Servers = Record<Side, Server>;

export interface PlanColumn extends Pick<Column, 'name' | 'type' | 'notNull' | 'collation' | 'collatable'> {
  /** What statements call it on both sides, so that no user's name can clash with one of theirs. */
  alias: string;
  /** The SQL that reads it on the source. */
  expression: string;
  /** Its type under any domains, which have no operators of their own. */
  base: Record<Side, string>;
  /** Its base type as the source stores it, and as the source is to send it. */
  rawType: string;
  sentAs: string;
  /** The user's table has another type for it: one that compares alike, or one that takes a cast. */
  converted: false | 'widened' | 'cast';
  /** `needsSecret` holds for a hash, and `isStatement` for SQL of the user's. `print` changes with the rule. */
  mask?: { needsSecret: boolean; isStatement: boolean; print: string };
}

/** What the target's readers depend on. A change is followed only with `resyncOnSchemaChange`. */
export interface Definition {
  columns: Pick<Column, 'name' | 'type' | 'notNull' | 'collation'>[];
  key: string[];
  /** Absent after a reset, which forgets the two below as well. */
  filter?: string;
  /** Stands for the filters that it follows through foreign keys. */
  inherited: string;
  masks: { name: string; print: string }[];
  /** Absent where false, as it is part of the fingerprint. */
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
  /** Worth saying once. */
  notes: string[];
  servers: Servers;
  types: TypeDefinition[];
  respell: (type: string) => string;
  columns: PlanColumn[];
  /** Empty where rows are compared as a multiset. */
  key: PlanColumn[];
  keyIndex: Index | undefined;
  /** With what it follows through foreign keys. */
  filter: string;
  uses: string[];
  every: number | undefined;
  /** A row's xmin tells when it changed. */
  hasXmin: boolean;
  /** Rows can enter or leave with no write to this table. */
  varies: boolean;
  /** SQL that the user or a view supplies runs, which expects the source's own time zone. */
  needsSourceTimeZone: boolean;
  slicing: 'pages' | 'keys' | 'whole';
  copyFormat: CopyFormat;
  definition: Definition;
  /** Of all that can change rows without moving an xmin. */
  fingerprint: string;
}

/** Only the user's word makes the key unique, so one key may stand for two of the source's rows. */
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
