// Masks fail closed: every plan is screened for what it would bring against the config's intent.
import { isDeepStrictEqual } from 'node:util';
import { includesName, show, showPart } from '../../catalog/names.js';
import { limitsRows } from '../../config/config.js';
import { explain, SslrError } from '../../errors.js';
import type { HiddenRecord } from '../../plan/masks/left-out.js';
import { findRuleSlip, findTableSlip, unmatchedNames } from '../../plan/masks/slips.js';
import type { Plan } from '../../plan/plan.js';
import type { Chosen } from '../../plan/selection.js';
import { saveRecord } from '../../target/state/records.js';
import type { State } from '../../target/state/state.js';
import { isReady } from '../../target/state/state-table.js';
import type { Run } from '../run.js';
import { lookalikeColumns, lookalikeTables, type Suspect } from './lookalikes.js';
import { Renames } from './renames.js';
import type { SourceCatalog } from './source-catalog.js';
import { readStates, storedState, type Survey } from './survey.js';

type SurveySoFar = Pick<Survey, 'servers' | 'moment' | 'states'>;

/** Holding every unused name against every column is slow, so what was found is kept while the tables stay the same. */
export type SlipMemory = Map<string, { basis: string; slip: SslrError | undefined }>;

/** Names the source that the recorded oids belong to. Several sources may share a state table. */
function sourceOf({ servers, moment }: SurveySoFar): string {
  return `${moment.systemId} ${servers.source.database}`;
}

function recordOf(survey: SurveySoFar): HiddenRecord {
  return survey.states.records.hidden?.[sourceOf(survey)] ?? { tables: {}, matched: [] };
}

function refuseOlderRules(suspects: readonly Suspect[]): void {
  if (suspects.length === 0) return;
  const found = suspects.map(([name, former]) => `${showPart(name)} was the hidden column ${former}`);
  throw new SslrError(
    `What was hidden would now be copied raw, by an "untouched" rule from before the rename: ${found.join('; ')}`,
    {
      remedy:
        'Give each a rule that masks it, or leave it out with "omitColumns". After one sync with that, "untouched" lets it through.',
    },
  );
}

export class Screen {
  /** Entries of `exclude` that match no table. */
  readonly unusedExcludes: string[];
  private readonly unusedFilters: string[];
  private readonly renames: Renames;
  /** The states of tables that the source no longer has. */
  private readonly gone: State[];

  constructor(
    private readonly run: Run,
    private readonly catalog: SourceCatalog,
    private readonly survey: SurveySoFar,
  ) {
    const { exclude, filteredTables } = run.config;
    const filtered = [...filteredTables].flatMap(([name, filter]) => (limitsRows(filter) ? name : []));
    this.unusedExcludes = unmatchedNames(exclude, catalog.relations);
    this.unusedFilters = unmatchedNames(filtered, catalog.relations);
    this.renames = new Renames(run.config, catalog, recordOf(survey));
    const labels = new Set(catalog.relations.map(show));
    this.gone = [...survey.states.tables.values()].filter(
      ({ sourceLabel, detail }) => detail?.database === survey.servers.source.database && !labels.has(sourceLabel),
    );
  }

  /** Gives the record for `rememberHidden`. `stopped` are the tables that cannot be synced. */
  hidden(stopped: readonly { label: string }[]): HiddenRecord {
    const { dataRules, exclude, filteredTables } = this.run.config;
    const tables = this.renames.record(new Set(stopped.map(({ label }) => label)));
    // The rule that answers a rename must not pass for an older one while its table is stopped for another reason.
    const unused = new Set([
      ...this.catalog.unusedRules,
      ...this.unusedExcludes,
      ...this.unusedFilters,
      ...this.renames.rulesForRenamed(tables),
    ]);
    const used = [...dataRules.keys(), ...exclude, ...filteredTables.keys()].filter((name) => !unused.has(name));
    return { tables, matched: [...new Set([...recordOf(this.survey).matched, ...used])] };
  }

