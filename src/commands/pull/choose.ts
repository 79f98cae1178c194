import { FOREIGN_KEYS_QUERY, sharesRows, type ForeignKey } from '../../catalog/foreign-keys.js';
import { Inheritance } from '../../catalog/inheritance.js';
import { isGlob, matchPart, matchPattern, namesOf, parseParts, parsePattern, show } from '../../catalog/names.js';
import { RELATIONS_QUERY, type Relation } from '../../catalog/relations.js';
import { ROLE_PATH } from '../../catalog/server.js';
import { byName, shapesQuery } from '../../catalog/shape.js';
import type { Clause } from '../../config/clause.js';
import { tablesIn } from '../../config/groups.js';
import type { Run } from '../../engine/run.js';
import { SslrError } from '../../errors.js';
import type { QualifiedName } from '../../pg/quote.js';
import { firstOf, type Query } from '../../pg/session.js';
import { settingsStatement } from '../../pg/settings.js';
import { findTableSlip } from '../../plan/masks/slips.js';
import { findParts, notFound, optionsFinder, reasonToSkip, requestedNames, select } from '../../plan/selection.js';
import { foreignKeysOf, referenceTables } from '../../plan/subsets/references.js';
import { usesOnlyReferenced } from '../../plan/subsets/subsets.js';
import type { PullOptions } from './options.js';
import type { Request } from './requests.js';

/** This must run before the transaction's settings are made, so that it sees the role's own search path. */
const PATH_QUERY: Query<{ name: string }> = `select pg_catalog.unnest(${ROLE_PATH}) as name`;

const MAKE_TABLES = 'Run your migrations on the target, or add --schema-first.';

/**
 * The rows to pull of one table: all, or those that any of the clauses chooses. A table with no clause is there only as
 * a parent.
 */
export type ChosenRows = 'all' | Clause[];

/** Whether the user has asked for the table. One that is only a parent is never emptied or dropped. */
export function isAskedFor(wanted: ChosenRows): boolean {
  return wanted === 'all' || wanted.length > 0;
}

export interface Choice {
  /** The rows to pull of each table, by its label. */
  tables: Map<string, ChosenRows>;
  /** The source's foreign keys, which are read only for `withParents`. */
  foreignKeys: ForeignKey[];
  /** The labels of the tables that a pull takes when none is named. They are found only for `onlyReferenced`. */
  usualTables: string[];
  /** The labels of the relations that `exclude` matches. */
  excluded: ReadonlySet<string>;
}

/** Finds tables as pgsync does: a bare name on the search path, and a bare glob in all the schemas that count. */
class Finder {
  private readonly schemas: string[];
  private readonly parts: Set<Relation>;

  constructor(
    private readonly run: Run,
    private readonly relations: readonly Relation[],
    private readonly path: readonly string[],
    patterns: readonly string[],
  ) {
    const all = [...new Set(relations.map(({ schema }) => schema))];
    const named = patterns.flatMap((text) => {
      const found = matchPart(parsePattern(text).name, all, (name) => name);
      if (found.length === 0) run.warn(null, `The source has no tables in a schema ${text}`);
      return found;
    });
    this.schemas = patterns.length > 0 ? named : [...path];
    this.parts = findParts(new Inheritance(relations), optionsFinder(run.config, relations));
  }

  find(text: string): Relation[] {
    const { relations, schemas, path, run } = this;
    const pattern = parsePattern(text);
    const bare = parseParts(text).length === 1;
    const inSchema = (name: string) => matchPattern({ ...pattern, schema: { text: name, quoted: true } }, relations);
    if (isGlob(pattern)) {
      const found = bare ? schemas.flatMap(inSchema) : matchPattern(pattern, relations);
      return found.filter((each) => !this.parts.has(each) && reasonToSkip(each, run.config) === undefined);
    }
    if (!bare) return matchPattern(pattern, relations);
    return [...path.filter((name) => schemas.includes(name)), ...schemas, ...path].flatMap(inSchema).slice(0, 1);
  }

  /** Finds tables for `exclude`, where a bare name leaves out the table in every schema. */
  labels(names: readonly string[]): Set<string> {
    const patterns = names.map((text) => parsePattern(parseParts(text).length === 1 ? `*.${text}` : text));
    return new Set(patterns.flatMap((pattern) => matchPattern(pattern, this.relations)).map(show));
  }
}

/** In the config a bare name means public, as it does to every other command. */
function configuredTables({ config }: Run): Request[] {
  // A .pgsync.yml lists no tables, and a filter in it does not make the others unwanted.
  const names = config.fromPgsync ? [] : requestedNames(config);
  const tables = names.map((text) => (parseParts(text).length === 1 ? `public.${text}` : text));
  return (tables.length > 0 ? tables : ['*']).map((table) => ({ table }));
}

