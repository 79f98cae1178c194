import { FOREIGN_KEYS_QUERY } from '../../catalog/foreign-keys.js';
import { foldedName, show } from '../../catalog/names.js';
import { isSameServer, readServer, SERVER_QUERY, type Server } from '../../catalog/server.js';
import { byName, shapesQuery } from '../../catalog/shape.js';
import { TRIGGERS_QUERY, WATCHED_COLUMNS_QUERY } from '../../catalog/triggers.js';
import { EXTENSIONS_QUERY, readTypes } from '../../catalog/types.js';
import { SslrError } from '../../errors.js';
import type { Side } from '../../pg/codes.js';
import { firstOf } from '../../pg/session.js';
import { settingsStatement } from '../../pg/settings.js';
import { makePlan } from '../../plan/make-plan.js';
import type { MaskContext } from '../../plan/masks/apply.js';
import { isNamed, matchesName, type Failure } from '../../plan/selection.js';
import { momentQuery, timed, unmoved, type TimedMoment } from '../../source/cursor.js';
import { outdated } from '../../source/snapshot.js';
import { refuseOtherCluster } from '../../target/pool.js';
import type { StateTable } from '../../target/state/state.js';
import { locateQuery, parseStates, statesQuery } from '../../target/state/state-table.js';
import type { Run } from '../run.js';
import { parentShape } from './children.js';
import { findDropped } from './dropped.js';
import { refuseNewSource, refuseOneDatabase, refuseSwapped } from './identity.js';
import { remark } from './remarks.js';
import { Screen, type SlipMemory } from './screen.js';
import { readSourceCatalog, type SourceCatalog } from './source-catalog.js';
import type { Survey } from './survey.js';

export interface SurveyOptions extends Pick<MaskContext, 'masksKeys'> {
  acceptNewSource?: boolean | undefined;
}

export class Surveyor {
  private source: Server | undefined;
  private target: Server | undefined;
  private catalog: SourceCatalog | undefined;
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
    await refuseOneDatabase(run, { servers, moment });

    const catalog = await this.readCatalog(moment);
    const { chosen, failures } = catalog.selection;
    const [shapes, states] = [shapesQuery(chosen.map((table) => table.target)), statesQuery(stateTable)];
    const { disableIntegrity, disableUserTriggers } = run.config;
    // Under `disableIntegrity` the server ignores foreign keys and triggers.
    const constraints = disableIntegrity
      ? []
      : [FOREIGN_KEYS_QUERY, disableUserTriggers ? TRIGGERS_QUERY : WATCHED_COLUMNS_QUERY];
    const answers = await run.read('target', [
      settingsStatement('target'),
      shapes,
      states,
      EXTENSIONS_QUERY,
      ...constraints,
    ]);
    const targetShape = byName(answers(shapes));
    const stored = parseStates(answers(states));
    const dropped = findDropped(run.config, stored.tables, {
      relations: catalog.relations.filter((each) => !catalog.selection.parts.has(each) || isNamed(run.config, each)),
      database: servers.source.database,
      systemId: moment.systemId,
    });
    // A glob is no slip when all the tables that it matched have been dropped.
    const isSpent = ({ label, target: named }: Failure) =>
      !named && [...dropped.values()].some(({ sourceLabel }) => matchesName(label, foldedName(sourceLabel)));
    const screen = new Screen(run, catalog, { servers, moment, states: stored });
    const survey: Survey = {
      hidden: { tables: {}, matched: [] },
      ...{ servers, moment, stateTable, targetShape, dropped },
      plans: [],
      failures: failures.filter((failure) => !isSpent(failure)),
      states: stored,
    };

    const targetExtensions = new Map(answers(EXTENSIONS_QUERY).map(({ name, schema }) => [name, schema]));
    const own = run.config.manageSchema ? [] : answers(shapes).flatMap(({ columns }) => columns);
    const targetTypes = await readTypes(
      own.map(({ typeOid }) => typeOid),
      (query) => run.ask('target', query),
    );
    const onSource = byName([...catalog.relations, ...chosen.map((table) => table.target)]);
    const foreignKeys = answers(FOREIGN_KEYS_QUERY).map((key) => ({
      ...key,
      shared: onSource(key.child) !== undefined,
    }));
    const context = {
      ...{ config: run.config, servers, targetTypes, targetExtensions, masksKeys: this.options.masksKeys },
      ...{ types: catalog.types, rules: catalog.rules, filters: catalog.filters },
      constraints: { foreignKeys, triggers: answers(TRIGGERS_QUERY), watched: answers(WATCHED_COLUMNS_QUERY) },
    };
    const slips: SslrError[] = [];
    const sourceShape = byName(catalog.shapes);
    for (const table of chosen) {
      if (table.byGlob && !run.config.manageSchema && targetShape(table.target) === undefined) {
        run.warn(table.label, 'Skipped, as the target has no such table');
        continue;
      }
      try {
        const found = sourceShape(table.source);
        if (found === undefined) throw outdated('The table was dropped or renamed');
        const shape = found.hasChildren ? await parentShape(run, table, found, { ...catalog, states: stored }) : found;
        if ('vmf'.includes(shape.kind) && targetShape(table.target)?.kind === shape.kind) {
          if (shape.kind === 'm')
            run.warn(
              table.label,
              'Not copied, as it is a materialized view on the target too. Refresh it there, or let a cutover do so',
            );
          else run.noteOnce(table.label, 'Not copied, as the target has its definition and derives the rows itself');
          continue;
        }
        if (show(table.target) === show(stateTable))
          throw new SslrError('It would be written over the state table', { remedy: 'Name another in "stateTable".' });
        const plan = makePlan(table, shape, targetShape(table.target), context);
        screen.refuseExposure(plan, table);
        const slip = screen.findSlip(plan, table, this.slips);
        if (slip) {
          slips.push(slip);
          throw slip;
        }
        survey.plans.push(plan);
      } catch (error) {
        survey.failures.push({ label: table.label, target: table.target, error });
      }
    }

    survey.hidden = screen.hidden(survey.failures);
    if (this.first) {
      // Later, when a table appears under a running job, only that table stops.
      if (slips[0]) throw slips[0];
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
    return readServer(side, async (query) => (await this.run.read(side, [query]))(query), known);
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
    const query = locateQuery(this.run.config.stateTable);
    return { server: this.target, stateTable: firstOf((await this.run.read('target', [query]))(query)) };
  }

  private async readCatalog(moment: TimedMoment): Promise<SourceCatalog> {
    const { run, catalog } = this;
    if (catalog?.moment.epoch === moment.epoch && unmoved(catalog.moment.snapshot, moment.snapshot)) return catalog;
    this.catalog = await readSourceCatalog(run, moment);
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
