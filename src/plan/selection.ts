import { Inheritance } from '../catalog/inheritance.js';
import { foldedName, isGlob, matchPattern, namesOf, parsePattern, partMatches, show } from '../catalog/names.js';
import type { Relation } from '../catalog/relations.js';
import { TIMESCALE_SCHEMA, type RelationName } from '../catalog/shape.js';
import { joinOptions, limitsRows, type Config, type Filter, type TableOptions } from '../config/config.js';
import { SslrError } from '../errors.js';
import { nearest } from '../nearest.js';
import type { QualifiedName } from '../pg/quote.js';

/** A source table that the config asks for. */
export interface Chosen {
  label: string;
  source: RelationName;
  target: RelationName;
  /** Only a glob asks for it. */
  byGlob: boolean;
  /** Labels of the tables that sync first. */
  uses: string[];
  options: TableOptions;
}

export interface Failure {
  label: string;
  /** The table on the target under which its state is kept. A glob has none. */
  target: QualifiedName | undefined;
  error: unknown;
  /** The source has nothing of that name. */
  missing?: true;
}

type OptionsOf = (table: QualifiedName) => TableOptions;

export interface Selection {
  chosen: Chosen[];
  /** Every filter whose name or glob matches a table, by the table's label. Tables that are not chosen are here too. */
  filters: Map<string, Filter[]>;
  failures: Failure[];
  /** Tables that a glob matched, with the reason for leaving each out. */
  skipped: { label: string; reason: string }[];
  /** Keys of `tableOptions` that name no table of the source. */
  strayOptions: string[];
  /** See `findParts`. */
  parts: Set<Relation>;
  inheritance: Inheritance;
  optionsOf: OptionsOf;
}

/** The start of the name of an interim table, which holds a first copy until it is whole. */
export const COPY_PREFIX = '__sslr_copy_';

export function requestedNames(config: Config): string[] {
  return config.only ?? [...config.tables, ...config.filteredTables.keys()];
}

export function matchesName(text: string, table: QualifiedName): boolean {
  const { schema, name } = parsePattern(text);
  return partMatches(schema, table.schema) && partMatches(name, table.name);
}

/**
 * Whether the config would choose a table of this name. This serves where the source cannot be asked, or no longer has
 * the table.
 */
export function isRequested(config: Config, table: QualifiedName): boolean {
  const matches = (text: string) => matchesName(text, table);
  return requestedNames(config).some(matches) && !config.exclude.some(matches);
}

/** Whether this run asks for the table outright, and not only by a glob. */
export function isNamed(config: Config, table: QualifiedName): boolean {
  return requestedNames(config).some((text) => !isGlob(parsePattern(text)) && matchesName(text, table));
}

/** As `isNamed`, whatever tables the command line has chosen for this run. */
export function isNamedInConfig(config: Config, table: QualifiedName): boolean {
  return isNamed({ ...config, only: undefined }, table);
}

/** A table's entries in `tableOptions`, chosen or not. Globs come first, so that its own entry wins. */
export function optionsFinder(config: Config, relations: readonly Relation[]): OptionsOf {
  const found = new Map<string, TableOptions>();
  const byGlob = ([text]: [string, TableOptions]) => Number(!isGlob(parsePattern(text)));
  for (const [text, options] of [...config.tableOptions].sort((a, b) => byGlob(a) - byGlob(b))) {
    for (const label of matchPattern(parsePattern(text), relations).map(show))
      found.set(label, joinOptions(found.get(label), options));
  }
  return (table) => found.get(show(table)) ?? {};
}

/** The relations that no glob chooses, as their rows belong to another table: partitions, chunks and the like. */
export function findParts(inheritance: Inheritance, optionsOf: OptionsOf): Set<Relation> {
  const isPart = (relation: Relation) =>
    inheritance.ancestors(relation).some((parent) => optionsOf(parent).withChildren ?? parent.hypertable);
  // TimescaleDB also keeps compressed rows and the rows of continuous aggregates there.
  const isInternal = (relation: Relation) => relation.schema === TIMESCALE_SCHEMA && relation.parents.length === 0;
  return new Set(inheritance.all.filter((relation) => relation.partition || isInternal(relation) || isPart(relation)));
}