  /** Throws where the table must not be copied, and warns where copying it may not be meant. */
  refuseExposure(plan: Plan, { byGlob }: Chosen): void {
    const { run, catalog, renames } = this;
    const recorded = storedState(this.survey, plan)?.detail?.definition;
    const lookalikes = recorded ? [] : lookalikeTables(plan, this.gone);
    refuseOlderRules(renames.underOlderRule(plan));
    this.refuseSuspects(plan, [
      ...(recorded ? lookalikeColumns(plan, recorded, renames.isTracked(plan)) : []),
      ...lookalikes.flatMap(({ suspects }) => suspects),
      ...renames.suspects(plan),
    ]);

    const restricted = (subject: string, former: string, remedy: string) =>
      new SslrError(`${subject} seems to be what was ${former}, whose rows were filtered or excluded`, { remedy });
    for (const relative of plan.definition.filter === '' ? catalog.relativesOf(plan.source) : []) {
      const place = renames.lostRestriction(relative.oid)?.place;
      const remedy = `Write the new name in the filter or in "exclude", or give ${plan.label} a filter ("true" lets every row through).`;
      if (place !== undefined) throw restricted(`Its rows depend on ${show(relative)}, which`, place, remedy);
    }
    const filtered = byGlob && plan.filter === '' ? lookalikes.find((each) => each.filtered)?.label : undefined;
    const former = renames.lostRestriction(plan.source.oid)?.place ?? filtered;
    const remedy = `Give ${plan.label} the filter, put it in "exclude", or name it in "tables" to copy every row.`;
    if (former) throw restricted('It', former, remedy);
    for (const { message, remedy } of catalog.leftOut.exposures(plan)) {
      const refusal = new SslrError(message, { remedy });
      if (run.config.strictRules) throw refusal;
      run.warn(plan.label, explain(refusal));
    }
  }

  /** Finds a name in the config that matches nothing, and seems to mean this table or one of its columns. */
  findSlip(plan: Plan, { byGlob }: Chosen, memory: SlipMemory): SslrError | undefined {
    const { unusedRules, rules } = this.catalog;
    const recorded = storedState(this.survey, plan)?.detail?.definition;
    const { matched } = recordOf(this.survey);
    // A name is not mistyped if what it matched has been dropped, and this table was already being copied with the
    // columns that it has now.
    const isAsBefore = plan.columns.every(({ name }) => recorded?.columns.some((column) => column.name === name));
    const doubtful = (names: readonly string[], cleared: boolean) =>
      names.filter((name) => !(cleared && matched.includes(name)));
    const ruleKeys = doubtful(unusedRules, isAsBefore);
    const excludes = byGlob ? doubtful(this.unusedExcludes, recorded !== undefined) : [];
    const filters = plan.filter === '' ? doubtful(this.unusedFilters, recorded !== undefined) : [];
    const basis = JSON.stringify([plan.fingerprint, ruleKeys, excludes, filters]);
    const known = memory.get(plan.label);
    if (known?.basis === basis) return known.slip;
    const tables = ruleKeys.length + filters.length > 0 ? [plan.source, ...this.catalog.relativesOf(plan.source)] : [];
    const slip =
      findRuleSlip(plan, tables, ruleKeys, rules) ??
      findTableSlip('exclude', excludes, plan.source) ??
      tables.map((table) => findTableSlip('filteredTables', filters, table)).find(Boolean);
    memory.set(plan.label, { basis, slip });
    return slip;
  }

  private refuseSuspects({ source, columns }: Plan, suspects: readonly Suspect[]): void {
    const { rules } = this.catalog;
    // A wildcard that lets columns through says nothing of one that has come under it by a rename.
    const isAnswered = ([name, former]: Suspect) =>
      name === former ? rules.ruleFor(source, name) !== undefined : rules.speaksOf(source, name);
    const open = suspects.filter((suspect) => includesName(columns, suspect[0]) && !isAnswered(suspect));
    const found = [...new Map(open)].map(([name, former]) =>
      name === former ? `${showPart(name)} was masked` : `${showPart(name)} may be the hidden column ${former}`,
    );
    if (found.length === 0) return;
    throw new SslrError(`What was hidden would now be copied raw, as no rule names it: ${found.join('; ')}`, {
      remedy: `Give each a rule in "dataRules", as ${showPart(source.name)}.column ("untouched" lets it through), or leave it out with "omitColumns".`,
    });
  }
}

/** Records what is hidden in the state table, so that a later rename is known for what it is. */
export async function rememberHidden(run: Run, survey: Survey): Promise<void> {
  if (isDeepStrictEqual(survey.hidden, recordOf(survey))) return;
  const { stateTable, states } = await readStates(run);
  if (!isReady(stateTable)) return;
  const save = saveRecord(stateTable, 'hidden', { ...states.records.hidden, [sourceOf(survey)]: survey.hidden });
  await run.write(save);
}
