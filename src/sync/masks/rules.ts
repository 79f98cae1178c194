import { plainColumns, readsWholeRows, type Lineage } from '../../catalog/lineage.js';
import { parseParts, partMatches, type NamePart } from '../../catalog/names.js';
import type { DataRule } from '../../config/config.js';

interface Entry {
  key: string;
  /** Column first, then table, then schema. */
  parts: NamePart[];
  rule: DataRule;
}

/** Says which of `dataRules` holds for a column, and which columns would let a masked value through without one. */
export class RuleBook {
  private readonly entries: Entry[];
  private readonly relations: Map<number, Lineage>;
  private readonly families = new Map<number, Lineage[]>();
  private readonly exposures = new Map<string, string | undefined>();

  constructor(rules: ReadonlyMap<string, DataRule>, lineage: readonly Lineage[]) {
    this.entries = [...rules].map(([key, rule]) => ({ key, parts: parseParts(key).reverse(), rule }));
    this.relations = new Map(lineage.map((relation) => [relation.oid, relation]));
  }

  /** The first rule that matches. One for a table holds for its heirs and partitions, and a partition's for its table. */
  ruleFor(oid: number, column: string): DataRule | undefined {
    return this.matches(oid, column)[0]?.rule;
  }

  /** Keys that match no column of the source. */
  unusedKeys(): string[] {
    const named = (entry: Entry) =>
      [...this.relations.values()].some((relation) =>
        relation.columns.some(({ name }) => this.names(entry, relation, name)),
      );
    return this.entries.filter((entry) => !named(entry)).map(({ key }) => key);
  }

  /** For a column without a rule: what it is, or may be, derived from that is masked. */
  exposure(oid: number, number: number): string | undefined {
    const key = `${oid} ${number}`;
    if (!this.exposures.has(key)) {
      // Views can refer to each other in a circle.
      this.exposures.set(key, undefined);
      this.exposures.set(key, this.derivation(oid, number));
    }
    return this.exposures.get(key);
  }

  private names({ parts }: Entry, { schema, name }: Lineage, column: string): boolean {
    return parts.every((part, at) => partMatches(part, [column, name, schema][at] ?? ''));
  }

  private ancestors(relation: Lineage): Lineage[] {
    return relation.parents
      .flatMap((oid) => this.relations.get(oid) ?? [])
      .flatMap((parent) => [parent, ...this.ancestors(parent)]);
  }

  private descendants({ oid }: Lineage): Lineage[] {
    return [...this.relations.values()]
      .filter(({ parents }) => parents.includes(oid))
      .flatMap((child) => [child, ...this.descendants(child)]);
  }

  private matches(oid: number, column: string): Entry[] {
    const relation = this.relations.get(oid);
    if (relation === undefined) return [];
    const family = this.families.get(oid) ?? [
      relation,
      ...this.ancestors(relation),
      ...(relation.kind === 'p' ? this.descendants(relation) : []),
    ];
    this.families.set(oid, family);
    return this.entries.filter((entry) => family.some((member) => this.names(entry, member, column)));
  }

  /** What is masked about a column, as something else reads it raw. */
  private secret(oid: number, number: number): string | undefined {
    const relation = this.relations.get(oid);
    const column = relation?.columns.find((each) => each.number === number);
    if (relation === undefined || column === undefined) return undefined;
    // A view of a table also shows the rows of those that inherit from it.
    const rules = [relation, ...this.descendants(relation)].map((each) => this.ruleFor(each.oid, column.name));
    if (rules.some((rule) => rule !== undefined && rule !== 'untouched'))
      return `the masked column ${relation.name}.${column.name}`;
    return rules[0] === undefined ? this.exposure(oid, number) : undefined;
  }

  private derivation(oid: number, number: number): string | undefined {
    const { view, columns = [] } = this.relations.get(oid) ?? {};
    const first = (inputs: readonly { oid: number; column: number }[]) =>
      inputs.reduce<string | undefined>((found, input) => found ?? this.secret(input.oid, input.column), undefined);
    const everyColumn = ({ oid: read }: { oid: number }) =>
      (this.relations.get(read)?.columns ?? []).map((each) => ({ oid: read, column: each.number }));
    if (!view) {
      const { inputs = [], rowsOf = [], refersTo = [] } = columns.find((each) => each.number === number) ?? {};
      const whole = rowsOf.flatMap((of) => everyColumn({ oid: of }));
      return first([...inputs.map((column) => ({ oid, column })), ...whole, ...refersTo]);
    }

    const plain = plainColumns(view.tree).get(number);
    if (plain && this.relations.has(plain.oid)) return first([plain]);
    const masksAny = this.entries.some(({ rule }) => rule !== 'untouched');
    return (
      first(readsWholeRows(view.tree) ? view.reads.flatMap(everyColumn) : view.reads) ??
      (view.opaque && masksAny ? 'a function or statistics, which may show masked columns' : undefined)
    );
  }
}
