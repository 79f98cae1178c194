import { inventoryQuery, type Item } from '../../catalog/inventory.js';
import { foldedName, show } from '../../catalog/names.js';
import type { Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import type { Side } from '../../pg/codes.js';
import { tokenize } from '../../pg/lexer.js';
import type { Query } from '../../pg/session.js';
import { COPY_PREFIX } from '../../plan/selection.js';

/** The kinds of object that the target may lack until the cutover, which makes them. */
const MADE_LATE =
  /^(index|foreign key|unvalidated constraint|trigger.*|event trigger|rule|publication|forced row security)$/;
/** The kinds of difference that change no row, and that a role which is no superuser cannot always remove. */
export const ADVISORY = /^(owner|grants|setting)$/;
/** The kinds of object that would change what the application's statements do, if only the target had them. */
const INTRUSIVE = /^(column|default|.*constraint|foreign key|trigger|rule|policy|forced row security)$/;

export interface Drift {
  /** What makes the target another database than the source. */
  differences: string[];
  /** What the user should know, and a cutover can live with. */
  remarks: string[];
  /** The source's objects that the cutover has yet to make. */
  postponed: Item[];
  /** Drops the target's indexes that stand in for the source's, as a sync makes them without uniqueness. */
  drops: string[];
  /** The source's parts that the target's tables and domains lack. */
  lacking: Item[];
}

export function inventoryFor(run: Run): Query<Item> {
  const stateTable = foldedName(run.config.stateTable).name.replace(/[^\p{L}\p{N}_]/gu, '\\$&');
  return inventoryQuery(`^(${stateTable}$|__sslr_state$|${COPY_PREFIX})`);
}

export function readInventory(run: Run, side: Side): Promise<Item[]> {
  return run.ask(side, inventoryFor(run));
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

function title({ kind, name, definition }: Item): string {
  return `the ${kind === 'relation' ? (/^(materialized |foreign )?\w+/.exec(definition)?.[0] ?? kind) : kind} ${name}`;
}

function contrast(source: Item, target: Item): string {
  if (source.kind === 'function' || source.kind === 'query') return `${title(source)} differs`;
  const spell = ({ definition }: Item) => definition.replace(/\s+/g, ' ') || 'none';
  return `${title(source)}: ${spell(source)} on the source, ${spell(target)} on the target`;
}

/** Compares the two schemas by their catalogs: the source's pg_dump may be too old to read the target. */
export async function findDrift(run: Run, { states }: Survey, inventory: Item[], ofTarget?: Item[]): Promise<Drift> {
  const keyOf = ({ kind, name }: Item) => `${kind} ${name}`;
  const index = (items: readonly Item[]) => new Map(items.map((item) => [keyOf(item), { ...item }]));
  // What is left of a failed CREATE INDEX CONCURRENTLY is in no dump.
  const sources = index(inventory.filter(({ definition }) => !/(?<! ON ONLY .*), INVALID$/s.test(definition)));
  const targets = index(ofTarget ?? (await readInventory(run, 'target')));
  const differs = (item: Item) => {
    const other = targets.get(keyOf(item));
    return other !== undefined && other.definition !== item.definition && normalized(other) !== normalized(item);
  };
  const queries = [...sources.values()].filter((item) => item.kind === 'query' && differs(item));
  if (queries.length > 0) await reprintOnTarget(run, queries);
  // Where a table is missing or is of another kind, it is enough to say that, and not to list its parts.
  const hasWhole = (items: Map<string, Item>, { within }: Item) =>
    within === null || items.has(`relation ${within}`) || items.has(`type ${within}`);
  const ours = new Set(
    [...states.tables].flatMap(([label, { detail }]) =>
      (detail?.indexes.made ?? []).map(({ name }) => show({ ...foldedName(label), name })),
    ),
  );

  const drift: Drift = { differences: [], remarks: [], postponed: [], drops: [], lacking: [] };
  const drop = ({ sql }: Item) => {
    if (sql !== null && !drift.drops.includes(sql)) drift.drops.push(sql);
  };
  const unlike: Record<string, string[]> = { owner: [], grants: [] };
  for (const item of sources.values()) {
    const other = targets.get(keyOf(item));
    if (other === undefined ? !hasWhole(targets, item) : !differs(item)) continue;
    const list = ADVISORY.test(item.kind) ? drift.remarks : drift.differences;
    if (other === undefined ? MADE_LATE.test(item.kind) : item.kind === 'index' || item.kind === 'trigger state') {
      drift.postponed.push(item);
      if (other?.kind === 'index') drop(other);
    } else if (item.kind in unlike) {
      unlike[item.kind]?.push(item.name);
    } else if (other !== undefined) {
      list.push(contrast(item, other));
    } else if (item.kind !== 'query') {
      list.push(`the target lacks ${title(item)}`);
      drift.lacking.push(item);
    }
  }
  for (const item of targets.values()) {
    if (sources.has(keyOf(item)) || !hasWhole(sources, item) || /^(trigger state|setting)$/.test(item.kind)) continue;
    const root = item.root ?? '';
    if (item.kind === 'index' && (sources.has(`index ${root}`) || ours.has(show(foldedName(root))))) drop(item);
    else {
      const intrusive = INTRUSIVE.test(item.kind) || /^CREATE UNIQUE |, as EXCLUDE /.test(item.definition);
      (intrusive ? drift.differences : drift.remarks).push(`only the target has ${title(item)}`);
    }
  }
  for (const [kind, names] of Object.entries(unlike)) {
    const remark = `these differ in their ${kind} (\`sslr schema --roles --full --apply\` sets what the target role may set)`;
    if (names.length > 0) drift.remarks.push(`${remark}: ${abridge(names, 5)}`);
  }
  return drift;
}

/** The first few of a list that may be long. */
export function abridge(items: readonly string[], most = 20): string {
  return items.slice(0, most).join('; ') + (items.length > most ? `; and ${items.length - most} more` : '');
}
