// Columns and rows that the config leaves out of one table can still arrive by another, such as a view of it, or
// a partition and its table.
import type { Lineage } from '../../catalog/lineage.js';
import { show, showPart } from '../../catalog/names.js';
import type { Config, TableOptions } from '../../config/config.js';
import type { QualifiedName } from '../../pg/quote.js';
import { isLeftOut } from '../plan/columns.js';
import type { Plan } from '../plan/plan.js';
import { Derivations } from './derivations.js';
import type { RuleBook } from './rules.js';

export function omitsColumns({ tableOptions }: Config): boolean {
  return [...tableOptions.values()].some(({ columns, omitColumns }) => columns ?? omitColumns?.length);
}

export interface Restrictions {
  optionsOf: (table: QualifiedName) => TableOptions;
  /** Words for what keeps some or all of a table's rows from being copied, if anything does. */
  rowsOf: (label: string) => string | undefined;
  rules: RuleBook;
}

export interface Exposure {
  message: string;
  remedy: string;
}

export class LeftOut {
  private readonly relations: Map<number, Lineage>;
  private readonly children = new Map<number, Lineage[]>();
  private readonly derivations: Derivations;
  private readonly omits: boolean;

  constructor(
    config: Config,
    lineage: readonly Lineage[],
    private readonly restrictions: Restrictions,
  ) {
    this.omits = omitsColumns(config);
    this.relations = new Map(lineage.map((relation) => [relation.oid, relation]));
    for (const relation of lineage) {
      for (const parent of relation.parents) {
        if (!this.children.has(parent)) this.children.set(parent, []);
        this.children.get(parent)?.push(relation);
      }
    }
    this.derivations = new Derivations(this.relations, {
      of: (relation, column) => this.omission([relation, ...this.relatives(relation.oid, true)], column),
      opaque: 'a function or statistics, which may show columns that are left out',
    });
  }

  /** What the table would bring that is left out elsewhere. */
  exposures(plan: Plan): Exposure[] {
    return [...this.columns(plan), ...this.rows(plan).slice(0, 1)];
  }

  /** The relations that share rows with this one: the tables that it is a partition of, and its own parts. */
  private relatives(oid: number, withChildren: boolean): Lineage[] {
    const above = (at: number): Lineage[] =>
      (this.relations.get(at)?.parents ?? [])
        .flatMap((parent) => this.relations.get(parent) ?? [])
        .flatMap((parent) => (parent.kind === 'p' ? [parent, ...above(parent.oid)] : []));
    const below = (at: number): Lineage[] =>
      (this.children.get(at) ?? []).flatMap((child) => [child, ...below(child.oid)]);
    return [...above(oid), ...(withChildren || this.relations.get(oid)?.kind === 'p' ? below(oid) : [])];
  }

  private omission(relations: readonly Lineage[], column: string): string | undefined {
    const found = relations.find((relation) => isLeftOut(this.restrictions.optionsOf(relation), column));
    return found && `${show(found)}.${showPart(column)}, which is left out`;
  }

  private columns({ source, columns }: Plan): Exposure[] {
    if (!this.omits) return [];
    const relatives = this.relatives(source.oid, source.withChildren);
    return source.columns.flatMap(({ name, number }) => {
      const isRaw = columns.some((column) => column.name === name && column.mask === undefined);
      const origin = isRaw && (this.omission(relatives, name) ?? this.derivations.exposure(source.oid, number));
      if (!origin || this.restrictions.rules.namesOutright(source.oid, name)) return [];
      const key = `${showPart(source.name)}.${showPart(name)}`;
      return {
        message: `Its column ${showPart(name)} derives from ${origin}`,
        remedy: `Leave it out here too, or give ${key} a rule in "dataRules" ("untouched" lets it through).`,
      };
    });
  }

  private rows({ source, filter }: Plan): Exposure[] {
    if (filter !== '') return [];
    const read = new Set([source.oid]);
    for (const oid of read) for (const each of this.relations.get(oid)?.view?.reads ?? []) read.add(each.oid);
    for (const oid of [...read])
      for (const relative of this.relatives(oid, oid !== source.oid || source.withChildren)) read.add(relative.oid);
    read.delete(source.oid);
    return [...read].flatMap((oid) => {
      const relation = this.relations.get(oid);
      const reason = relation && this.restrictions.rowsOf(show(relation));
      if (relation === undefined || reason === undefined) return [];
      return {
        message: `It holds rows of ${show(relation)} that ${reason} leaves out`,
        remedy: 'Leave it out with "exclude", or give it a filter of its own ("true" lets every row through).',
      };
    });
  }
}
