// Columns and rows that the config leaves out of one table can still arrive by another, such as a view of it, or
// a partition and its table.
import type { Inheritance } from '../../catalog/inheritance.js';
import type { Lineage } from '../../catalog/lineage.js';
import { isGlob, matchPattern, parsePattern, show, showPart } from '../../catalog/names.js';
import type { Relation } from '../../catalog/relations.js';
import { hasParts, type Shape } from '../../catalog/shape.js';
import type { Config } from '../../config/config.js';
import { isLeftOut } from '../columns.js';
import type { Plan } from '../plan.js';
import type { Selection } from '../selection.js';
import { Derivations } from './derivations.js';
import type { RuleBook } from './rules.js';

/** A glob that excludes more tables than this would make the record of what is hidden too large to read each cycle. */
const MOST_RECORDED = 1000;

export function omitsColumns({ tableOptions }: Config): boolean {
  return [...tableOptions.values()].some(({ columns, omitColumns }) => columns ?? omitColumns?.length);
}

/** The relations that each entry of `exclude` means. A glob rarely means a table's partitions or chunks. */
function excludedBy({ exclude }: Config, { parts, inheritance }: Selection): Relation[][] {
  return exclude
    .map(parsePattern)
    .map((pattern) => matchPattern(pattern, inheritance.all).filter((each) => !(isGlob(pattern) && parts.has(each))));
}

export interface SourceFacts {
  selection: Selection;
  /** Empty where no relation can show another's rows or columns. */
  lineage: Inheritance<Lineage>;
  rules: RuleBook;
  /** Whether a table has a filter, its own or one that it follows through foreign keys. */
  isFiltered: (label: string) => boolean;
}

interface Exposure {
  message: string;
  remedy: string;
}

export class LeftOut {
  private readonly inheritance: Inheritance;
  private readonly excludes: Relation[][];
  private readonly excluded: Set<Relation>;
  private readonly derivations: Derivations;
  private readonly omits: boolean;

  constructor(
    config: Config,
    private readonly source: SourceFacts,
  ) {
    const { selection, lineage } = source;
    this.inheritance = selection.inheritance;
    this.omits = omitsColumns(config);
    this.excludes = excludedBy(config, selection);
    this.excluded = new Set(this.excludes.flat());
    this.derivations = new Derivations(lineage, {
      of: ({ oid }, column) => this.omission(this.family(oid, true), column),
      opaque: 'a function or statistics, which may show columns that are left out',
    });
  }

  /** Lists what this table would bring to the target although the config leaves it out of another. */
  exposures(plan: Plan): Exposure[] {
    return [...this.exposedColumns(plan), ...this.exposedRows(plan).slice(0, 1)];
  }

  /** Whether the column is left out of the relation, or of a table that it is part of. */
  omitsColumn(oid: number, column: string): boolean {
    const relation = this.inheritance.byOid.get(oid);
    return this.omits && relation !== undefined && this.omission(this.withWholes(relation), column) !== undefined;
  }

  /** What keeps rows of the relation, or of a table that it is part of, from being copied. */
  restrictionOf(relation: Relation): Hidden['rows'] {
    const wholes = this.withWholes(relation);
    if (wholes.some((each) => this.excluded.has(each))) return 'exclude';
    return wholes.some((each) => this.source.selection.filters.has(show(each))) ? 'filter' : undefined;
  }

  /** The relations that are copied or excluded, those that their views read, and the parts of all these. */
  concerned(): Set<Relation> {
    const chosen = this.source.selection.chosen.flatMap(({ source }) => this.inheritance.find(source) ?? []);
    const excluded = this.excludes.filter(({ length }) => length <= MOST_RECORDED).flat();
    const wholes = [...chosen.flatMap(({ oid }) => this.readBy(oid)), ...excluded];
    return new Set(wholes.flatMap((relation) => [relation, ...this.inheritance.descendants(relation)]));
  }

