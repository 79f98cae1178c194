import { listItems, type Item } from '../../catalog/inventory.js';
import { foldedName, show } from '../../catalog/names.js';
import type { Run } from '../../engine/run.js';
import { readStates } from '../../engine/survey/index.js';
import type { Side } from '../../pg/codes.js';
import { tokenize } from '../../pg/lexer.js';
import type { Query } from '../../pg/session.js';
import type { States } from '../../target/state/state-table.js';
import { askOf, type Scope } from './scope.js';

/** The kinds of object that the target may lack until the cutover, which makes them. */
const MADE_LATE = /^(index|foreign key|NOT NULL|trigger.*|event trigger|rule|publication|forced row security)$/;
/** The kinds of object that would change what the application's statements do, if only the target had them. */
const INTRUSIVE = /^(column|NOT NULL|identity|default|constraint|foreign key|trigger|rule|policy|.*row security)$/;

export interface Drift {
  /** What makes the target another database than the source. */
  differences: string[];
  /** What the user should know, and a cutover can live with. */
  remarks: string[];
  /** The source's objects that the cutover has yet to make. */
  postponed: Item[];
  /** Drops the target's indexes that stand in for the source's, as a sync makes them without uniqueness. */
  drops: string[];
  /** The objects behind the differences: those that the target lacks, has in another form, or should not have. */
  lacking: Item[];
  changed: Record<Side, Item>[];
  surplus: Item[];
  /** The constraints that the source has validated, and the target has not. */
  unvalidated: Item[];
}

export function keyOf({ kind, name }: Pick<Item, 'kind' | 'name'>): string {
  return `${kind} ${name}`;
}

/** Rows of the source may break a constraint that is not validated, and a check may depend on rows that come later. */
function isMadeLate({ kind, isUnvalidated, callsFunction }: Item): boolean {
  return MADE_LATE.test(kind) || (isUnvalidated ?? callsFunction ?? false);
}

function withoutArguments({ name }: Item): string {
  const texts = tokenize(name).map(({ text }) => text);
  return texts.slice(0, texts.indexOf('(')).join('');
}

/** `functions` are the names of the source's. Another function of such a name can make a call ambiguous. */
function isIntrusive(item: Item, functions: ReadonlySet<string>): boolean {
  const { kind, definition, root } = item;
  if (kind === 'function') return functions.has(withoutArguments(item));
  const isPartition = kind === 'relation' && root !== undefined;
  return INTRUSIVE.test(kind) || isPartition || /^CREATE UNIQUE |, as EXCLUDE /.test(definition);
}

/**
 * An expression that was printed and parsed again has its casts to text elsewhere, and from 16 on a query's columns
 * are printed without their table where there is only one.
 */
function normalized({ kind, definition }: Item): string {
  const words = tokenize(definition).flatMap(({ kind: token, text }) => (token === 'space' ? [] : text));
  const text = words.join(' ').replace(/ : : text( \[ \])?/g, '');
  return /^(function|policy|rule)$/.test(kind) ? text.replace(/\S+ \. /g, '') : text;
}

const VIEW_QUERY: Query<{ text: string }> = `select pg_get_viewdef('pg_temp.sslr_probe'::regclass) as text`;

/** Versions print one query in many ways, so each of these definitions is replaced by how the target prints it. */
async function reprintOnTarget(run: Run, queries: readonly Item[]): Promise<void> {
  await run.transact({}, async (tx) => {
    for (const item of queries) {
      if (await tx.attempt(`create temporary view sslr_probe as ${item.definition.replace(/;$/, '')}`)) continue;
      const { text } = await tx.session.one(VIEW_QUERY);
      await tx.session.run('drop view pg_temp.sslr_probe');
      item.definition = text;
    }
  });
}

export function title({ kind, name, definition }: Item): string {
  return `the ${kind === 'relation' ? (/^(materialized |foreign )?\w+/.exec(definition)?.[0] ?? kind) : kind} ${name}`;
}

function contrast(source: Item, target: Item): string {
  if (source.kind === 'function' || source.kind === 'query') return `${title(source)} differs`;
  const spell = ({ definition }: Item) => definition.replace(/\s+/g, ' ') || 'none';
  return `${title(source)}: ${spell(source)} on the source, ${spell(target)} on the target`;
}

