import type { ForeignKey } from '../../catalog/foreign-keys.js';
import { foldedName, show } from '../../catalog/names.js';
import type { Shape } from '../../catalog/shape.js';
import type { Config } from '../../config/config.js';
import { SslrError } from '../../errors.js';
import type { QualifiedName } from '../../pg/quote.js';
import { joinFilters } from '../filter.js';
import { select, type Selection } from '../selection.js';
import { Following } from './following.js';
import { allOf, LinkGraph, linksOf, type Link, type LinkEnd } from './links.js';
import { Referenced } from './referenced.js';
import { sampleFilter } from './sample.js';

export function usesOnlyReferenced({ tableOptions }: Config): boolean {
  return [...tableOptions.values()].some(({ onlyReferenced }) => onlyReferenced);
}

/** The labels of all the tables that the config copies, so that a run for some of them keeps the same rows. */
function copiedTables(config: Config, { chosen, inheritance }: Selection): Set<string> {
  const usual =
    config.only === undefined ? [] : select({ ...config, only: config.usualTables }, inheritance.all).chosen;
  return new Set([...chosen, ...usual].map(({ label }) => label));
}

/** Says which of a table's rows belong to the copy. Tables are known by their labels. */
export class Subsets {
  private readonly followed: LinkGraph;
  private readonly following: Following;
  private readonly referenced: Referenced;
  private readonly hasOnlyReferenced: boolean;

  constructor(
    config: Config,
    private readonly selection: Selection,
    foreignKeys: readonly ForeignKey[],
    private readonly shapeOf: (table: QualifiedName) => Shape | undefined,
  ) {
    const links = linksOf(foreignKeys, selection.inheritance);
    this.followed = new LinkGraph(config.followForeignKeys ? links : []);
    this.following = new Following(this.followed, (label) => this.own(label));
    this.hasOnlyReferenced = usesOnlyReferenced(config);
    const keeping = this.hasOnlyReferenced ? this.keepingLinks(links, copiedTables(config, selection)) : [];
    const passes = (label: string) => allOf([this.own(label), this.following.condition(label)]);
    this.referenced = new Referenced(keeping, (label) => this.isOnlyReferenced(label), passes);
  }

  /** The table's own filters and samples, as one condition. */
  own(label: string): string {
    const conditions = (this.selection.filters.get(label) ?? []).flatMap(({ where, sample }) => {
      if (sample === undefined) return [where];
      const shape = this.shapeOf(foldedName(label));
      if (shape === undefined)
        throw new SslrError(`${label} was dropped or renamed`, { remedy: 'Run again.', transient: true });
      return [where, sampleFilter(sample, shape, this.selection.optionsOf(shape))];
    });
    return joinFilters(conditions);
  }

  /** What a table's rows must satisfy for the sake of other tables' rows. */
  inherited(label: string): string {
    const [followed, referenced] = [this.following.condition(label), this.referenced.condition(label)];
    return referenced === '' ? followed : allOf([followed, referenced]);
  }

  /** The tables whose filters have a part in choosing this table's rows. It is among them itself. */
  deciding(label: string): Set<string> {
    return new Set([...this.referenced.referrers(label)].flatMap((each) => [...this.followed.ancestors(each)]));
  }

  /** Whether the table has `onlyReferenced`, and no other copied table refers to it. */
  isUnreferenced(label: string): boolean {
    return this.isOnlyReferenced(label) && this.referenced.referrers(label).size === 1;
  }

  private isOnlyReferenced(label: string): boolean {
    return this.hasOnlyReferenced && this.selection.optionsOf(foldedName(label)).onlyReferenced === true;
  }

  /** The links by which copied rows keep others. A table's links hold for a partition that is copied by its own name. */
  private keepingLinks(links: readonly Link[], copied: ReadonlySet<string>): Link[] {
    const { inheritance } = this.selection;
    const withParts = (end: LinkEnd): LinkEnd[] => {
      const table = end.kind === 'p' && !end.partition ? inheritance.find(end) : undefined;
      const parts = table ? inheritance.descendants(table) : [];
      return [end, ...parts.map(({ schema, name }) => ({ ...end, schema, name }))].filter((each) =>
        copied.has(show(each)),
      );
    };
    return links.flatMap((link) => {
      const parents = withParts(link.parent).filter((parent) => this.isOnlyReferenced(show(parent)));
      return parents.flatMap((parent) => withParts(link.child).map((child) => ({ ...link, child, parent })));
    });
  }
}