  /** The relations that hold some of the table's rows, the table itself among them. */
  sharingRows(table: Shape): Relation[] {
    return this.readBy(table.oid).flatMap((relation) => [
      ...this.withWholes(relation),
      ...(relation.oid !== table.oid || hasParts(table) ? this.inheritance.descendants(relation) : []),
    ]);
  }

  /** The relation, and the tables that its rows belong to. */
  private withWholes(relation: Relation): Relation[] {
    return [relation, ...(this.source.selection.parts.has(relation) ? this.inheritance.ancestors(relation) : [])];
  }

  /** The relation, what it inherits from, and with `asWhole` what inherits from it. */
  private family(oid: number, asWhole: boolean): Relation[] {
    const relation = this.inheritance.byOid.get(oid);
    return relation
      ? [relation, ...this.inheritance.ancestors(relation), ...(asWhole ? this.inheritance.descendants(relation) : [])]
      : [];
  }

  /** The relation, and for a view all that it reads. */
  private readBy(oid: number): Relation[] {
    const read = new Set([oid]);
    for (const each of read)
      for (const input of this.source.lineage.byOid.get(each)?.view?.reads ?? []) read.add(input.oid);
    return [...read].flatMap((each) => this.inheritance.byOid.get(each) ?? []);
  }

  private omission(relations: readonly Relation[], column: string): string | undefined {
    const has = ({ oid }: Relation) => this.source.lineage.byOid.get(oid)?.columns.some(({ name }) => name === column);
    const { optionsOf } = this.source.selection;
    const found = relations.find((relation) => isLeftOut(optionsOf(relation), column) && has(relation));
    return found && `${show(found)}.${showPart(column)}, which is left out`;
  }

  private exposedColumns({ source, columns }: Plan): Exposure[] {
    if (!this.omits) return [];
    const relatives = this.family(source.oid, hasParts(source)).slice(1);
    return source.columns.flatMap(({ name, number }) => {
      const isRaw = columns.some((column) => column.name === name && column.mask === undefined);
      const origin =
        isRaw && (this.omission(relatives, name) ?? this.derivations.exposure(source.oid, number, hasParts(source)));
      if (!origin || this.source.rules.namesOutright(source.oid, name)) return [];
      const key = `${showPart(source.name)}.${showPart(name)}`;
      return {
        message: `Its column ${showPart(name)} derives from ${origin}`,
        remedy: `Leave it out here too, or give ${key} a rule in "dataRules" ("untouched" lets it through).`,
      };
    });
  }

  private exposedRows({ source, filter }: Plan): Exposure[] {
    if (filter !== '') return [];
    const remedy = 'Leave it out with "exclude", or give it a filter of its own ("true" lets every row through).';
    const isOpaque = this.readBy(source.oid).some(({ oid }) => this.source.lineage.byOid.get(oid)?.view?.opaque);
    const unknown = isOpaque && this.excluded.size + this.source.selection.filters.size > 0;
    const known = this.sharingRows(source).flatMap((relation) => {
      if (relation.oid === source.oid) return [];
      const reason = this.excluded.has(relation) ? '"exclude"' : this.source.isFiltered(show(relation)) && 'a filter';
      if (!reason) return [];
      return { message: `It holds rows of ${show(relation)} that ${reason} leaves out`, remedy };
    });
    const message = 'It calls a function, which may show rows that a filter or "exclude" leaves out';
    return unknown ? [...known, { message, remedy }] : known;
  }
}

/** What the config hides of one relation of the source. */
export interface Hidden {
  /** The relation's label, with the labels of the tables that it is part of. */
  place: string;
  /** The names of the columns that are masked or left out, by their numbers. */
  columns: Record<string, string>;
  rows?: 'filter' | 'exclude';
}

export interface HiddenRecord {
  /** What is hidden of each relation, by its oid. */
  tables: Record<string, Hidden>;
  /** The names in rules, excludes and filters that have matched something at some time, and so are not mistyped. */
  matched: string[];
}
