import { FOREIGN_KEYS_QUERY } from '../../catalog/foreign-keys.js';
import { LINEAGE_QUERY } from '../../catalog/lineage.js';
import { RELATIONS_QUERY, type Relation } from '../../catalog/relations.js';
import { shapesQuery, type Shape } from '../../catalog/shape.js';
import { readTypes } from '../../catalog/types.js';
import { askOnce, readOnce } from '../ask.js';
import { RuleBook } from '../masks/rules.js';
import type { Run } from '../run.js';
import type { TimedMoment } from '../source/cursor.js';
import { settingsStatement } from '../write/transaction.js';
import { joinFilters } from './filter.js';
import type { PlanContext } from './plan.js';
import { select, type Selection } from './selection.js';
import { Subsets } from './subset.js';

/** What the source has of the config's tables. It holds until something commits there. */
export interface SourceCatalog extends Pick<PlanContext, 'types' | 'rules' | 'filters'> {
  moment: TimedMoment;
  relations: Relation[];
  selection: Selection;
  shapes: Shape[];
  unusedRules: string[];
}

export async function readSourceCatalog(run: Run, moment: TimedMoment): Promise<SourceCatalog> {
  const { dataRules, followForeignKeys } = run.config;
  const relations = await askOnce(run, 'source', RELATIONS_QUERY);
  const selection = select(run.config, relations);
  const described = shapesQuery(selection.chosen.map(({ source }) => source));
  // Under one snapshot, so that no table or column can be seen without its rule.
  const answers = await readOnce(run, 'source', [
    settingsStatement('source'),
    described,
    ...(dataRules.size > 0 ? [LINEAGE_QUERY] : []),
    ...(followForeignKeys ? [FOREIGN_KEYS_QUERY] : []),
  ]);
  const shapes = answers(described);
  const used = shapes.flatMap(({ columns }) => columns.map(({ typeOid }) => typeOid));
  const types = await readTypes(used, (query) => askOnce(run, 'source', query));

  const own = (label: string) => joinFilters(selection.filters.get(label) ?? []);
  const subsets = new Subsets(answers(FOREIGN_KEYS_QUERY), own);
  const filters = (label: string) => ({ own: own(label), inherited: subsets.inherited(label) });
  const rules = new RuleBook(dataRules, answers(LINEAGE_QUERY));
  return { moment, relations, selection, shapes, types, rules, filters, unusedRules: rules.unusedKeys() };
}