/** The source's foreign keys, and the config's `references`. */
async function readForeignKeys(run: Run, relations: readonly Relation[]): Promise<ForeignKey[]> {
  const { references } = run.config;
  const shapes = await run.ask('source', shapesQuery(referenceTables(references, relations)));
  return [...(await run.ask('source', FOREIGN_KEYS_QUERY)), ...foreignKeysOf(references, relations, byName(shapes))];
}

/** Says whether a table may be pulled as a parent. */
type Admit = (table: QualifiedName) => boolean;

/** Adds the tables that the chosen ones refer to, however indirectly. */
async function addParents(run: Run, choice: Choice, named: QualifiedName[], admit: Admit): Promise<void> {
  for (let children = named; children.length > 0;) {
    const shapes = await run.ask('source', shapesQuery(children));
    const keys = choice.foreignKeys.filter(({ child }) => shapes.some((shape) => sharesRows(child, shape)));
    const parents = new Map(keys.map(({ parent }) => [parent.oid, parent]));
    children = [...parents.values()].filter((parent) => !choice.tables.has(show(parent)) && admit(parent));
    for (const parent of children) choice.tables.set(show(parent), []);
  }
}

/** Turns names, globs and schemas into tables. A name that either side lacks stops the whole pull. */
export async function choose(run: Run, requests: Request[] | undefined, options: PullOptions): Promise<Choice> {
  const { config } = run;
  const [source, targets] = await Promise.all([
    run.read('source', [PATH_QUERY, settingsStatement('source'), RELATIONS_QUERY]),
    run.ask('target', RELATIONS_QUERY),
  ]);
  const relations = source(RELATIONS_QUERY);
  const path = namesOf(source(PATH_QUERY));
  const finder = new Finder(run, relations, path, options.schemas ?? config.schemas);
  const excludes = options.exclude?.flatMap((name) => tablesIn(config.groups, name)) ?? config.exclude;
  const excluded = finder.labels(excludes);
  const unused = excludes.filter((text) => finder.labels([text]).size === 0);
  const onTarget = byName(targets);
  const copyOf = (table: Relation) =>
    firstOf(select({ ...config, only: [show(table)], exclude: [] }, [table]).chosen).target;
  const canTake = (table: Relation) => (options.schema ? table.stored : onTarget(copyOf(table))?.stored === true);
  const skip = (table: Relation) => {
    if (table.stored) run.warn(show(table), 'Skipped, as the target has no such table');
  };

  const choice: Choice = { tables: new Map(), foreignKeys: [], usualTables: [], excluded };
  const taken: Relation[] = [];
  const usual: Request[] = options.schemas === undefined ? configuredTables(run) : [{ table: '*' }];
  for (const { table: text, clause } of requests ?? usual) {
    const found = finder.find(text);
    const glob = isGlob(parsePattern(text));
    if (found.length === 0) throw notFound(text, relations).error;
    // Naming a table beats the config's `exclude`, but not one that was given with it.
    const excludable = glob || requests === undefined || options.exclude !== undefined;
    for (const table of found.filter((each) => !excludable || !excluded.has(show(each)))) {
      if (canTake(table)) {
        const slip = glob ? findTableSlip('exclude', unused, table) : undefined;
        if (slip) throw slip;
        const before = choice.tables.get(show(table)) ?? [];
        choice.tables.set(show(table), before === 'all' || clause === undefined ? 'all' : [...before, clause]);
        taken.push(table);
      } else if (glob) skip(table);
      else if (options.schema) throw new SslrError(`${show(table)} is not a table, and its definition is not copied`);
      else throw new SslrError(`The target has no table ${show(copyOf(table))}`, { remedy: MAKE_TABLES });
    }
  }
  for (const text of unused) run.warn(null, `${text} in "exclude" matches no table`);
  if (taken.length === 0 && !options.list)
    throw new SslrError('Every table is excluded, or missing on the target', { remedy: MAKE_TABLES });

  if (usesOnlyReferenced(config)) {
    const found = usual.flatMap(({ table }) => finder.find(table));
    choice.usualTables = found.filter((table) => !excluded.has(show(table)) && canTake(table)).map(show);
  }
  if (options.withParents) {
    choice.foreignKeys = await readForeignKeys(run, relations);
    const relation = byName(relations);
    await addParents(run, choice, taken, (name) => {
      const parent = relation(name);
      if (parent === undefined) return false;
      if (excluded.has(show(parent))) run.warn(show(parent), 'Referred to, but excluded');
      else if (canTake(parent)) return true;
      else skip(parent);
      return false;
    });
  }
  return choice;
}
