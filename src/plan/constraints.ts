import { sharesRows, type ForeignKey } from '../catalog/foreign-keys.js';
import { namesOf } from '../catalog/names.js';
import type { Shape } from '../catalog/shape.js';
import type { Trigger, WatchedColumn } from '../catalog/triggers.js';
import { groupBy } from '../lists.js';

/** `shared` says whether the source has the child table too. */
export type Referrer = ForeignKey & { shared: boolean };

/**
 * The target's foreign keys and triggers that concern one table. They may object to its rows being written one batch at
 * a time.
 */
export interface TableConstraints {
  /** `references` are the foreign keys from this table, and `referrers` are the foreign keys to it. */
  references: ForeignKey[];
  referrers: Referrer[];
  /** Triggers that must not fire. */
  triggers: Trigger[];
  /** The names of the columns that a trigger fires for. */
  watched: string[];
  /** A changed row is deleted and inserted anew, since an update would fire a trigger that must not fire. */
  replacesRows?: boolean;
}

export interface TargetConstraints {
  foreignKeys: readonly Referrer[];
  triggers: readonly Trigger[];
  watched: readonly WatchedColumn[];
}

/** Those of the triggers, or of their columns, that belong to these tables or their partitions. */
export function onTables<T extends { tableOid: number }>(all: readonly T[], ...shapes: (Shape | undefined)[]): T[] {
  return all.filter(({ tableOid: oid }) => shapes.some((shape) => sharesRows({ oid }, shape)));
}

/** For each list of foreign keys, those that touch a table or partition, by its oid. There may be thousands. */
const touching = new WeakMap<readonly Referrer[], Map<number, Referrer[]>>();

function oidsOf({ oid, leaves }: Pick<Shape, 'oid' | 'leaves'>): number[] {
  return [oid, ...leaves.map((leaf) => leaf.oid)];
}

function keysTouching(shape: Shape | undefined, all: readonly Referrer[]): Referrer[] {
  const byOid = touching.get(all) ?? groupBy(all, ({ child, parent }) => [...oidsOf(child), ...oidsOf(parent)]);
  touching.set(all, byOid);
  const found = new Set((shape ? oidsOf(shape) : []).flatMap((oid) => byOid.get(oid) ?? []));
  return found.size === 0 ? [] : all.filter((key) => found.has(key));
}

export function constraintsOf(shape: Shape | undefined, all: TargetConstraints): TableConstraints {
  const foreignKeys = keysTouching(shape, all.foreignKeys);
  return {
    references: foreignKeys.filter(({ child }) => sharesRows(child, shape)),
    referrers: foreignKeys.filter(({ parent }) => sharesRows(parent, shape)),
    triggers: onTables(all.triggers, shape),
    watched: namesOf(onTables(all.watched, shape)),
  };
}
