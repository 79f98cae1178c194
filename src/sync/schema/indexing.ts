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
  /** Names of indexes that sslr made, and that the source no longer has. */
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

export async function planIndexes(work: Work): Promise<IndexWork | undefined> {
  const { plan, reader, tx, shape, making } = work;
  if (shape && indexesFollowed(work)) return undefined;
  const others = plan.source.indexes.some(({ oid }) => oid !== plan.keyIndex?.oid);
  const wanted = (others ? await reader.catalogRows(indexesQuery(plan.source.oid)) : []).filter(
    ({ oid, columns }) =>
      oid !== plan.keyIndex?.oid && columns.every((name) => plan.columns.some((column) => column.name === name)),
  );
  const present = shape && wanted.length > 0 ? await tx.catalogRows(indexesQuery(shape.oid)) : [];
  const ours = making.indexes.made.filter(({ name }) => shape?.indexes.some((index) => index.name === name));
  const has = (list: readonly MadeIndex[], body: string) => list.some((index) => index.body === body);
  const missing = wanted.filter(({ body }) => !has(ours, body) && !has(present, body));
  making.indexes = { seen: '', made: ours };
  return {
    create: missing.map(({ name, body }) => ({ name, body })),
    drop: ours.filter(({ body }) => !has(wanted, body)).map(({ name }) => name),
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

export async function dropIndexes({ plan, tx, making }: Work, todo: IndexWork): Promise<void> {
  for (const name of todo.drop.splice(0)) {
    await tx.attempt(`drop index if exists ${qualified({ schema: plan.target.schema, name })}`);
    making.indexes.made = making.indexes.made.filter((index) => index.name !== name);
  }
}

export async function finishIndexes(work: Work, todo: IndexWork): Promise<void> {
  // A drop locks readers out until the commit, so it comes last, unless its name is needed.
  if (todo.create.some(({ name }) => todo.drop.includes(name))) await dropIndexes(work, todo);
  while (await buildNextIndex(work, work.tx, work.plan.target, todo));
  await dropIndexes(work, todo);
  work.making.indexes.seen = signature(work.plan);
}
