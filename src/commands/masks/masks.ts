import { randomUUID } from 'node:crypto';
import { COLUMN_CONSTRAINTS_QUERY } from '../../catalog/column-constraints.js';
import { Inheritance } from '../../catalog/inheritance.js';
import { findNamed, show, showPart } from '../../catalog/names.js';
import { readServer } from '../../catalog/server.js';
import { baseType } from '../../catalog/types.js';
import type { Config } from '../../config/config.js';
import type { DataRule } from '../../config/rule-types.js';
import { withRun, type Run } from '../../engine/run.js';
import { readSourceCatalog } from '../../engine/survey/index.js';
import { groupBy } from '../../lists.js';
import { chooseColumns, chooseKey } from '../../plan/columns.js';
import { RuleBook } from '../../plan/masks/rules.js';
import type { RunOptions } from '../../runtime/events.js';
import { verdictOf, type Subject, type Verdict } from './fit.js';
import { judge, judgeDocuments } from './judge.js';
import { KINDS } from './kinds.js';
import { readTable, type Source, type Table } from './plans.js';
import { previewTable, type Preview } from './preview.js';
import { sampleColumns } from './sample.js';

export interface MasksOptions extends RunOptions {
  /** Also gives some rows of each table, masked by the config's rules and by the suggested ones. */
  preview?: boolean | undefined;
}

export interface PersonalColumn extends Verdict {
  table: string;
  column: string;
}

export interface MasksResult {
  columns: PersonalColumn[];
  preview?: Preview[];
}

function personalColumn({ shape, column }: Subject, verdict: Verdict): PersonalColumn {
  return { table: show(shape), column: column.name, ...verdict };
}

function subjectsOf({ catalog, constraints }: Source, { shape, options }: Table): Subject[] {
  const columns = chooseColumns(shape, options);
  const key = chooseKey(shape, columns, options).columns;
  return columns.map((column) => ({
    ...{ shape, column, type: baseType(column.type, column.typeOid, catalog.types), isKey: key.includes(column) },
    constraints: (constraints.get(shape.oid) ?? []).flatMap((each) => (each.column === column.number ? each.kind : [])),
  }));
}

/** The table's columns that look personal by themselves. One with a `json` rule may still have a path without a rule. */
async function findInTable(source: Source, table: Table): Promise<PersonalColumn[]> {
  const open = subjectsOf(source, table).flatMap((subject) => {
    const rule = source.catalog.rules.ruleFor(table.shape, subject.column.name);
    const paths = typeof rule === 'object' && 'json' in rule ? rule.json : undefined;
    return rule === undefined || paths ? { subject, paths } : [];
  });
  if (open.length === 0) return [];
  const unmasked = {
    rules: new RuleBook(new Map(), new Inheritance([])),
    filters: () => ({ own: '', inherited: '' }),
    failure: 'Its columns are judged by their names and types alone',
  };
  const samples = await readTable(source, table, unmasked, (reader, plan) =>
    sampleColumns(
      reader,
      plan,
      open.flatMap(({ subject }) => findNamed(plan.columns, subject.column.name) ?? []),
    ),
  );
  return open.flatMap(({ subject, paths }) => {
    const sample = samples?.get(subject.column.name) ?? {};
    const verdict = paths ? judgeDocuments(subject, sample, paths) : judge(subject, sample);
    return verdict ? personalColumn(subject, verdict) : [];
  });
}

/** The rules for these columns, by their keys for `dataRules`. */
export function suggestedRules(found: readonly PersonalColumn[]): [key: string, rule: DataRule][] {
  // A key without a schema holds in every schema, so it serves only where all the tables are in public.
  const cut = found.every(({ table }) => table.startsWith('public.')) ? 'public.'.length : 0;
  return found.map(({ table, column, rule }) => [`${table.slice(cut)}.${showPart(column)}`, rule]);
}

function withSuggested({ run, catalog }: Source, found: readonly PersonalColumn[]): RuleBook {
  const suggested = suggestedRules(found);
  const others = [...run.config.dataRules].filter(([key]) => !suggested.some(([taken]) => taken === key));
  return new RuleBook(new Map([...suggested, ...others]), catalog.lineage);
}

/** Adds the columns that would give a masked value away: a tsvector beside it, and whatever derives from it. */
function withDerived(source: Source, tables: readonly Table[], found: readonly PersonalColumn[]): PersonalColumn[] {
  const rules = withSuggested(source, found);
  const own = new Map(found.map((each) => [`${each.table}.${each.column}`, each]));
  return tables.flatMap((table) => {
    const { shape } = table;
    const masked = shape.columns.find(({ name }) => rules.masksColumn(shape, name));
    return subjectsOf(source, table).flatMap((subject) => {
      const { column, type } = subject;
      // Both ends of a foreign key need the same rule, or they would no longer join.
      const parent = rules.maskedParent(shape.oid, column.name);
      const suggest = (verdict: Verdict) =>
        personalColumn(subject, { reason: verdict.reason, rule: parent?.rule ?? verdict.rule });
      const itself = own.get(`${table.label}.${column.name}`);
      if (itself) return suggest(itself);
      if (rules.ruleFor(shape, column.name) !== undefined) return [];
      const origin = rules.exposure(shape, column.number);
      if (origin !== undefined) return suggest(verdictOf(subject, `it derives from ${origin}`, KINDS.prose.rules));
      if (type !== 'tsvector' || masked === undefined) return [];
      return suggest(verdictOf(subject, `a tsvector may hold the words of ${showPart(masked.name)}`, []));
    });
  });
}

async function findPersonal(run: Run, { preview }: MasksOptions): Promise<MasksResult> {
  const server = await run.persist(() => readServer('source', (query) => run.askAsRole('source', query)));
  const catalog = await run.persist(() => readSourceCatalog(run, { withLineage: true }));
  const [failure] = catalog.selection.failures;
  if (failure) throw failure.error;
  for (const key of catalog.unusedRules) run.warn(null, `The rule for ${key} in "dataRules" matches no column`);
  const constraints = await run.persist(() => run.ask('source', COLUMN_CONSTRAINTS_QUERY));
  const source = { run, server, catalog, constraints: groupBy(constraints, ({ oid }) => [oid]) };
  const tables = catalog.selection.chosen.flatMap((table) => {
    const shape = catalog.sourceShape(table.source);
    return shape ? { ...table, shape } : [];
  });

  const found = (await Promise.all(tables.map((table) => run.slots(() => findInTable(source, table))))).flat();
  const columns = withDerived(source, tables, found);
  if (!preview) return { columns };
  const rules = withSuggested(source, columns);
  const isMasked = ({ shape }: Table) => shape.columns.some(({ name }) => rules.masksColumn(shape, name));
  const previews = await Promise.all(
    tables.filter(isMasked).map((table) => run.slots(() => previewTable(source, table, rules))),
  );
  return { columns, preview: previews.filter((each) => each !== undefined) };
}

/** Finds the columns that look personal and have no rule. It reads only the source, and no raw value leaves that. */
export function masks(config: Config, options: MasksOptions = {}): Promise<MasksResult> {
  // A preview needs some secret, and one that is thrown away shows the same kind of values.
  const maskSecret = config.maskSecret || randomUUID();
  // A config for `pull` need not list any tables.
  const tables = config.tables.length + config.filteredTables.size > 0 ? config.tables : ['*.*'];
  return withRun({ ...config, maskSecret, tables }, options, (run) => findPersonal(run, options));
}
