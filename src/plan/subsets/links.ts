// A link is a foreign key, declared or from the config, as a subset follows it.
import { collateClause } from '../../catalog/collations.js';
import { comparedAs, keyValue, operatorAt, type ForeignKey, type KeyEnd } from '../../catalog/foreign-keys.js';
import type { Inheritance } from '../../catalog/inheritance.js';
import { show } from '../../catalog/names.js';
import { groupBy } from '../../lists.js';
import { parenthesized } from '../../pg/lexer.js';
import { literal, qualified, type QualifiedName } from '../../pg/quote.js';

/** Where an end is a partition's and stands here for its table, `partition` names that partition. */
export type LinkEnd = KeyEnd & { partition?: QualifiedName };
export type Link = ForeignKey & Record<'child' | 'parent', LinkEnd>;

/** Joins those of the conditions that are not empty. */
export function allOf(terms: readonly string[]): string {
  return terms.filter(Boolean).map(parenthesized).join(' and ');
}

/** The foreign keys, each once more for every table that one of its ends is a partition of. */
export function linksOf(foreignKeys: readonly ForeignKey[], inheritance: Inheritance): Link[] {
  const withWholes = (end: KeyEnd): LinkEnd[] => {
    const relation = inheritance.find(end);
    const wholes = relation?.partition ? inheritance.ancestors(relation) : [];
    return [end, ...wholes.map(({ schema, name }) => ({ ...end, schema, name, kind: 'p' as const, partition: end }))];
  };
  return foreignKeys.flatMap((key) =>
    withWholes(key.child).flatMap((child) => withWholes(key.parent).map((parent) => ({ ...key, child, parent }))),
  );
}

/** The condition for the rows that an end of a link stands for, if those are not all of its table's. */
export function inPartition({ partition }: LinkEnd): string[] {
  if (partition === undefined) return [];
  return [`tableoid in (select relid from pg_partition_tree(${literal(qualified(partition))}))`];
}

/** The conditions that a row of the child must meet to refer to anything by this link. */
export function referringRows({ child, where }: Link): string[] {
  return [...inPartition(child), ...(where ? [`(${parenthesized(where)} is true)`] : [])];
}

/** SQL that holds where this end's columns match the other end's, which a subquery gives as sslr_k0, sslr_k1 and so on. */
export function matchesOtherEnd(link: Link, { columns }: LinkEnd): string {
  return columns
    .map((column, at) => `sslr_k${at} ${operatorAt(link, at)} ${keyValue(column)}${comparedAs(link, at)}`)
    .join(' and ');
}

/** Says which tables refer to which. Tables are known by their labels. */
export class LinkGraph {
  private readonly byChild: Map<string, Link[]>;
  private readonly reach = new Map<string, Set<string>>();

  constructor(links: readonly Link[]) {
    this.byChild = groupBy(links, ({ child }) => [show(child)]);
  }

  from(label: string): Link[] {
    return this.byChild.get(label) ?? [];
  }

  /** The table and all that it refers to, however indirectly. */
  ancestors(label: string): Set<string> {
    let found = this.reach.get(label);
    if (found === undefined) {
      found = new Set([label]);
      for (const each of found) for (const { parent } of this.from(each)) found.add(show(parent));
      this.reach.set(label, found);
    }
    return found;
  }

  /** The links that lead from the table back to it. */
  circle(label: string): Link[] {
    return [...this.ancestors(label)]
      .flatMap((each) => this.from(each))
      .filter(({ parent }) => this.ancestors(show(parent)).has(label));
  }
}

/**
 * Where links form a circle, a row's ancestors have no fixed depth, so a recursive query walks them. Each row of the walk
 * carries its values for every link of the circle in slots, with NULL for the links of other tables.
 */
export class Walk {
  constructor(private readonly circle: readonly Link[]) {}

  slotsOf(link: Link): string[] {
    return link.child.columns.map((_, column) => `sslr_v${this.circle.indexOf(link)}_${column}`);
  }

  get slots(): string {
    return this.circle.flatMap((link) => this.slotsOf(link)).join(', ');
  }

  /** What a row of this table puts in the slots. */
  values(label: string): string {
    const valuesFor = (link: Link) =>
      link.child.columns.map((column) => {
        const conditions = referringRows(link).join(' and ');
        if (show(link.child) !== label) return `null::${column.type}${collateClause(column.collation)}`;
        return conditions === '' ? keyValue(column) : `case when ${conditions} then ${keyValue(column)} end`;
      });
    return this.circle.flatMap(valuesFor).join(', ');
  }

  /** The conditions for the rows of a link's parent to which the current row of `sslr_walk` refers. */
  leadsTo(link: Link): string[] {
    const slots = this.slotsOf(link);
    const matches = link.parent.columns.map(
      (column, at) => `${keyValue(column)} ${operatorAt(link, at)} sslr_walk.${slots[at]}${comparedAs(link, at)}`,
    );
    return [...matches, ...inPartition(link.parent)];
  }
}