/** The names of the indexes that sslr has made on the target. */
function indexesMade({ tables }: States): Set<string> {
  const names = [...tables].flatMap(([label, { detail }]) =>
    (detail?.indexes.made ?? []).map(({ name }) => show({ ...foldedName(label), name })),
  );
  return new Set(names);
}

/**
 * Compares the two schemas by their catalogs: the source's pg_dump may be too old to read the target. `ofTarget` stands
 * for the target's objects as they are now.
 */
export async function findDrift(scope: Scope, inventory: Item[], ofTarget?: Item[]): Promise<Drift> {
  const { run, ignored } = scope;
  const index = (items: readonly Item[]) => new Map(items.map((item) => [keyOf(item), { ...item }]));
  // What is left of a failed CREATE INDEX CONCURRENTLY is in no dump.
  const sources = index(inventory.filter(({ definition }) => !/(?<! ON ONLY .*), INVALID$/s.test(definition)));
  const targets = index(ofTarget ?? (await listItems(askOf(run, 'target'), ignored)));
  const differs = (item: Item) => {
    const other = targets.get(keyOf(item));
    // A partitioned index can be invalid for want of a partition's index, and stay so when that partition has gone.
    const isAlike = other && [other.definition, `${other.definition}, INVALID`].includes(item.definition);
    return other !== undefined && !isAlike && normalized(other) !== normalized(item);
  };
  const queries = [...sources.values()].filter((item) => item.kind === 'query' && differs(item));
  if (queries.length > 0) await reprintOnTarget(run, queries);
  // Where a table is missing or is of another kind, it is enough to say that, and not to list its parts.
  const hasWhole = (items: Map<string, Item>, { within }: Item) =>
    within === null || items.has(`relation ${within}`) || items.has(`type ${within}`);
  const functions = new Set(inventory.filter(({ kind }) => kind === 'function').map(withoutArguments));
  const ours = indexesMade((await readStates(run)).states);

  const drift: Drift = {
    differences: [],
    remarks: [],
    postponed: [],
    drops: [],
    lacking: [],
    changed: [],
    surplus: [],
    unvalidated: [],
  };
  const drops = new Set<string | undefined>();
  // A constraint that a table has from its parent comes and goes with the parent's.
  for (const item of [...sources.values()].filter(({ isInherited }) => !isInherited)) {
    const other = targets.get(keyOf(item));
    if (other?.isUnvalidated && !item.isUnvalidated) drift.unvalidated.push(item);
    if (other === undefined ? !hasWhole(targets, item) : !differs(item)) continue;
    const rival = item.kind === 'index' ? targets.get(`relation ${item.name}`) : undefined;
    if (rival !== undefined) {
      drift.differences.push(`the target would still differ in ${title(item)}, as ${title(rival)} has that name there`);
    } else if (other === undefined ? isMadeLate(item) : item.kind === 'index' || item.kind === 'trigger state') {
      drift.postponed.push(item);
      drops.add(other?.drop);
    } else if (other !== undefined) {
      drift.differences.push(contrast(item, other));
      drift.changed.push({ source: item, target: other });
    } else if (item.kind !== 'query') {
      drift.differences.push(`the target lacks ${title(item)}`);
      drift.lacking.push(item);
    }
  }
  for (const item of targets.values()) {
    if (sources.has(keyOf(item)) || !hasWhole(sources, item) || item.kind === 'trigger state' || item.isInherited)
      continue;
    const { root = '' } = item;
    if (item.kind === 'index' && (sources.has(`index ${root}`) || ours.has(show(foldedName(root)))))
      drops.add(item.drop);
    else {
      drift[isIntrusive(item, functions) ? 'differences' : 'remarks'].push(`only the target has ${title(item)}`);
      if (isIntrusive(item, functions)) drift.surplus.push(item);
    }
  }
  return { ...drift, drops: [...drops].flatMap((sql) => sql ?? []) };
}

/** The first few of a list that may be long. */
export function abridge(items: readonly string[], most = 20): string {
  return items.slice(0, most).join('; ') + (items.length > most ? `; and ${items.length - most} more` : '');
}
