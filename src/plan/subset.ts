import { collateClause } from '../catalog/collations.js';
import { comparedAs, operatorAt, type ForeignKey, type KeyEnd } from '../catalog/foreign-keys.js';
import type { Inheritance } from '../catalog/inheritance.js';
import { show } from '../catalog/names.js';
import { ownRows } from '../catalog/shape.js';
import { groupBy } from '../lists.js';
import { parenthesized } from '../pg/lexer.js';
import { identifier, literal, qualified, type QualifiedName } from '../pg/quote.js';

/** Joins those of the conditions that are not empty. */
const allOf = (terms: readonly string[]) => terms.filter(Boolean).map(parenthesized).join(' and ');

/** A foreign key. Where an end is a partition's and stands here for its table, `partition` names that partition. */
type Link = ForeignKey & Record<'child' | 'parent', { partition?: QualifiedName }>;

/** The foreign keys, each once more for every table that one of its ends is a partition of. */
export function linksOf(foreignKeys: readonly ForeignKey[], inheritance: Inheritance): Link[] {
  const withWholes = (end: KeyEnd): Link['child'][] => {
    const relation = inheritance.find(end);
    const wholes = relation?.partition ? inheritance.ancestors(relation) : [];
    return [end, ...wholes.map(({ schema, name }) => ({ ...end, schema, name, kind: 'p' as const, partition: end }))];
  };
  return foreignKeys.flatMap((key) =>
    withWholes(key.child).flatMap((child) => withWholes(key.parent).map((parent) => ({ ...key, child, parent }))),
  );
}

/** The condition for the rows that an end of a link stands for, if those are not all of its table's. */
function inPartition({ partition }: Link['child']): string[] {
  if (partition === undefined) return [];
  return [`tableoid in (select relid from pg_partition_tree(${literal(qualified(partition))}))`];
}

/** SQL that holds where the row has no parent by this link, or where `condition` holds for its parents. */
function parentPasses(link: Link, condition: string): string {
  const { child, parent, temporal } = link;
  // The subquery shows no name of the parent's, so the child's bare names cannot be taken for them.
  const keys = parent.columns.map(({ name }, at) => `${identifier(name)} as sslr_k${at}`);
  const matches = child.columns.map(
    ({ name }, at) => `sslr_k${at} ${operatorAt(link, at)} ${identifier(name)}${comparedAs(link, at)}`,
  );
  const nulls = child.columns.filter(({ notNull }) => !notNull).map(({ name }) => `${identifier(name)} is null`);
  // A period can have several parents, and none of them may be left out.
  const where = [temporal ? `(${condition}) is not true` : condition, ...inPartition(parent)].join(' and ');
  // The state holds a fingerprint of this text, so not even its spaces may change.
  const exists = `exists (select from (select ${keys.join(', ')} from ${ownRows(parent)} where ${where}) sslr_parent where ${matches.join(' and ')})`;
  return [...inPartition(child).map((test) => `not ${test}`), ...nulls, temporal ? `not ${exists}` : exists].join(
    ' or ',
  );
}

/** Makes the conditions of `followForeignKeys`, which leave out the rows whose parent a filter has left out. */
export class Subsets {
  private readonly keysOf: Map<string, Link[]>;
  private readonly reach = new Map<string, Set<string>>();

  /** `filterOf` gives a table's own filter, or nothing. */
  constructor(
    foreignKeys: readonly Link[],
    private readonly filterOf: (label: string) => string,
  ) {
    this.keysOf = groupBy(foreignKeys, ({ child }) => [show(child)]);
  }

  /** What a table's rows must satisfy besides its own filter; empty if none of its ancestors has one. */
  inherited(label: string): string {
    if (!this.isRestricted(label)) return '';
    const circular = this.circularKeys(label).length > 0;
    return allOf([...this.outward(label), ...(circular ? [this.ancestryPasses(label)] : [])]);
  }

  private keys(label: string): Link[] {
    return this.keysOf.get(label) ?? [];
  }

  /** The table and all that it refers to, however indirectly. */
  ancestors(label: string): Set<string> {
    let found = this.reach.get(label);
    if (found === undefined) {
      found = new Set([label]);
      for (const each of found) for (const { parent } of this.keys(each)) found.add(show(parent));
      this.reach.set(label, found);
    }
    return found;
  }

  private isRestricted(label: string): boolean {
    return [...this.ancestors(label)].some((each) => this.filterOf(each) !== '');
  }

  /** The foreign keys that lead from the table back to it. */
  private circularKeys(label: string): Link[] {
    return [...this.ancestors(label)]
      .flatMap((each) => this.keys(each))
      .filter(({ parent }) => this.ancestors(show(parent)).has(label));
  }

  /** Conditions for the foreign keys that do not lead back to the table. */
  private outward(label: string): string[] {
    return this.keys(label).flatMap((key) => {
      const parent = show(key.parent);
      if (this.ancestors(parent).has(label) || !this.isRestricted(parent)) return [];
      return parentPasses(key, allOf([this.filterOf(parent), this.inherited(parent)]));
    });
  }

  /**
   * Where foreign keys form a circle, a row's ancestors have no fixed depth, so they are walked. Each row of the walk
   * says whether an ancestor passes, and carries its values for every foreign key of the circle, NULL for those of other
   * tables.
   */
  private ancestryPasses(label: string): string {
    const circle = this.circularKeys(label);
    const slot = (key: number, column: number) => `sslr_v${key}_${column}`;
    const ifInPartition = (end: Link['child'], value: string) =>
      end.partition ? `case when ${inPartition(end).join()} then ${value} end` : value;
    const values = (table: string) =>
      circle
        .flatMap(({ child }) =>
          child.columns.map(({ name, type, collation }) =>
            show(child) === table ? ifInPartition(child, identifier(name)) : `null::${type}${collateClause(collation)}`,
          ),
        )
        .join(', ');
    const step = (foreignKey: Link, key: number) => {
      const { parent } = foreignKey;
      const passes = allOf([this.filterOf(show(parent)), ...this.outward(show(parent))]) || 'true';
      const matches = parent.columns.map(
        ({ name }, column) =>
          `${identifier(name)} ${operatorAt(foreignKey, column)} sslr_walk.${slot(key, column)}${comparedAs(foreignKey, column)}`,
      );
      return `select (${passes}) is true, ${values(show(parent))} from ${ownRows(parent)} where ${[...matches, ...inPartition(parent)].join(' and ')}`;
    };
    const slots = circle.flatMap(({ child }, key) => child.columns.map((_, column) => slot(key, column)));
    return `not exists (
      with recursive sslr_walk(sslr_passes, ${slots.join(', ')}) as (
        select true, ${values(label)}
        union
        select sslr_next.* from sslr_walk, lateral (${circle.map(step).join(' union all ')}) sslr_next
        where sslr_walk.sslr_passes)
      select from sslr_walk where not sslr_passes)`;
  }
}
