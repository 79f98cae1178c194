import { FOREIGN_KEYS_QUERY } from '../../catalog/foreign-keys.js';
import { Inheritance } from '../../catalog/inheritance.js';
import { LINEAGE_QUERY, type Lineage } from '../../catalog/lineage.js';
import { foldedName, namesOf, show } from '../../catalog/names.js';
import { RELATIONS_QUERY, type Relation } from '../../catalog/relations.js';
import { byName, shapesQuery, type Shape } from '../../catalog/shape.js';
import { readTypes } from '../../catalog/types.js';
import type { QualifiedName } from '../../pg/quote.js';
import { settingsStatement } from '../../pg/settings.js';
import type { PlanContext } from '../../plan/make-plan.js';
import { LeftOut, omitsColumns } from '../../plan/masks/left-out.js';
import { RuleBook } from '../../plan/masks/rules.js';
import { select, type Selection } from '../../plan/selection.js';
import { chanceQuery, refuseChance } from '../../plan/subsets/chance.js';
import { addToLineage, foreignKeysOf, referenceTables } from '../../plan/subsets/references.js';
import { Subsets, usesOnlyReferenced } from '../../plan/subsets/subsets.js';
import type { Run } from '../run.js';

/** What the source has of the config's tables. It holds until something commits there. */
export interface SourceCatalog extends Pick<PlanContext, 'types' | 'rules' | 'filters'> {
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

/** Refuses a filter that draws by chance, if it has a part in choosing another table's rows. */
async function refuseChanceFilters(run: Run, { chosen, filters }: Selection, subsets: Subsets): Promise<void> {
  const others = chosen.flatMap(({ label }) => [...subsets.deciding(label)].filter((each) => each !== label));
  const conditions = [...new Set(others)].flatMap((label) =>
    (filters.get(label) ?? []).map(({ where }) => ({ subject: `The filter of ${label}`, where })),
  );
  const shared = [
    ...conditions,
    ...run.config.references.map(({ from, where }) => ({ subject: `The reference from ${from.join()}`, where })),
  ];
  if (shared.every(({ where }) => where === '')) return;
  const chancy = namesOf(await run.ask('source', chanceQuery(shared.map(({ where }) => where))));
  for (const { subject, where } of shared) refuseChance(subject, where, chancy);
}

/** With `withLineage`, the lineage is read even if the config hides nothing. */
export async function readSourceCatalog(run: Run, { withLineage = false } = {}): Promise<SourceCatalog> {
  const { config } = run;
  const { dataRules, followForeignKeys, references } = config;
  const relations = await run.ask('source', RELATIONS_QUERY);
  const selection = select(run.config, relations);
  // A sample needs its table's key, and a reference its columns, even where that table is not copied.
  const sampled = relations.filter((each) => selection.filters.get(show(each))?.some(({ sample }) => sample));
  const others = [...sampled, ...referenceTables(references, relations)];
  const needed = [
    ...others.map((each) => ({ ...selection.optionsOf(each), ...each })),
    ...selection.chosen.map(({ source }) => source),
  ];
  const described = shapesQuery([...new Map(needed.map((table) => [show(table), table])).values()]);
  const hasViews = selection.chosen.some(({ source }) => selection.inheritance.find(source)?.stored === false);
  const limitsRows = selection.filters.size + config.exclude.length > 0 || usesOnlyReferenced(config);
  const mayExpose = withLineage || dataRules.size > 0 || omitsColumns(config) || (hasViews && limitsRows);
  // These are read under one snapshot, so that no table or column can be seen without its rule.
  const answers = await run.read('source', [
    settingsStatement('source'),
    described,
    ...(mayExpose ? [LINEAGE_QUERY] : []),
    ...(followForeignKeys || usesOnlyReferenced(config) ? [FOREIGN_KEYS_QUERY] : []),
  ]);
  const shapes = answers(described);
  const used = shapes.flatMap(({ columns }) => columns.map(({ typeOid }) => typeOid));
  const types = await readTypes(used, (query) => run.ask('source', query));

  const sourceShape = byName(shapes);
  const undeclared = foreignKeysOf(references, relations, sourceShape);
  const subsets = new Subsets(config, selection, [...answers(FOREIGN_KEYS_QUERY), ...undeclared], sourceShape);
  await refuseChanceFilters(run, selection, subsets);
  for (const { label } of selection.chosen.filter((table) => subsets.isUnreferenced(table.label)))
    run.warn(label, 'It gets no rows, as it has "onlyReferenced" and no other copied table refers to it');
  const filters = (label: string) => ({ own: subsets.own(label), inherited: subsets.inherited(label) });
  const lineage = new Inheritance(answers(LINEAGE_QUERY));
  addToLineage(undeclared, lineage.byOid);
  const rules = new RuleBook(dataRules, lineage);
  const isFiltered = (label: string) => selection.filters.has(label) || subsets.inherited(label) !== '';
  const leftOut = new LeftOut(config, { selection, lineage, rules, isFiltered });
  const relativesOf = (table: Shape) => {
    const find = (label: string) => selection.inheritance.find(foldedName(label)) ?? [];
    const followed = [...subsets.deciding(show(table))].flatMap(find);
    return [...new Set([...leftOut.sharingRows(table), ...followed])].filter(({ oid }) => oid !== table.oid);
  };
  const unusedRules = rules.unusedKeys();
  return {
    relativesOf,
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
