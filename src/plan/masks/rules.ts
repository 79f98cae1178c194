import type { Inheritance } from '../../catalog/inheritance.js';
import type { Lineage } from '../../catalog/lineage.js';
import {
  findNamed,
  includesName,
  isWild,
  parseParts,
  partMatches,
  showPart,
  type NamePart,
} from '../../catalog/names.js';
import { hasParts, type Shape } from '../../catalog/shape.js';
import type { DataRule } from '../../config/rule-types.js';
import { Derivations } from './derivations.js';

interface Entry {
  key: string;
  /** The parts of the key: the column first, then the table, then the schema. */
  parts: NamePart[];
  rule: DataRule;
}

/** Says which of `dataRules` holds for a column, and which columns would let a masked value through without one. */
export class RuleBook {
  private readonly entries: Entry[];
  private readonly families = new Map<string, Lineage[]>();
  private readonly derivations: Derivations;

  constructor(
    rules: ReadonlyMap<string, DataRule>,
    private readonly lineage: Inheritance<Lineage>,
  ) {
    this.entries = [...rules].map(([key, rule]) => ({ key, parts: parseParts(key).reverse(), rule }));
    const masksAny = this.entries.some(({ rule }) => rule !== 'untouched');
    this.derivations = new Derivations(lineage, {
      of: (relation, column) => this.secret(relation, column),
      opaque: masksAny ? 'a function or statistics, which may show masked columns' : undefined,
    });
  }

  /**
   * Gives the first rule that matches. A table's rule holds for its children and partitions. A partition's rule holds
   * for its table, and so does a child's where the table is read with its children.
   */
  ruleFor({ oid, withChildren }: Pick<Shape, 'oid' | 'withChildren'>, column: string): DataRule | undefined {
    const [rule, relation] = [this.matches(oid, column, withChildren)[0]?.rule, this.lineage.byOid.get(oid)];
    if (rule !== 'untouched' || !relation || !hasParts({ ...relation, withChildren })) return rule;
    // One partition's `untouched` neither lifts the mask of another, nor stands for a rule that another lacks.
    const rules = [relation, ...this.lineage.descendants(relation)].map(
      (part) => this.matches(part.oid, column, false)[0]?.rule,
    );
    return rules.find((each) => each && each !== 'untouched') ?? (rules.includes(undefined) ? undefined : rule);
  }

  /**
   * Whether the column is masked, or is let through by a rule that was written for this very column. A wildcard does
   * not count, and neither does a bare name that another table has too, nor a rule whose key is `outdated`.
   */
  speaksOf(table: Pick<Shape, 'oid' | 'withChildren'>, column: string, outdated: readonly string[] = []): boolean {
    const entries = this.matches(table.oid, column, table.withChildren);
    if ((entries[0]?.rule ?? 'untouched') !== 'untouched') return true;
    const naming = entries.filter(
      ({ key, parts, rule }) => rule === 'untouched' && !parts.slice(0, 1).some(isWild) && !outdated.includes(key),
    );
    return naming.some(({ parts }) => parts.length > 1) || (naming.length > 0 && !this.isElsewhere(table.oid, column));
  }

  masksColumn(table: Pick<Shape, 'oid' | 'withChildren'>, column: string): boolean {
    return (this.ruleFor(table, column) ?? 'untouched') !== 'untouched';
  }

  /** The masked column that this one refers to by a foreign key, with its rule. */
  maskedParent(oid: number, column: string): { name: string; rule: DataRule } | undefined {
    const { refersTo = [] } = findNamed(this.lineage.byOid.get(oid)?.columns ?? [], column) ?? {};
    for (const parent of refersTo) {
      const table = this.lineage.byOid.get(parent.oid);
      const name = table?.columns.find(({ number }) => number === parent.column)?.name ?? '';
      const rule = this.ruleFor({ oid: parent.oid, withChildren: false }, name) ?? 'untouched';
      if (table && rule !== 'untouched') return { name: `${showPart(table.name)}.${showPart(name)}`, rule };
    }
    return undefined;
  }

  /** The keys of all the rules that match the column. */
  keysFor(oid: number, column: string): string[] {
    return this.matches(oid, column, false).map(({ key }) => key);
  }

  /** Whether a rule names both this column and its table, without a wildcard. */
  namesOutright(oid: number, column: string): boolean {
    return this.matches(oid, column, false).some(({ parts }) => parts.length > 1 && !parts.some(isWild));
  }

  /** Whether the rule under this key hides anything. */
  masks(key: string): boolean {
    return this.entries.some((entry) => entry.key === key && entry.rule !== 'untouched');
  }

  /** Keys that match no column of the source. */
  unusedKeys(): string[] {
    const isUsed = (entry: Entry) =>
      this.lineage.all.some((relation) => relation.columns.some(({ name }) => this.names(entry, relation, name)));
    return this.entries.filter((entry) => !isUsed(entry)).map(({ key }) => key);
  }

  /** Describes the masked column that a column without a rule is, or may be, derived from. */
  exposure(shape: Shape, number: number): string | undefined {
    if (this.lineage.all.length === 0) return undefined;
    return this.derivations.exposure(shape.oid, number, hasParts(shape));
  }

  /** Whether a table outside this one's family has a column of that name. */
  private isElsewhere(oid: number, column: string): boolean {
    const rootOf = (relation: Lineage | undefined) => relation && (this.lineage.ancestors(relation).at(-1) ?? relation);
    const root = rootOf(this.lineage.byOid.get(oid));
    return this.lineage.all.some(
      (other) => !other.view && includesName(other.columns, column) && rootOf(other) !== root,
    );
  }

  private names({ parts }: Entry, { schema, name }: Lineage, column: string): boolean {
    return parts.every((part, at) => partMatches(part, [column, name, schema][at] ?? ''));
  }

  private matches(oid: number, column: string, withChildren: boolean): Entry[] {
    const relation = this.lineage.byOid.get(oid);
    if (relation === undefined) return [];
    const key = `${oid} ${withChildren}`;
    const family = this.families.get(key) ?? [
      relation,
      ...this.lineage.ancestors(relation),
      ...(relation.kind === 'p' || withChildren ? this.lineage.descendants(relation) : []),
    ];
    this.families.set(key, family);
    return this.entries.filter((entry) => family.some((member) => this.names(entry, member, column)));
  }

  private secret(relation: Lineage, column: string): string | null | undefined {
    // A view of a table also shows the rows of those that inherit from it.
    // A partition without a rule has the mask of its table, which another partition may have given it.
    const isUnruled = this.matches(relation.oid, column, false).length === 0;
    const wholes = isUnruled ? this.lineage.ancestors(relation).filter(({ kind }) => kind === 'p') : [];
    const members = [relation, ...this.lineage.descendants(relation), ...wholes];
    const rules = members.map(({ oid }) => this.ruleFor({ oid, withChildren: false }, column));
    if (rules.some((rule) => rule !== undefined && rule !== 'untouched'))
      return `the masked column ${relation.name}.${column}`;
    return rules[0] === undefined ? undefined : null;
  }
}
