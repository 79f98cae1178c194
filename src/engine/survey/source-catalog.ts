import { FOREIGN_KEYS_QUERY } from '../../catalog/foreign-keys.js';
import { Inheritance } from '../../catalog/inheritance.js';
import { LINEAGE_QUERY, type Lineage } from '../../catalog/lineage.js';
import { foldedName, show } from '../../catalog/names.js';
import { RELATIONS_QUERY, type Relation } from '../../catalog/relations.js';
import { byName, shapesQuery, type Shape } from '../../catalog/shape.js';
import { readTypes } from '../../catalog/types.js';
import type { QualifiedName } from '../../pg/quote.js';
import { settingsStatement } from '../../pg/settings.js';
import { joinFilters } from '../../plan/filter.js';
import type { PlanContext } from '../../plan/make-plan.js';
import { LeftOut, omitsColumns } from '../../plan/masks/left-out.js';
import { RuleBook } from '../../plan/masks/rules.js';
import { select, type Selection } from '../../plan/selection.js';
import { linksOf, Subsets } from '../../plan/subset.js';
import type { TimedMoment } from '../../source/cursor.js';
import type { Run } from '../run.js';

/** What the source has of the config's tables. It holds until something commits there. */
export interface SourceCatalog extends Pick<PlanContext, 'types' | 'rules' | 'filters'> {
  moment: TimedMoment;
  relations: Relation[];
  selection: Selection;
  sourceShape: (table: QualifiedName) => Shape | undefined;
  unusedRules: string[];
  /** Empty where the config hides nothing that could show through another relation. */
  lineage: Inheritance<Lineage>;
  leftOut: LeftOut;
  /** The other relations whose filters would limit a table's rows: its parts, what it reads, and what it follows. */
  relativesOf: (table: Shape) => Relation[];
}

export async function readSourceCatalog(run: Run, moment: TimedMoment): Promise<SourceCatalog> {
  const { config } = run;
  const { dataRules, followForeignKeys } = config;
  const relations = await run.ask('source', RELATIONS_QUERY);
  const selection = select(run.config, relations);
  const described = shapesQuery(selection.chosen.map(({ source }) => source));
  const hasViews = selection.chosen.some(({ source }) => selection.inheritance.find(source)?.stored === false);
  const mayExpose =
    dataRules.size > 0 || omitsColumns(config) || (hasViews && selection.filters.size + config.exclude.length > 0);
  // These are read under one snapshot, so that no table or column can be seen without its rule.
  const answers = await run.read('source', [
    settingsStatement('source'),
    described,
    ...(mayExpose ? [LINEAGE_QUERY] : []),
    ...(followForeignKeys ? [FOREIGN_KEYS_QUERY] : []),
  ]);
  const shapes = answers(described);
  const used = shapes.flatMap(({ columns }) => columns.map(({ typeOid }) => typeOid));
  const types = await readTypes(used, (query) => run.ask('source', query));

  const own = (label: string) => joinFilters(selection.filters.get(label) ?? []);
  const subsets = new Subsets(linksOf(answers(FOREIGN_KEYS_QUERY), selection.inheritance), own);
  const filters = (label: string) => ({ own: own(label), inherited: subsets.inherited(label) });
  const lineage = new Inheritance(answers(LINEAGE_QUERY));
  const rules = new RuleBook(dataRules, lineage);
  const isFiltered = (label: string) => selection.filters.has(label) || subsets.inherited(label) !== '';
  const leftOut = new LeftOut(config, { selection, lineage, rules, isFiltered });
  const relativesOf = (table: Shape) => {
    const find = (label: string) => selection.inheritance.find(foldedName(label)) ?? [];
    const followed = [...subsets.ancestors(show(table))].flatMap(find);
    return [...new Set([...leftOut.sharingRows(table), ...followed])].filter(({ oid }) => oid !== table.oid);
  };
  const [sourceShape, unusedRules] = [byName(shapes), rules.unusedKeys()];
  return {
    relativesOf,
    moment,
    relations,
    selection,
    sourceShape,
    types,
    lineage,
    rules,
    filters,
    leftOut,
    unusedRules,
  };
}
