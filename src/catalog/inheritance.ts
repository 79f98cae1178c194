import { groupBy } from '../lists.js';
import type { Relation } from './relations.js';
import { byName } from './shape.js';

/** Finds relations, and says which inherit from which. A partition inherits from its table. */
export class Inheritance<T extends Pick<Relation, 'oid' | 'schema' | 'name' | 'parents'> = Relation> {
  /** Finds a relation by its name. */
  readonly find;
  readonly byOid: ReadonlyMap<number, T>;
  private readonly childrenOf: Map<T, T[]>;

  constructor(readonly all: readonly T[]) {
    this.find = byName(all);
    this.byOid = new Map(all.map((relation) => [relation.oid, relation]));
    this.childrenOf = groupBy(all, (relation) => this.parents(relation));
  }

  children(relation: T): T[] {
    return this.childrenOf.get(relation) ?? [];
  }

  ancestors(relation: T): T[] {
    return this.parents(relation).flatMap((parent) => [parent, ...this.ancestors(parent)]);
  }

  descendants(relation: T): T[] {
    return this.children(relation).flatMap((child) => [child, ...this.descendants(child)]);
  }

  private parents({ parents }: T): T[] {
    return parents.flatMap((parent) => this.find(parent) ?? []);
  }
}