export function reasonToSkip(relation: Relation, config: Config): string | undefined {
  if (relation.extension !== null) return `it belongs to the extension ${relation.extension}`;
  const ours = [foldedName(config.stateTable).name, '__sslr_state'].includes(relation.name);
  return ours || relation.name.startsWith(COPY_PREFIX) ? "it is sslr's own state" : undefined;
}

export function notFound(text: string, relations: readonly Relation[]): Failure {
  const pattern = parsePattern(text);
  const isList = [pattern.schema, pattern.name].some((part) => !part.quoted && part.text.includes(','));
  const apart = isList
    ? 'Name the tables one by one: with spaces between them on the command line, and each in its own quotes in the config. Only `sslr pull` takes commas.'
    : undefined;
  if (isGlob(pattern)) {
    const remedy =
      apart ?? 'Check the pattern and the database. Without a schema it means public; "*.*" means every schema.';
    const error = new SslrError(`No table on the source matches ${text}`, { remedy });
    return { label: text, target: undefined, missing: true, error };
  }
  const name = foldedName(text);
  const meant = nearest(name.name, namesOf(relations));
  const near = relations.find((relation) => relation.name === meant);
  const remedy = near
    ? `Did you mean ${show(near)}?`
    : 'Check the name and the database. If the table was dropped, take it out of the config; its copy is kept.';
  const error = new SslrError(`The source has no table ${show(name)}`, { remedy: apart ?? remedy });
  return { label: show(name), target: name, missing: true, error };
}

function targetOf(source: QualifiedName, { target }: TableOptions): QualifiedName {
  if (target === undefined) return { schema: source.schema, name: source.name };
  const named = foldedName(target);
  return named.name === '*' ? { ...named, name: source.name } : named;
}

export function select(config: Config, relations: readonly Relation[]): Selection {
  const [optionsOf, inheritance] = [optionsFinder(config, relations), new Inheritance(relations)];
  const parts = findParts(inheritance, optionsOf);
  const find = (text: string) => matchPattern(parsePattern(text), relations);
  const excluded = new Set(config.exclude.flatMap(find));
  const picked = new Map<Relation, Chosen>();
  const failures: Failure[] = [];
  const skipped: Selection['skipped'] = [];

  for (const text of new Set(requestedNames(config))) {
    const glob = isGlob(parsePattern(text));
    const found = find(text).filter((relation) => !(glob && parts.has(relation)));
    if (found.length === 0 && !find(text).some(({ partition }) => !partition)) failures.push(notFound(text, relations));
    for (const relation of found) {
      const label = show(relation);
      const reason = excluded.has(relation) ? '"exclude" names it' : glob ? reasonToSkip(relation, config) : undefined;
      if (reason === undefined)
        picked.set(relation, {
          label,
          source: { withChildren: optionsOf(relation).withChildren, ...relation },
          target: relation,
          byGlob: glob && (picked.get(relation)?.byGlob ?? true),
          uses: [],
          options: optionsOf(relation),
        });
      else if (!(glob && excluded.has(relation))) skipped.push({ label, reason });
    }
  }

  const filters = new Map<string, Filter[]>();
  for (const [text, filter] of config.filteredTables) {
    for (const relation of find(text)) {
      const label = show(relation);
      if (limitsRows(filter)) filters.set(label, [...(filters.get(label) ?? []), filter]);
      picked.get(relation)?.uses.push(...filter.uses.flatMap(find).map(show));
    }
  }

  const strayOptions = [...config.tableOptions.keys()].filter((text) => find(text).length === 0);

  const claimed = new Map<string, string>();
  for (const [relation, table] of picked) {
    // The target may have the same children, with some of the rows in them.
    const { withChildren = relation.hypertable || undefined } = table.options;
    const { schema, name } = targetOf(table.source, table.options);
    table.target = { schema, name, withChildren };
    const rival = claimed.get(show(table.target));
    if (rival !== undefined) {
      throw new SslrError(`${rival} and ${table.label} would both be written to ${show(table.target)}`, {
        remedy: 'Give each its own "target" in "tableOptions".',
      });
    }
    claimed.set(show(table.target), table.label);
  }
  return { chosen: [...picked.values()], filters, failures, skipped, strayOptions, parts, inheritance, optionsOf };
}
