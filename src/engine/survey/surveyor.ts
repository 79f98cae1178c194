import { foldedName, show } from '../../catalog/names.js';
import { isSameServer, readServer, SERVER_QUERY, type Server } from '../../catalog/server.js';
import type { Shape } from '../../catalog/shape.js';
import { MATERIALIZED_VIEWS_QUERY } from '../../catalog/views.js';
import { SslrError } from '../../errors.js';
import type { Side } from '../../pg/codes.js';
import { firstOf } from '../../pg/session.js';
import { settingsStatement } from '../../pg/settings.js';
import { chooseColumns } from '../../plan/columns.js';
import { makePlan, sharesNoColumn, type PlanContext } from '../../plan/make-plan.js';
import type { MaskContext } from '../../plan/masks/apply.js';
import type { Plan } from '../../plan/plan.js';
import { matchesName, type Chosen, type Failure } from '../../plan/selection.js';
import { momentQuery, timed, unmoved, type TimedMoment } from '../../source/cursor.js';
import { outdated } from '../../source/snapshot.js';
import { refuseOtherCluster } from '../../target/pool.js';
import type { StateTable } from '../../target/state/state.js';
import type { Run } from '../run.js';
import { parentShape } from './children.js';
import { findDropped } from './dropped.js';
import { refuseNewSource, refuseOneDatabase, refuseSwapped } from './identity.js';
import { remark } from './remarks.js';
import { Screen, type SlipMemory } from './screen.js';
import { readSourceCatalog, type SourceCatalog } from './source-catalog.js';
import { locateStateTable, type Survey } from './survey.js';
import { readTargetCatalog, type Catalogs } from './target-catalog.js';

export interface SurveyOptions extends Pick<MaskContext, 'forPull'> {
  acceptNewSource?: boolean;
}

/** A materialized view can be refreshed only after those that it reads. */
async function notPopulated(run: Run, shape: Shape): Promise<SslrError> {
  const views = await run.ask('source', MATERIALIZED_VIEWS_QUERY);
  const needed = views.filter(({ populated, readers }) => !populated && readers.includes(shape.oid));
  const refreshes = needed.map(({ name }) => `REFRESH MATERIALIZED VIEW ${name};`);
  return new SslrError(`The materialized view ${show(shape)} is not populated`, {
    remedy: `Leave it out with "exclude", or run on the source: ${refreshes.join(' ')}`,
  });
}

/** Gives undefined for a table that is rightly left out. */
async function planTable(run: Run, table: Chosen, context: PlanContext & Catalogs): Promise<Plan | undefined> {
  const { label } = table;
  const there = context.targetShape(table.target);
  if (table.byGlob && !run.config.manageSchema && there === undefined) {
    run.warn(label, 'Skipped, as the target has no such table');
    return undefined;
  }
  const found = context.sourceShape(table.source);
  if (found === undefined) throw outdated('The table was dropped or renamed');
  const shape = found.hasChildren ? await parentShape(run, table, found, context) : found;
  if ('vmf'.includes(shape.kind) && there?.kind === shape.kind) {
    const remedy = 'Refresh it there, or let a cutover do so';
    if (shape.kind === 'm') run.warn(label, `Not copied, as it is a materialized view on the target too. ${remedy}`);
    else run.noteOnce(label, 'Not copied, as the target has its definition and derives the rows itself');
    return undefined;
  }
  if (
    context.forPull &&
    !run.config.manageSchema &&
    there &&
    sharesNoColumn(chooseColumns(shape, table.options), there)
  ) {
    run.warn(label, "Skipped, as the target's table has none of the source's columns");
    return undefined;
  }
  if (show(table.target) === show(context.stateTable))
    throw new SslrError('It would be written over the state table', { remedy: 'Name another in "stateTable".' });
  if (!shape.populated) throw await notPopulated(run, shape);
  // An older sslr took a key from an index that does not enforce it. A table that was copied by that key keeps it.
  const { key: recorded } = context.states.tables.get(show(table.target))?.detail?.definition ?? {};
  const kept = shape.indexes.some(({ finer, uniqueColumns }) => finer && String(uniqueColumns) === String(recorded));
  return makePlan(kept ? { ...table, options: { key: recorded, ...table.options } } : table, shape, there, context);
}

/** Takes the survey that begins each cycle. It remembers what it need not read again. */
export class Surveyor {
  private source: Server | undefined;
  private target: Server | undefined;
  private catalog: (SourceCatalog & { moment: TimedMoment }) | undefined;
  private readonly slips: SlipMemory = new Map();
  private first = true;
  private accepted: string | null | undefined;

  constructor(
    private readonly run: Run,
    private readonly options: SurveyOptions = {},
  ) {}

