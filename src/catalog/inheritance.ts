import type { Relation } from './relations.js';
import { byName } from './shape.js';

/** Says which relations inherit from which. A partition inherits from its table. */
export class Inheritance {
  /** Finds a relation by its name. */
  readonly find;
  private readonly children = new Map<Relation, Relation[]>();

  constructor(relations: readonly Relation[]) {
    this.find = byName(relations);
    for (const relation of relations) {
      for (const parent of this.parents(relation)) {
        if (!this.children.has(parent)) this.children.set(parent, []);
        this.children.get(parent)?.push(relation);
      }
    }
  }

  ancestors(relation: Relation): Relation[] {
    return this.parents(relation).flatMap((parent) => [parent, ...this.ancestors(parent)]);
  }

  descendants(relation: Relation): Relation[] {
    return (this.children.get(relation) ?? []).flatMap((child) => [child, ...this.descendants(child)]);
  }

  private parents({ parents }: Relation): Relation[] {
    return parents.flatMap((parent) => this.find(parent) ?? []);
  }
}
