import { childrenByOid, plainColumns, readsWholeRows, type Lineage } from '../../catalog/lineage.js';
import { findNamed } from '../../catalog/names.js';

export interface Secrets {
  /**
   * Describes what is hidden about a column. Null says that nothing is, whatever the column derives from. Undefined
   * says to look at what it derives from.
   */
  of: (relation: Lineage, column: string) => string | null | undefined;
  /** The description for a view that may read anything. It is undefined if the config hides nothing. */
  opaque: string | undefined;
}

/** Follows columns back through views, generated columns, row types and foreign keys, to any that is hidden. */
export class Derivations {
  private readonly known = new Map<string, string | undefined>();
  private readonly children: Map<number, Lineage[]>;

  constructor(
    private readonly relations: ReadonlyMap<number, Lineage>,
    private readonly secrets: Secrets,
  ) {
    this.children = childrenByOid(relations.values());
  }

  /**
   * Describes the hidden column that this column is, or may be, derived from. A partition or a child can have foreign
   * keys and generated columns of its own, which count unless the relation is read without its children.
   */
  exposure(oid: number, number: number, withChildren = true): string | undefined {
    const key = `${oid} ${number} ${withChildren}`;
    if (!this.known.has(key)) {
      // Views can refer to each other in a circle.
      this.known.set(key, undefined);
      this.known.set(key, this.derive(oid, number) ?? (withChildren ? this.inChildren(oid, number) : undefined));
    }
    return this.known.get(key);
  }

  private inChildren(oid: number, number: number): string | undefined {
    const name = this.relations.get(oid)?.columns.find((each) => each.number === number)?.name ?? '';
    for (const child of this.children.get(oid) ?? []) {
      const column = findNamed(child.columns, name);
      const found = column && this.secret(child.oid, column.number);
      if (found !== undefined) return found;
    }
    return undefined;
  }

  /** What is hidden about a column, as something else reads it raw. */
  private secret(oid: number, number: number, withChildren = true): string | undefined {
    const relation = this.relations.get(oid);
    const column = relation?.columns.find((each) => each.number === number);
    if (relation === undefined || column === undefined) return undefined;
    const own = this.secrets.of(relation, column.name);
    return own === undefined ? this.exposure(oid, number, withChildren) : (own ?? undefined);
  }

  private derive(oid: number, number: number): string | undefined {
    const { view, columns = [] } = this.relations.get(oid) ?? {};
    const first = (inputs: readonly { oid: number; column: number; withChildren?: boolean }[]) =>
      inputs.reduce<string | undefined>(
        (found, input) => found ?? this.secret(input.oid, input.column, input.withChildren),
        undefined,
      );
    const everyColumn = ({ oid: read }: { oid: number }) =>
      (this.relations.get(read)?.columns ?? []).map((each) => ({ oid: read, column: each.number }));
    if (!view) {
      const { inputs = [], rowsOf = [], refersTo = [] } = columns.find((each) => each.number === number) ?? {};
      const whole = rowsOf.flatMap((of) => everyColumn({ oid: of }));
      // A foreign key refers to a table's partitions, and never to its inheritance children.
      const parents = refersTo.map((each) => ({ ...each, withChildren: this.relations.get(each.oid)?.kind === 'p' }));
      return first([...inputs.map((column) => ({ oid, column })), ...whole, ...parents]);
    }

    const plain = plainColumns(view.tree).get(number);
    if (plain && this.relations.has(plain.oid)) return first([plain]);
    return (
      first(readsWholeRows(view.tree) ? view.reads.flatMap(everyColumn) : view.reads) ??
      (view.opaque ? this.secrets.opaque : undefined)
    );
  }
}
