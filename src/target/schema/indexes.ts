// Gives the target's table the indexes that the source's has, without their uniqueness.
import { findRelocation } from '../../catalog/extensions.js';
import type { Ask } from '../../catalog/features.js';
import { createIndex, indexesQuery, type IndexDefinition } from '../../catalog/indexes.js';
import { clip, includesName, namesOf, showPart } from '../../catalog/names.js';
import type { Shape } from '../../catalog/shape.js';
import { explain } from '../../errors.js';
import { literal, qualified, type QualifiedName } from '../../pg/quote.js';
import { fingerprint } from '../../plan/hash.js';
import type { Plan } from '../../plan/plan.js';
import type { Context } from '../../runtime/context.js';
import type { Detail, MadeIndex } from '../state/state.js';
import type { Transaction } from '../transaction.js';

/** Changes when the source gains or loses an index, or when other columns are copied. */
function signature({ source, definition, columns }: Plan): string {
  return fingerprint([source.indexes.map(({ oid }) => oid), definition.key, namesOf(columns)]);
}

/** Whether the source's indexes are as they were when they were last followed, and the target has lost none. */
export function indexesFollowed(plan: Plan, shape: Shape, record: Detail['indexes'] | undefined): boolean {
  if (!plan.managed) return true;
  return record?.seen === signature(plan) && record.made.every(({ name }) => includesName(shape.indexes, name));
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
function isGoStandIn(shape: Shape | undefined, index: IndexDefinition, wanted: readonly IndexDefinition[]): boolean {
  const plain = /^USING btree \([^()]*\)$/.test(index.body);
  const restrictive = shape?.indexes.some((each) => each.oid === index.oid && each.restrictive) === true;
  return plain && !restrictive && wanted.some(({ name, body }) => name === index.name && body !== index.body);
}

/** The indexes that sslr has made on one table, and those that it has yet to make or drop. */
export class Indexes {
  toCreate: MadeIndex[] = [];
  /** The names of the indexes that sslr made and the source no longer has, and of the Go tool's stand-ins. */
  toDrop: string[] = [];
  /** The extensions that the new indexes need. */
  extensions: IndexDefinition['extensions'] = [];
  private isCompared = false;
  private made: MadeIndex[];

  constructor(
    private readonly run: Context,
    private readonly plan: Plan,
    private readonly stored: Detail['indexes'] = { seen: '', made: [] },
  ) {
    this.made = [...stored.made];
  }

  /**
   * What the state is to say of the indexes. While anything is left to do, the source's indexes do not count as
   * followed.
   */
  get record(): Detail['indexes'] {
    const isDone = this.toCreate.length + this.toDrop.length === 0;
    return { seen: this.isCompared ? (isDone ? signature(this.plan) : '') : this.stored.seen, made: this.made };
  }

  /** Finds out what there is to do. It writes nothing. */
  async compare(tx: Transaction, shape: Shape | undefined, askSource: Ask, isFromGo: boolean): Promise<void> {
    const { plan } = this;
    if (shape && indexesFollowed(plan, shape, this.stored)) return;
    const isCopied = (name: string) => includesName(plan.columns, name);
    const hasOthers = plan.source.indexes.some(({ oid }) => oid !== plan.keyIndex?.oid);
    const onSource = hasOthers ? await askSource(indexesQuery(plan.source.oid)) : [];
    const wanted = onSource.filter(({ oid, columns }) => oid !== plan.keyIndex?.oid && columns.every(isCopied));
    if (wanted.some(({ extensions }) => extensions.length > 0)) {
      const { respell } = await findRelocation(askSource, (query) => tx.catalogRows(query));
      for (const index of wanted) index.body = respell(index.body);
    }
    const found = shape && wanted.length > 0 ? await tx.catalogRows(indexesQuery(shape.oid)) : [];
    const ours = this.made.filter(({ name }) => shape && includesName(shape.indexes, name));
    const standIns = found.filter(
      (index) => isFromGo && isGoStandIn(shape, index, wanted) && !includesName(ours, index.name),
    );
    const present = found.filter((index) => !standIns.includes(index));
    const has = (list: readonly MadeIndex[], body: string) => list.some((index) => index.body === body);
    const missing = wanted.filter(({ body }) => !has(ours, body) && !has(present, body));
    this.made = ours;
    this.isCompared = true;
    this.toCreate = missing.map(({ name, body }) => ({ name, body }));
    this.toDrop = namesOf([...ours.filter(({ body }) => !has(wanted, body)), ...standIns]);
    this.extensions = missing.flatMap(({ extensions }) => extensions);
  }

  /** Builds the missing indexes, for as long as `mayGoOn`. One that the target cannot build costs only a warning. */
  async build(tx: Transaction, table = this.plan.target, mayGoOn = () => true): Promise<void> {
    const { run, plan } = this;
    while (mayGoOn()) {
      const index = this.toCreate.shift();
      if (index === undefined) return;
      run.progress(plan.label, 'indexing', 0, null);
      const name = await freeName(plan, tx, index.name);
      const refusal = await tx.attempt(createIndex(table, name, index.body));
      if (refusal) run.warn(plan.label, `The index ${showPart(index.name)} was left out. ${explain(refusal)}`);
      else this.made.push({ name, body: index.body });
    }
  }

  /** Drops the indexes in `toDrop`. `tryDrop` runs the statement, and resolves to false if it must be tried again. */
  async drop(tryDrop: (index: QualifiedName, statement: string) => Promise<boolean>): Promise<void> {
    for (const name of this.toDrop) {
      const index = { schema: this.plan.target.schema, name };
      if (!(await tryDrop(index, `drop index if exists ${qualified(index)}`))) continue;
      this.toDrop = this.toDrop.filter((each) => each !== name);
      this.made = this.made.filter((each) => each.name !== name);
    }
  }
}
