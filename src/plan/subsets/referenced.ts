import { keyValue } from '../../catalog/foreign-keys.js';
import { show } from '../../catalog/names.js';
import { ownRows } from '../../catalog/shape.js';
import { groupBy } from '../../lists.js';
import { parenthesized } from '../../pg/lexer.js';
import { firstOf } from '../../pg/session.js';
import { allOf, inPartition, LinkGraph, matchesOtherEnd, referringRows, Walk, type Link } from './links.js';

/** A link, and a query for the values that copied rows refer to by it. */
interface Referrers {
  link: Link;
  values: string;
}

/** SQL that holds for the rows that any of these refer to. */
function isReferredBy(referrers: readonly Referrers[]): string {
  // The server can join the table with one list of values, but must search a list for each row if there is a choice.
  const alike = groupBy(referrers, ({ link }) => {
    const types = link.child.columns.map(({ type, collation }) => [
      type.replace(/^(small|big)int$/, 'integer'),
      collation,
    ]);
    return [JSON.stringify([link.parent.columns, inPartition(link.parent), link.temporal, types])];
  });
  const tests = [...alike.values()].map((group) => {
    const { link } = firstOf(group);
    const names = link.parent.columns.map((_, at) => `sslr_k${at}`);
    const values = group.map((each) => `(${each.values})`).join(' union all ');
    const exists = `exists (select from (${values}) sslr_child(${names.join(', ')}) where ${matchesOtherEnd(link, link.parent)})`;
    return allOf([...inPartition(link.parent), exists]);
  });
  return tests.map(parenthesized).join(' or ') || 'false';
}

/** Makes the conditions of `onlyReferenced`, which keep only the rows that other copied rows refer to. */
export class Referenced {
  private readonly byParent: Map<string, Link[]>;
  /** Only the links between two such tables, as only these can form a circle of rows that keep each other. */
  private readonly graph: LinkGraph;

  /** `links` lead from copied tables to those with `onlyReferenced`. `passes` gives a table's other conditions. */
  constructor(
    links: readonly Link[],
    private readonly isOnlyReferenced: (label: string) => boolean,
    private readonly passes: (label: string) => string,
  ) {
    this.byParent = groupBy(links, ({ parent }) => [show(parent)]);
    this.graph = new LinkGraph(links.filter(({ child }) => isOnlyReferenced(show(child))));
  }

  /** What a table's rows must satisfy to count as referenced; empty for a table that keeps the others too. */
  condition(label: string): string {
    if (!this.isOnlyReferenced(label)) return '';
    const circle = this.graph.circle(label);
    const inward = circle.filter(({ parent }) => show(parent) === label);
    const walked = inward.map((link) => ({ link, values: this.walkedValues(circle, link) }));
    return isReferredBy([...this.fromOutside(label, circle), ...walked]);
  }

  /** The table, and all whose rows decide which of its rows are kept. */
  referrers(label: string): Set<string> {
    const found = new Set([label]);
    for (const each of found) for (const { child } of this.byParent.get(each) ?? []) found.add(show(child));
    return found;
  }

  private fromOutside(label: string, circle: readonly Link[]): Referrers[] {
    const links = (this.byParent.get(label) ?? []).filter((link) => !circle.includes(link));
    return links.map((link) => {
      const { child } = link;
      const isKept = allOf([...referringRows(link), this.passes(show(child)), this.condition(show(child))]) || 'true';
      return {
        link,
        values: `select ${child.columns.map(keyValue).join(', ')} from ${ownRows(child)} where ${isKept}`,
      };
    });
  }

  /** In a circle, a row is kept only if a chain of references leads to it from outside. The walk follows those chains. */
  private walkedValues(circle: readonly Link[], wanted: Link): string {
    const walk = new Walk(circle);
    const rowsOf = ({ parent }: Link, conditions: string[]) =>
      `select ${walk.values(show(parent))} from ${ownRows(parent)} where ${allOf([this.passes(show(parent)), ...conditions])}`;
    const tables = new Map(circle.map((link) => [show(link.parent), link]));
    const starts = [...tables].map(([label, link]) => rowsOf(link, [isReferredBy(this.fromOutside(label, circle))]));
    const steps = circle.map((link) => rowsOf(link, walk.leadsTo(link)));
    return `with recursive sslr_walk(${walk.slots}) as (
        (${starts.join(' union all ')})
        union
        select sslr_next.* from sslr_walk, lateral (${steps.join(' union all ')}) sslr_next)
      select ${walk.slotsOf(wanted).join(', ')} from sslr_walk`;
  }
}
