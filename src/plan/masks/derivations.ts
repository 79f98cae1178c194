import type { Inheritance } from '../../catalog/inheritance.js';
import { plainColumns, readsWholeRows, type Lineage } from '../../catalog/lineage.js';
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
  /** The columns that the search under way has come by. */
  private readonly trail: string[] = [];

  constructor(
    private readonly lineage: Inheritance<Lineage>,
    private readonly secrets: Secrets,
  ) {}

  /**
   * Describes the hidden column that this column is, or may be, derived from. A partition or a child can have foreign
   * keys and generated columns of its own, which count unless the relation is read without its children.
   */
  exposure(oid: number, number: number, withChildren = true): string | undefined {
    const key = `${oid} ${number} ${withChildren}`;
    if (this.known.has(key)) return this.known.get(key);
    // Views and foreign keys can lead in a circle. A column counts as harmless while it is being followed, so what was
    // concluded on the way holds only if nothing is found in the end.
    const isFirst = this.trail.push(key) === 1;
    this.known.set(key, undefined);
    const found = this.derive(oid, number) ?? (withChildren ? this.inChildren(oid, number) : undefined);
    for (const passed of isFirst ? this.trail.splice(0) : []) if (found !== undefined) this.known.delete(passed);
    this.known.set(key, found);
    return found;
  }

  private inChildren(oid: number, number: number): string | undefined {
    const relation = this.lineage.byOid.get(oid);
    const name = relation?.columns.find((each) => each.number === number)?.name ?? '';
    const children = relation ? this.lineage.children(relation) : [];
    return this.firstSecret(
      children.map(({ oid, columns }) => ({ oid, column: findNamed(columns, name)?.number ?? 0 })),
    );
  }

  private firstSecret(inputs: readonly { oid: number; column: number; withChildren?: boolean }[]): string | undefined {
    return inputs.map(({ oid, column, withChildren }) => this.secret(oid, column, withChildren)).find(Boolean);
  }

  /** What is hidden about a column, as something else reads it raw. */
  private secret(oid: number, number: number, withChildren = true): string | undefined {
    const relation = this.lineage.byOid.get(oid);
    const column = relation?.columns.find((each) => each.number === number);
    if (relation === undefined || column === undefined) return undefined;
    const own = this.secrets.of(relation, column.name);
    return own === undefined ? this.exposure(oid, number, withChildren) : (own ?? undefined);
  }

  private derive(oid: number, number: number): string | undefined {
    const { view, columns = [] } = this.lineage.byOid.get(oid) ?? {};
    const everyColumn = ({ oid: read }: { oid: number }) =>
      (this.lineage.byOid.get(read)?.columns ?? []).map((each) => ({ oid: read, column: each.number }));
    if (!view) {
      const { inputs = [], rowsOf = [], refersTo = [] } = columns.find((each) => each.number === number) ?? {};
      const whole = rowsOf.flatMap((of) => everyColumn({ oid: of }));
      // A foreign key refers to a table's partitions, and never to its inheritance children.
      const parents = refersTo.map((each) => ({
        ...each,
        withChildren: this.lineage.byOid.get(each.oid)?.kind === 'p',
      }));
      return this.firstSecret([...inputs.map((column) => ({ oid, column })), ...whole, ...parents]);
    }

    const plain = plainColumns(view.tree).get(number);
    if (plain && this.lineage.byOid.has(plain.oid)) return this.firstSecret([plain]);
    return (
      this.firstSecret(readsWholeRows(view.tree) ? view.reads.flatMap(everyColumn) : view.reads) ??
      (view.opaque ? this.secrets.opaque : undefined)
    );
  }
}
