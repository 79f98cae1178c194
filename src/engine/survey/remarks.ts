import { show } from '../../catalog/names.js';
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
    remarkOnChildren(run, plan, catalog);
  }
}
