import { FOREIGN_KEYS_QUERY } from '../../catalog/foreign-keys.js';
import { LINEAGE_QUERY } from '../../catalog/lineage.js';
import { isGlob, matchPattern, parsePattern, show, type NamePattern } from '../../catalog/names.js';
import { RELATIONS_QUERY, type Relation } from '../../catalog/relations.js';
import { byName, shapesQuery, type Shape } from '../../catalog/shape.js';
import { readTypes } from '../../catalog/types.js';
import { askOnce, readOnce } from '../ask.js';
import { LeftOut, omitsColumns } from '../masks/left-out.js';
import { RuleBook } from '../masks/rules.js';
import type { Run } from '../run.js';
import type { TimedMoment } from '../source/cursor.js';
import { settingsStatement } from '../write/transaction.js';
import { joinFilters } from './filter.js';
import type { PlanContext } from './plan.js';
import { optionsFinder, select, type Selection } from './selection.js';
import { Subsets } from './subset.js';

/** What the source has of the config's tables. It holds until something commits there. */
export interface SourceCatalog extends Pick<PlanContext, 'types' | 'rules' | 'filters'> {
  moment: TimedMoment;
  relations: Relation[];
  selection: Selection;
  shapes: Shape[];
  unusedRules: string[];
  leftOut: LeftOut;
}

export async function readSourceCatalog(run: Run, moment: TimedMoment): Promise<SourceCatalog> {
  const { config } = run;
  const { dataRules, followForeignKeys } = config;
  const relations = await askOnce(run, 'source', RELATIONS_QUERY);
  const selection = select(run.config, relations);
  const described = shapesQuery(selection.chosen.map(({ source }) => source));
  // A glob that happens to match partitions or chunks is rarely meant to take rows from their table.
  const excludedBy = (pattern: NamePattern) =>
    matchPattern(pattern, relations).filter((relation) => !(isGlob(pattern) && selection.parts.has(relation)));
  const excluded = new Set(config.exclude.map(parsePattern).flatMap(excludedBy).map(show));
  const relationOf = byName(relations);
  const restricted = [...selection.filters.keys(), ...excluded];
  const parts = new Set([...selection.parts].map(show));
  const sharesRows =
    selection.chosen.some(({ source }) => relationOf(source)?.stored === false || parts.has(show(source))) ||
    restricted.some((label) => parts.has(label));
  const mayExpose = dataRules.size > 0 || omitsColumns(config) || (sharesRows && restricted.length > 0);
  // Under one snapshot, so that no table or column can be seen without its rule.
  const answers = await readOnce(run, 'source', [
    settingsStatement('source'),
    described,
    ...(mayExpose ? [LINEAGE_QUERY] : []),
    ...(followForeignKeys ? [FOREIGN_KEYS_QUERY] : []),
  ]);
  const shapes = answers(described);
  const used = shapes.flatMap(({ columns }) => columns.map(({ typeOid }) => typeOid));
  const types = await readTypes(used, (query) => askOnce(run, 'source', query));

  const own = (label: string) => joinFilters(selection.filters.get(label) ?? []);
  const subsets = new Subsets(answers(FOREIGN_KEYS_QUERY), own);
  const filters = (label: string) => ({ own: own(label), inherited: subsets.inherited(label) });
  const rules = new RuleBook(dataRules, answers(LINEAGE_QUERY));
  const rowsOf = (label: string) => {
    if (excluded.has(label)) return '"exclude"';
    return selection.filters.has(label) || subsets.inherited(label) !== '' ? 'a filter' : undefined;
  };
  const leftOut = new LeftOut(config, answers(LINEAGE_QUERY), {
    optionsOf: optionsFinder(config, relations),
    rowsOf,
    rules,
  });
  return { moment, relations, selection, shapes, types, rules, filters, leftOut, unusedRules: rules.unusedKeys() };
}
