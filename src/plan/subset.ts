import { collateClause } from '../catalog/collations.js';
import { comparedAs, type ForeignKey } from '../catalog/foreign-keys.js';
import { show } from '../catalog/names.js';
import { ownRows } from '../catalog/shape.js';
import { parenthesized } from '../pg/lexer.js';
import { identifier } from '../pg/quote.js';

/** Joins those of the conditions that are not empty. */
const allOf = (terms: readonly string[]) => terms.filter(Boolean).map(parenthesized).join(' and ');

/** SQL that holds where the row has no parent by this foreign key, or has a parent for which `condition` holds. */
function parentPasses(key: ForeignKey, condition: string): string {
  const { child, parent } = key;
  // The subquery shows no name of the parent's, so the child's bare names cannot be taken for them.
  const keys = parent.columns.map(({ name }, at) => `${identifier(name)} as sslr_k${at}`);
  const matches = child.columns.map(({ name }, at) => `sslr_k${at} = ${identifier(name)}${comparedAs(key, at)}`);
  const nulls = child.columns.filter(({ notNull }) => !notNull).map(({ name }) => `${identifier(name)} is null`);
  const exists = `exists (select from (select ${keys.join(', ')} from ${ownRows(parent)} where ${condition}) sslr_parent where ${matches.join(' and ')})`;
  return [...nulls, exists].join(' or ');
}

/** Makes the conditions of `followForeignKeys`, which leave out the rows whose parent a filter has left out. */
export class Subsets {
  private readonly keysOf = new Map<string, ForeignKey[]>();
  private readonly reach = new Map<string, Set<string>>();

  /** `filterOf` gives a table's own filter, or nothing. */
  constructor(
    foreignKeys: readonly ForeignKey[],
    private readonly filterOf: (label: string) => string,
  ) {
    for (const key of foreignKeys) this.keysOf.set(show(key.child), [...this.keys(show(key.child)), key]);
  }

  /** What a table's rows must satisfy besides its own filter; empty if none of its ancestors has one. */
  inherited(label: string): string {
    if (!this.isRestricted(label)) return '';
    const circular = this.circularKeys(label).length > 0;
    return allOf([...this.outward(label), ...(circular ? [this.ancestryPasses(label)] : [])]);
  }

  private keys(label: string): ForeignKey[] {
    return this.keysOf.get(label) ?? [];
  }

  /** The table and all that it refers to, however indirectly. */
  private ancestors(label: string): Set<string> {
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
  private circularKeys(label: string): ForeignKey[] {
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
   * Where foreign keys form a circle, a row's ancestors have no fixed depth, so they are walked. Each row of the walk says whether an
   * ancestor passes, and carries its values for every foreign key of the circle, NULL for those of other tables.
   */
  private ancestryPasses(label: string): string {
    const circle = this.circularKeys(label);
    const slot = (key: number, column: number) => `sslr_v${key}_${column}`;
    const values = (table: string) =>
      circle
        .flatMap(({ child }) =>
          child.columns.map(({ name, type, collation }) =>
            show(child) === table ? identifier(name) : `null::${type}${collateClause(collation)}`,
          ),
        )
        .join(', ');
    const step = (foreignKey: ForeignKey, key: number) => {
      const { parent } = foreignKey;
      const passes = allOf([this.filterOf(show(parent)), ...this.outward(show(parent))]) || 'true';
      const matches = parent.columns.map(
        ({ name }, column) => `${identifier(name)} = sslr_walk.${slot(key, column)}${comparedAs(foreignKey, column)}`,
      );
      return `select (${passes}) is true, ${values(show(parent))} from ${ownRows(parent)} where ${matches.join(' and ')}`;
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
