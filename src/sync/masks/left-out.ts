// Columns and rows that the config leaves out of one table can still arrive by another, such as a view of it.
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
  private readonly derivations: Derivations;

  constructor(
    config: Config,
    lineage: readonly Lineage[],
    private readonly restrictions: Restrictions,
  ) {
    this.relations = new Map(lineage.map((relation) => [relation.oid, relation]));
    this.derivations = new Derivations(this.relations, {
      of: (relation, column) =>
        isLeftOut(restrictions.optionsOf(relation), column)
          ? `${show(relation)}.${showPart(column)}, which is left out`
          : undefined,
      opaque: omitsColumns(config) ? 'a function or statistics, which may show columns that are left out' : undefined,
    });
  }

  /** What the table would bring that is left out elsewhere. */
  exposures(plan: Plan): Exposure[] {
    return [...this.columns(plan), ...this.rows(plan)];
  }

  private columns({ source, columns }: Plan): Exposure[] {
    return source.columns.flatMap(({ name, number }) => {
      const isRaw = columns.some((column) => column.name === name && column.mask === undefined);
      const origin = isRaw && this.derivations.exposure(source.oid, number);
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
    read.delete(source.oid);
    return [...read].flatMap((oid) => {
      const relation = this.relations.get(oid);
      const reason = relation && this.restrictions.rowsOf(show(relation));
      if (relation === undefined || reason === undefined) return [];
      return {
        message: `It shows rows of ${show(relation)} that ${reason} leaves out`,
        remedy: 'Leave it out with "exclude", or give it a filter of its own ("true" lets every row through).',
      };
    });
  }
}
