import { includesName, show } from '../../catalog/names.js';
import { ownRows, type Shape } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import type { QualifiedName } from '../../pg/quote.js';
import { firstOf, type Query } from '../../pg/session.js';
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

/** Changes when the target's table is replaced, or a partition or a replicated column is. */
export function targetFingerprint(plan: Plan, shape: Shape, leaves = shape.leaves.map(({ oid }) => oid)): string {
  const replicated = shape.columns.filter(({ name }) => includesName(plan.columns, name));
  return fingerprint([
    shape.oid,
    leaves,
    replicated.map(({ name, number, type, notNull }) => [name, number, type, notNull]),
  ]);
}

export function targetLeavesOf(shape: Shape | undefined): number[] | undefined {
  return shape?.kind === 'p' ? shape.leaves.map(({ oid }) => oid) : undefined;
}

export function notATable(name: QualifiedName): SslrError {
  const remedy = 'Drop it, or give this table another "target" in "tableOptions".';
  return new SslrError(`${show(name)} on the target is not a table`, { remedy });
}

/** A table on the target, within a transaction. It may not exist yet. Whoever alters it must call `reread`. */
export class TargetTable {
  readonly indexes: Indexes;
  /** The oid that the table had when sslr created it, or null if sslr did not. */
  made: number | null;

  constructor(
    readonly run: Context,
    readonly plan: Plan,
    readonly tx: Transaction,
    public shapeIfAny: Shape | undefined,
    readonly history: History,
  ) {
    this.made = history.detail?.made ?? null;
    this.indexes = new Indexes(run, plan, history.detail?.indexes);
  }

  get shape(): Shape {
    if (this.shapeIfAny === undefined) throw new Error(`${this.plan.label} has no table on the target yet`);
    return this.shapeIfAny;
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
  reread(): Promise<void> {
    return TargetTable.rereadAll([this]);
  }

  /** Does that in one query, for tables that share a transaction. */
  static async rereadAll(tables: readonly TargetTable[]): Promise<void> {
    const shapeOf = await firstOf(tables).tx.describeAll(tables.map(({ plan }) => plan.target));
    for (const table of tables) {
      const shape = shapeOf(table.plan.target);
      if (table.shapeIfAny === undefined) table.made = shape.oid;
      table.shapeIfAny = shape;
    }
  }

  /** How the source and the config differ from what the table was made for. */
  definitionChanges(): DefinitionChange[] {
    const past = { recorded: this.recorded, goFilter: this.history.goFilter };
    return this.shapeIfAny ? findChanges(this.plan, this.shapeIfAny, past) : [];
  }

  async hasRows(): Promise<boolean> {
    return this.shapeIfAny !== undefined && this.tx.session.finds(`select from ${ownRows(this.shape)}`);
  }

  /** Counts the rows `t` that meet the condition. */
  async countRows(where = 'true'): Promise<number> {
    const query = `select count(*)::float8 as count from ${ownRows(this.shape)} t where ${where}`;
    return (await this.tx.session.one<{ count: number }>(query)).count;
  }

  keyDigestQuery(rows = targetRows(this.plan, this.shape)): Query<Digest> {
    return `select ${keyDigestOf(this.plan)} from ${rows}`;
  }

  keyDigest(rows?: string): Promise<Digest> {
    return this.tx.session.one(this.keyDigestQuery(rows));
  }

  /** See `LastPass`. A table with a key needs none. */
  async stamp(): Promise<string | null> {
    if (this.plan.key.length > 0) return null;
    const query = `select ${stampSql(this.plan)} as stamp from ${targetRows(this.plan, this.shape)}`;
    return (await this.tx.session.one<{ stamp: string }>(query)).stamp;
  }
}
