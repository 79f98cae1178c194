import { createIndex, indexesQuery, type IndexDefinition } from '../../catalog/indexes.js';
import { clip, showPart } from '../../catalog/names.js';
import { explain } from '../../errors.js';
import { literal, qualified, type QualifiedName } from '../../pg/quote.js';
import { fingerprint } from '../hash.js';
import type { Work } from '../pass/work.js';
import type { Plan } from '../plan/plan.js';
import type { MadeIndex } from '../state/state.js';
import type { Transaction } from '../write/transaction.js';

/** What it takes for the target to have the source's indexes. */
export interface IndexWork {
  create: MadeIndex[];
  /** Names of indexes that sslr made and the source no longer has, and of the Go tool's stand-ins. */
  drop: string[];
  extensions: IndexDefinition['extensions'];
}

function signature(plan: Plan): string {
  return fingerprint([
    plan.source.indexes.map(({ oid }) => oid),
    plan.definition.key,
    plan.columns.map(({ name }) => name),
  ]);
}

/** The source's indexes are as they were last followed, and the target has lost none. */
export function indexesFollowed({ plan, shape, making }: Pick<Work, 'plan' | 'shape' | 'making'>): boolean {
  const { seen, made } = making.indexes;
  if (!plan.managed) return true;
  return seen === signature(plan) && made.every(({ name }) => shape?.indexes.some((index) => index.name === name));
}

/** An index gets the name that it has on the source, unless the target's schema has a use for that already. */
export async function freeName({ target }: Plan, tx: Transaction, name: string): Promise<string> {
  for (let n = 0; ; n++) {
    const free = n === 0 ? name : `${clip(name, 54)}_${fingerprint([target, name, n]).slice(0, 8)}`;
    const { taken } = await tx.session.one<{ taken: boolean }>(
      `select to_regclass(${literal(qualified({ schema: target.schema, name: free }))}) is not null as taken`,
    );
    if (!taken && free !== target.name) return free;
  }
}

/** For every index of the source, the Go tool made a plain b-tree of the same name on the columns that it lists. */
function isStandIn({ shape, goFilter }: Work, index: IndexDefinition, wanted: readonly IndexDefinition[]): boolean {
  const plain = /^USING btree \([^()]*\)$/.test(index.body);
  const restrictive = shape?.indexes.some((each) => each.oid === index.oid && each.restrictive) === true;
  const differs = wanted.some(({ name, body }) => name === index.name && body !== index.body);
  return goFilter !== undefined && plain && !restrictive && differs;
}

export async function planIndexes(work: Work): Promise<IndexWork | undefined> {
  const { plan, reader, tx, shape, making } = work;
  if (shape && indexesFollowed(work)) return undefined;
  const others = plan.source.indexes.some(({ oid }) => oid !== plan.keyIndex?.oid);
  const wanted = (others ? await reader.catalogRows(indexesQuery(plan.source.oid)) : []).filter(
    ({ oid, columns }) =>
      oid !== plan.keyIndex?.oid && columns.every((name) => plan.columns.some((column) => column.name === name)),
  );
  const found = shape && wanted.length > 0 ? await tx.catalogRows(indexesQuery(shape.oid)) : [];
  const ours = making.indexes.made.filter(({ name }) => shape?.indexes.some((index) => index.name === name));
  const standIns = found.filter(
    (index) => isStandIn(work, index, wanted) && !ours.some(({ name }) => name === index.name),
  );
  const present = found.filter((index) => !standIns.includes(index));
  const has = (list: readonly MadeIndex[], body: string) => list.some((index) => index.body === body);
  const missing = wanted.filter(({ body }) => !has(ours, body) && !has(present, body));
  making.indexes = { seen: '', made: ours };
  return {
    create: missing.map(({ name, body }) => ({ name, body })),
    drop: [...ours.filter(({ body }) => !has(wanted, body)), ...standIns].map(({ name }) => name),
    extensions: missing.flatMap(({ extensions }) => extensions),
  };
}

/** Takes the next index off the list and builds it. One that the target cannot build costs a warning, not the table. */
export async function buildNextIndex(
  work: Work,
  tx: Transaction,
  table: QualifiedName,
  todo: IndexWork,
): Promise<boolean> {
  const { run, plan, making } = work;
  const index = todo.create.shift();
  if (index === undefined) return false;
  run.emit({ type: 'progress', table: plan.label, step: 'indexing', rows: 0, fraction: null });
  const name = await freeName(plan, tx, index.name);
  const refusal = await tx.attempt(createIndex(table, name, index.body));
  if (refusal)
    run.mention('warning', plan.label, `The index ${showPart(index.name)} was left out. ${explain(refusal)}`);
  else making.indexes.made.push({ name, body: index.body });
  return true;
}

export function dropIndex({ target }: Plan, name: string): string {
  return `drop index if exists ${qualified({ schema: target.schema, name })}`;
}

/** Notes that an index has been dropped. */
export function forgetIndex({ making }: Work, todo: IndexWork, name: string): void {
  todo.drop = todo.drop.filter((each) => each !== name);
  making.indexes.made = making.indexes.made.filter((index) => index.name !== name);
}

/** While an index is still to be dropped, the source's do not count as followed, so the next pass tries again. */
export async function finishIndexes(work: Work, todo: IndexWork): Promise<void> {
  while (await buildNextIndex(work, work.tx, work.plan.target, todo));
  if (todo.drop.length === 0) work.making.indexes.seen = signature(work.plan);
}
