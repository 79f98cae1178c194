// The state holds a fingerprint of the SQL that is made here, so not even its spaces may change.
import { keyValue } from '../../catalog/foreign-keys.js';
import { show } from '../../catalog/names.js';
import { ownRows } from '../../catalog/shape.js';
import { identifier } from '../../pg/quote.js';
import { allOf, inPartition, matchesOtherEnd, referringRows, Walk, type Link, type LinkGraph } from './links.js';

/** SQL that holds where the row has no parent by this link, or where `condition` holds for its parents. */
function parentPasses(link: Link, condition: string): string {
  const { child, parent, temporal } = link;
  // The subquery shows no name of the parent's, so the child's bare names cannot be taken for them.
  const keys = parent.columns.map((column, at) => `${keyValue(column)} as sslr_k${at}`);
  const nulls = child.columns.filter(({ notNull }) => !notNull).map(({ name }) => `${identifier(name)} is null`);
  // A period can have several parents, and none of them may be left out.
  const where = [temporal ? `(${condition}) is not true` : condition, ...inPartition(parent)].join(' and ');
  const exists = `exists (select from (select ${keys.join(', ')} from ${ownRows(parent)} where ${where}) sslr_parent where ${matchesOtherEnd(link, child)})`;
  const unrelated = referringRows(link).map((test) => `not ${test}`);
  return [...unrelated, ...nulls, temporal ? `not ${exists}` : exists].join(' or ');
}

/** Makes the conditions of `followForeignKeys`, which leave out the rows whose parent a filter has left out. */
export class Following {
  /** `filterOf` gives a table's own filter, or nothing. */
  constructor(
    private readonly graph: LinkGraph,
    private readonly filterOf: (label: string) => string,
  ) {}

  /** What a table's rows must satisfy besides its own filter; empty if none of its ancestors has one. */
  condition(label: string): string {
    if (!this.isRestricted(label)) return '';
    const circular = this.graph.circle(label).length > 0;
    return allOf([...this.outward(label), ...(circular ? [this.ancestryPasses(label)] : [])]);
  }

  private isRestricted(label: string): boolean {
    return [...this.graph.ancestors(label)].some((each) => this.filterOf(each) !== '');
  }

  /** Conditions for the links that do not lead back to the table. */
  private outward(label: string): string[] {
    return this.graph.from(label).flatMap((link) => {
      const parent = show(link.parent);
      if (this.graph.ancestors(parent).has(label) || !this.isRestricted(parent)) return [];
      return parentPasses(link, allOf([this.filterOf(parent), this.condition(parent)]));
    });
  }

  /** Walks the row's ancestors in a circle, until one of them does not pass. */
  private ancestryPasses(label: string): string {
    const circle = this.graph.circle(label);
    const walk = new Walk(circle);
    const step = (link: Link) => {
      const parent = show(link.parent);
      const passes = allOf([this.filterOf(parent), ...this.outward(parent)]) || 'true';
      return `select (${passes}) is true, ${walk.values(parent)} from ${ownRows(link.parent)} where ${walk.leadsTo(link).join(' and ')}`;
    };
    return `not exists (
      with recursive sslr_walk(sslr_passes, ${walk.slots}) as (
        select true, ${walk.values(label)}
        union
        select sslr_next.* from sslr_walk, lateral (${circle.map(step).join(' union all ')}) sslr_next
        where sslr_walk.sslr_passes)
      select from sslr_walk where not sslr_passes)`;
  }
}
