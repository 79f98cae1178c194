import { includesName } from '../../catalog/names.js';
import { ownRows, type Shape } from '../../catalog/shape.js';
import { findChanges, type DefinitionChange } from '../../plan/changes.js';
import { fingerprint } from '../../plan/hash.js';
import { stampSql } from '../../plan/last-pass.js';
import type { Definition, Plan } from '../../plan/plan.js';
import { keyDigestOf, type Digest } from '../../plan/sql/digest.js';
import { targetRows } from '../../plan/sql/rows.js';
import type { Context } from '../../runtime/context.js';
import type { Detail } from '../state/state.js';
import type { Transaction } from '../transaction.js';
import { Indexes } from './indexes.js';

/** What is known of a table's past: its entry in the state table, and its filter if the Go tool filled it. */
interface History {
  detail: Detail | null | undefined;
  goFilter: string | undefined;
}

/** Changes when the target's table is replaced, or when a replicated column is. */
export function targetFingerprint(plan: Plan, shape: Shape): string {
  const replicated = shape.columns.filter(({ name }) => includesName(plan.columns, name));
  return fingerprint([
    shape.oid,
    shape.leaves.map(({ oid }) => oid),
    replicated.map(({ name, number, type, notNull }) => [name, number, type, notNull]),
  ]);
}

/** A table on the target, within a transaction. It may not exist yet. Whoever alters it must call `reread`. */
export class TargetTable {
  readonly indexes: Indexes;
  private madeOid: number | null;

  constructor(
    readonly run: Context,
    readonly plan: Plan,
    readonly tx: Transaction,
    private described: Shape | undefined,
    readonly history: History,
  ) {
    this.madeOid = history.detail?.made ?? null;
    this.indexes = new Indexes(run, plan, history.detail?.indexes);
  }

  get shapeIfAny(): Shape | undefined {
    return this.described;
  }

  get shape(): Shape {
    if (this.described === undefined) throw new Error(`${this.plan.label} has no table on the target yet`);
    return this.described;
  }

  /** The oid that the table had when sslr created it, or null if sslr did not. */
  get made(): number | null {
    return this.madeOid;
  }

  /** The definition that the table's rows were written by. A table that was never synced has none. */
  get recorded(): Definition | undefined {
    const { detail } = this.history;
    return detail?.targetPrint ? detail.definition : undefined;
  }

  /** The same plan for another table, or in another transaction. */
  standIn(shape: Shape, tx = this.tx): TargetTable {
    return new TargetTable(this.run, this.plan, tx, shape, this.history);
  }

  /** Reads the table's definition again. If there was no table before, sslr has just made it. */
  async reread(): Promise<void> {
    const shape = await this.tx.describe(this.plan.target);
    if (this.described === undefined) this.madeOid = shape.oid;
    this.described = shape;
  }

  /** How the source and the config differ from what the table was made for. */
  definitionChanges(): DefinitionChange[] {
    const past = { recorded: this.recorded, goFilter: this.history.goFilter };
    return this.described ? findChanges(this.plan, this.described, past) : [];
  }

  async hasRows(): Promise<boolean> {
    if (this.described === undefined) return false;
    return (await this.tx.session.rows(`select from ${ownRows(this.shape)} limit 1`)).length > 0;
  }

  /** Counts the rows `t` that meet the condition. */
  async countRows(where = 'true'): Promise<number> {
    const query = `select count(*)::float8 as count from ${ownRows(this.shape)} t where ${where}`;
    return (await this.tx.session.one<{ count: number }>(query)).count;
  }

  keyDigest(rows = targetRows(this.plan, this.shape)): Promise<Digest> {
    return this.tx.session.one<Digest>(`select ${keyDigestOf(this.plan)} from ${rows}`);
  }

  /** See `LastPass`. A table with a key needs none. */
  async stamp(): Promise<string | null> {
    if (this.plan.key.length > 0) return null;
    const query = `select ${stampSql(this.plan)} as stamp from ${targetRows(this.plan, this.shape)}`;
    return (await this.tx.session.one<{ stamp: string }>(query)).stamp;
  }
}
