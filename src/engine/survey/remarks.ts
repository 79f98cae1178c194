import { isDeepStrictEqual } from 'node:util';
import { show, showPart } from '../../catalog/names.js';
import type { Shape } from '../../catalog/shape.js';
import { followsValue } from '../../config/rule-types.js';
import type { Plan } from '../../plan/plan.js';
import { replayWarning } from '../../source/standby.js';
import { RAW_ROWS_WARNING } from '../../target/schema/raw-values.js';
import type { Run } from '../run.js';
import { childrenLeftOut } from './children.js';
import type { SourceCatalog } from './source-catalog.js';
import { storedState, type Survey } from './survey.js';

function remarkOnChildren(run: Run, { label, source }: Plan, { selection }: SourceCatalog): void {
  if (!source.hasChildren || source.hypertable) return;
  if (selection.chosen.find((table) => table.label === label)?.options.withChildren !== undefined) return;
  const [child, ...more] = childrenLeftOut(run.config, selection, source);
  const setting = '"withChildren" in "tableOptions"';
  if (source.withChildren) {
    const message = `The rows of the tables that inherit from it are copied into it, as the Go tool did. Set ${setting} to true to keep that, or to false to copy only its own rows`;
    run.warn(label, message);
  } else if (child === undefined) {
    run.noteOnce(label, 'Only its own rows are copied; the tables that inherit from it are tables of their own');
  } else {
    const children = more.length > 0 ? `${child} and ${more.length} more, which inherit` : `${child}, which inherits`;
    const message = `Only its own rows are copied, and not those of ${children} from it. Add them to "tables", or set ${setting}`;
    run.warn(label, message);
  }
}

/** A target that has the source's partitions should have all of them. */
function remarkOnPartitions(run: Run, { label, source }: Plan, target: Shape | undefined): void {
  if (source.kind !== 'p' || target?.kind !== 'p') return;
  const namesOfLeaves = ({ leaves }: Shape) => leaves.flatMap(({ name }) => (name ? show(name) : []));
  const [wanted, present] = [namesOfLeaves(source), new Set(namesOfLeaves(target))];
  const lacking = wanted.filter((name) => !present.has(name));
  // A partition that the role may read only through its table has no name here.
  const lacksUnnamed = wanted.length < source.leaves.length && source.leaves.length > target.leaves.length;
  const isPartitionedOtherwise = wanted.length > 0 && lacking.length === wanted.length && present.size > 0;
  if (isPartitionedOtherwise || (lacking.length === 0 && !lacksUnnamed)) return;
  const more = lacking.length > 1 ? ` and ${lacking.length - 1} more` : '';
  const which = lacking.length > 0 ? `the partition ${lacking[0]}${more}` : 'a partition';
  const message = `The target lacks ${which}, whose rows go to its default partition or are refused. \`sslr schema --full --apply\` makes it, and moves the rows`;
  run.warn(label, message);
}

/** A foreign key's two ends join on the target only if one rule gives both the same values. */
function remarkOnJoins(run: Run, { label, source, columns }: Plan, { rules }: SourceCatalog): void {
  for (const { name } of columns.filter(({ mask }) => mask)) {
    const [own = 'untouched', parent] = [rules.ruleFor(source, name), rules.maskedParent(source.oid, name)];
    if (!parent || own === 'null' || (followsValue(own) && isDeepStrictEqual(own, parent.rule))) continue;
    const remedy = 'For that, give both the rule hash, or both fake_email';
    run.warn(label, `Its column ${showPart(name)} refers to ${parent.name}, and their masks will not join. ${remedy}`);
  }
}

/** Says, once each, what a survey has found that stops nothing. */
export function remark(run: Run, survey: Survey, catalog: SourceCatalog, unusedExcludes: readonly string[]): void {
  const { plans, failures, dropped, moment, servers } = survey;
  const standbyWarning = moment.replay && replayWarning(moment.replay);
  if (standbyWarning) run.warn(null, standbyWarning);
  for (const { sourceLabel, detail } of dropped.values()) {
    if (!detail || failures.some(({ label }) => label === sourceLabel)) continue;
    const isPart = catalog.relations.some((relation) => show(relation) === sourceLabel);
    const fate = isPart ? 'It is read only as part of another table' : 'The source no longer has this table';
    run.warn(sourceLabel, `${fate}. Its copy is kept`);
  }
  for (const { label, reason } of catalog.selection.skipped) run.noteOnce(label, `Skipped, as ${reason}`);
  for (const key of catalog.unusedRules) run.warn(null, `The rule for ${key} in "dataRules" matches no column`);
  for (const text of unusedExcludes) run.warn(null, `${text} in "exclude" matches no table`);
  for (const plan of plans) {
    const { database } = servers.source;
    const detail = storedState(survey, plan)?.detail;
    const former = detail?.database ?? database;
    if (former !== database)
      run.warn(plan.label, `It was copied from the database ${former}, and now follows ${database}`);
    for (const note of plan.notes) run.noteOnce(plan.label, note);
    if (detail?.raw && detail.seen && !run.config.syncDeletes) run.warn(plan.label, RAW_ROWS_WARNING);
    remarkOnJoins(run, plan, catalog);
    remarkOnChildren(run, plan, catalog);
    remarkOnPartitions(run, plan, survey.targetShape(plan.target));
  }
}