  /** Throws where the whole job must not go on. */
  async take(): Promise<Survey> {
    const { run } = this;
    const [source, target] = await Promise.allSettled([this.lookAtSource(), this.lookAtTarget()]);
    if (source.status === 'rejected') throw source.reason;
    if (target.status === 'rejected') throw target.reason;
    const { moment } = source.value;
    const { stateTable } = target.value;
    const servers = { source: source.value.server, target: target.value.server };
    refuseOtherCluster('source', run.config.sourceSystemId, moment.systemId);
    await refuseOneDatabase(run, servers, moment);

    const catalog = await this.readCatalog(moment);
    const targetCatalog = await readTargetCatalog(run, catalog, stateTable);
    const { states, targetShape } = targetCatalog;
    const context = { ...catalog, ...targetCatalog, config: run.config, servers, forPull: this.options.forPull };
    const dropped = findDropped(run.config, context, servers.source);
    // A glob is not mistyped when all the tables that it matched have been dropped.
    const isSpent = ({ label, target: named }: Failure) =>
      !named && [...dropped.values()].some(({ sourceLabel }) => matchesName(label, foldedName(sourceLabel)));
    const failures = catalog.selection.failures.filter((failure) => !isSpent(failure));

    const screen = new Screen(run, catalog, { servers, moment, states });
    const [plans, slips] = [[] as Plan[], [] as Failure[]];
    for (const table of catalog.selection.chosen) {
      try {
        const plan = await planTable(run, table, context);
        if (plan === undefined) continue;
        screen.refuseExposure(plan, table);
        const slip = screen.findSlip(plan, table, this.slips);
        if (slip === undefined) plans.push(plan);
        else slips.push({ ...table, error: slip });
      } catch (error) {
        failures.push({ label: table.label, target: table.target, error });
      }
    }

    failures.push(...slips);
    const hidden = screen.hidden(failures);
    const survey = { servers, moment, plans, failures, stateTable, states, dropped, hidden, targetShape };
    if (this.first) {
      // Later, when a table appears under a running job, only that table stops.
      if (slips[0]) throw slips[0].error;
      await refuseSwapped(run, survey, catalog.relations);
      if (this.options.acceptNewSource) this.accepted = moment.systemId;
    }
    refuseNewSource(survey, this.accepted);
    if (this.first) refuseStrayOptions(survey, catalog);
    remark(run, survey, catalog, screen.unusedExcludes);
    this.first = false;
    return survey;
  }

  private readServer(side: Side, known?: Server): Promise<Server> {
    return readServer(side, (query) => this.run.askAsRole(side, query), known);
  }

  private async lookAtSource(): Promise<{ server: Server; moment: TimedMoment }> {
    const fresh = this.source === undefined;
    const known = this.source ?? (await this.readServer('source'));
    const query = momentQuery(known);
    // The server stays unknown until this succeeds, as the URL may lead to another one by now.
    this.source = undefined;
    const at = performance.now();
    const answers = await this.run.read('source', [
      ...(fresh ? [] : [SERVER_QUERY]),
      settingsStatement('source'),
      query,
    ]);
    const [now = known] = answers(SERVER_QUERY);
    if (!isSameServer(known, now)) return this.lookAtSource();
    this.source = { ...known, ...now };
    return { server: this.source, moment: timed(firstOf(answers(query)), at) };
  }

  private async lookAtTarget(): Promise<{ server: Server; stateTable: StateTable }> {
    this.target = await this.readServer('target', this.target);
    return { server: this.target, stateTable: await locateStateTable(this.run) };
  }

  private async readCatalog(moment: TimedMoment): Promise<SourceCatalog & { moment: TimedMoment }> {
    const readAt = this.catalog?.moment;
    // The old catalog is let go first, as that of thousands of tables is large.
    if (readAt?.epoch !== moment.epoch || !unmoved(readAt.snapshot, moment.snapshot)) this.catalog = undefined;
    this.catalog ??= { moment, ...(await readSourceCatalog(this.run)) };
    return this.catalog;
  }
}

/** Going on could copy a column that these options were meant to leave out. */
function refuseStrayOptions({ dropped, failures }: Survey, { selection }: SourceCatalog): void {
  const synced = [...dropped.values()].flatMap(({ sourceLabel, detail }) => (detail ? sourceLabel : []));
  const explained = [...synced, ...failures.map(({ label }) => label)];
  const stray = selection.strayOptions.find((text) => !explained.includes(show(foldedName(text))));
  if (stray === undefined) return;
  throw new SslrError(`"tableOptions" names ${stray}, and the source has no such table`, {
    remedy: 'Correct the name, or remove the entry.',
  });
}
