// Masks fail closed: every plan is screened for what it would bring against the config's intent.
import { foldedName, isGlob, matchPattern, parsePattern, show } from '../../catalog/names.js';
import { explain, SslrError } from '../../errors.js';
import type { Plan } from '../plan/plan.js';
import { matchesName, type Chosen } from '../plan/selection.js';
import type { SourceCatalog } from '../plan/source-catalog.js';
import type { Survey } from '../plan/survey.js';
import type { Run } from '../run.js';
import { saveRecord } from '../state/records.js';
import { isReady } from '../state/state-table.js';
import { readStates } from '../status.js';
import { Transaction } from '../write/transaction.js';
import { refuseUnhidden } from './renames.js';
import { findRuleSlip, findTableSlip, unmatchedNames } from './slips.js';

type Sight = Pick<Survey, 'servers' | 'moment' | 'states'>;

/** What a table goes by in the record of excluded ones. */
function identityOf({ servers, moment }: Sight, { oid }: { oid: number }): string {
  return `${moment.systemId} ${servers.source.database} ${oid}`;
}

/** Holding every unused name against every column is slow, so what was found is kept while the tables stay the same. */
export type SlipMemory = Map<string, { basis: string; slip: SslrError | undefined }>;

export class Screen {
  /** Entries of `exclude` that match no table. */
  readonly unusedExcludes: string[];
  private readonly unusedFilters: string[];
  private readonly labels: Set<string>;
  private readonly hiders;

  constructor(
    private readonly run: Run,
    private readonly catalog: SourceCatalog,
    private readonly sight: Sight,
  ) {
    const { exclude, filteredTables } = run.config;
    const filtered = [...filteredTables].flatMap(([name, { where }]) => (where === '' ? [] : name));
    this.unusedExcludes = unmatchedNames(exclude, catalog.relations);
    this.unusedFilters = unmatchedNames(filtered, catalog.relations);
    this.labels = new Set(catalog.relations.map(show));
    this.hiders = [...sight.states.tables.values()].filter(({ detail }) => {
      const isOurs = detail?.database === sight.servers.source.database;
      return isOurs && (detail.hidden !== undefined || detail.definition.masks.length > 0 || detail.definition.filter);
    });
  }

  /** The tables that `exclude` names outright, by their identity. */
  excluded(): Record<string, string> {
    const named = this.run.config.exclude.map(parsePattern).filter((pattern) => !isGlob(pattern));
    const tables = named.flatMap((pattern) => matchPattern(pattern, this.catalog.relations));
    return Object.fromEntries(tables.map((table) => [identityOf(this.sight, table), show(table)]));
  }

  /** Throws where the table may not be copied, and warns where it only may not be meant to. */
  refuseExposure(plan: Plan, { byGlob }: Chosen): void {
    const { run, catalog, sight } = this;
    const own = sight.states.tables.get(show(plan.target));
    const exists = (label: string) => this.labels.has(label);
    refuseUnhidden(plan, { rules: catalog.rules, own, others: this.hiders, exists, byGlob });

    const former = sight.states.records.excluded?.[identityOf(sight, plan.source)];
    if (former && byGlob && !own?.detail && run.config.exclude.some((text) => matchesName(text, foldedName(former)))) {
      throw new SslrError(`It is the excluded table ${former} under a new name`, {
        remedy: `Put ${plan.label} in "exclude", or name it in "tables" to copy it.`,
      });
    }
    for (const { message, remedy } of catalog.leftOut.exposures(plan)) {
      const refusal = new SslrError(message, { remedy });
      if (run.config.strictRules) throw refusal;
      run.mention('warning', plan.label, explain(refusal));
    }
  }

  /** A name in the config that matches nothing, and seems to mean this table or one of its columns. */
  findSlip(plan: Plan, { byGlob }: Chosen, memory: SlipMemory): SslrError | undefined {
    const { unusedRules, rules } = this.catalog;
    const basis = JSON.stringify([plan.fingerprint, byGlob, unusedRules, this.unusedExcludes, this.unusedFilters]);
    const known = memory.get(plan.label);
    if (known?.basis === basis) return known.slip;
    const slip =
      findRuleSlip(plan, unusedRules, rules) ??
      (byGlob ? findTableSlip('exclude', this.unusedExcludes, plan.source) : undefined) ??
      (plan.filter === '' ? findTableSlip('filteredTables', this.unusedFilters, plan.source) : undefined);
    memory.set(plan.label, { basis, slip });
    return slip;
  }
}

/** Keeps the identities of the excluded tables in the state table, so that a rename does not let one in. */
export async function rememberExcluded(run: Run, { excluded, states }: Survey): Promise<void> {
  if (Object.entries(excluded).every(([identity, label]) => states.records.excluded?.[identity] === label)) return;
  const { stateTable, states: now } = await readStates(run);
  if (!isReady(stateTable)) return;
  const save = saveRecord(stateTable, 'excluded', { ...now.records.excluded, ...excluded });
  await run.targets.use((session) => new Transaction(session).begin(save, 'commit'));
}
