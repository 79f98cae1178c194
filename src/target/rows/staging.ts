import { findNamed } from '../../catalog/names.js';
import { ownRows, uniqueOn, type Shape } from '../../catalog/shape.js';
import { arrayLiteral, identifier, qualified } from '../../pg/quote.js';
import { familyOf } from '../../plan/casts.js';
import { fingerprint } from '../../plan/hash.js';
import type { Plan, PlanColumn } from '../../plan/plan.js';
import { isWanted, rowHash } from '../../plan/sql/digest.js';
import { aliases, columnList, keyCast, targetRows, writableColumns } from '../../plan/sql/rows.js';
import { isRepeat } from '../schema/key.js';

/** A temporary table that rows are copied into, and the statements that apply them to the real one. */
export class StagingTable {
  readonly name: string;
  readonly table: string;
  /** The columns that an INSERT may write, and those that an UPDATE may. */
  readonly writable: PlanColumn[];
  readonly settable: PlanColumn[];

  constructor(
    readonly plan: Plan,
    readonly shape: Shape,
    purpose = 'batch',
  ) {
    this.name = `pg_temp.sslr_${purpose}_${fingerprint(plan.label)}`;
    this.table = ownRows(shape);
    this.writable = writableColumns(plan, shape);
    this.settable = this.writable.filter(({ name }) => !findNamed(shape.columns, name)?.alwaysIdentity);
  }

  create(): string {
    return `create temporary table if not exists ${this.name} on commit drop as
      select ${aliases(this.plan.columns)} from ${targetRows(this.plan, this.shape)} with no data`;
  }

  /** SQL that holds where the row `t` of the real table has the key of `other`, which uses the plan's aliases. */
  sameKey(other: string): string {
    return this.plan.key.map((column) => `${this.stored(column)} = ${other}.${column.alias}`).join(' and ');
  }

  /** SQL that holds where the staging table has the key of `other`. */
  holdsKey(other: string): string {
    return `exists (select from ${this.name} s where (${aliases(this.plan.key, 's')}) = (${aliases(this.plan.key, other)}))`;
  }

  /**
   * The UPDATE, which skips rows that are equal. It writes keys too, as 1.0 and 1.00 are one key and two values. `from`
   * names the new rows as `s`, and says which row `t` each replaces. The list is empty where nothing can be updated.
   */
  update(columns = this.settable, from = `${this.name} s where ${this.sameKey('s')}`): string[] {
    if (columns.length === 0 || this.plan.key.length === 0) return [];
    return [
      `update ${this.table} t set ${columns.map(({ name, alias }) => `${identifier(name)} = s.${alias}`).join(', ')}
      from ${from} and ${this.differs(columns)} returning 1`,
    ];
  }

  /** Whether an update can respell a key, as from `Ann` to `ann` under citext. */
  keysVary(): boolean {
    return this.plan.key.some(({ name, base }) => {
      const isPlainText =
        /^(text|character varying)/.test(base.target) &&
        this.shape.columns.some((each) => each.name === name && each.collation === null);
      return !isPlainText && !['integer', 'uuid', 'date', 'timestamp', 'bytea'].includes(familyOf(base.target));
    });
  }

  /** Inserts the rows whose keys the table lacks. It does without ON CONFLICT, which a deferrable key refuses. */
  insertMissing(): string {
    return this.insert(this.missingRows());
  }

  /** The staged rows whose keys the real table lacks, as `s`. For a table without a key these are all of them. */
  missingRows(): string {
    if (this.plan.key.length === 0) return `${this.name} s`;
    return `${this.name} s where not exists (select from ${this.table} t where ${this.sameKey('s')})`;
  }

  /** SQL that holds where the real table has the row `s` just as it is. */
  isStoredUnchanged(): string {
    return `exists (select from ${this.table} t where ${this.sameKey('s')} and not ${this.differs(this.writable)})`;
  }

  /** The key of the row `t`, under the plan's aliases. */
  storedKey(): string {
    return this.plan.key.map((column) => `${this.stored(column)} as ${column.alias}`).join(', ');
  }

  insert(from: string): string {
    return `insert into ${qualified(this.shape)} as t${columnList(this.writable)} overriding system value
      select ${aliases(this.writable, 's')} from ${from} ${this.returning()}`;
  }

  /** Removes the rows with the keys of `keys`, a table named `k`, unless the source has sent them. */
  deleteAbsent(keys: string): string {
    return `delete from ${this.table} t using ${keys} where ${this.sameKey('k')} and not ${this.holdsKey('k')} ${this.returning()}`;
  }

  /** Removes the rows `r` that meet the condition, or at `most` so many of them. */
  deleteWhere(where: string, most?: number): string {
    const chosen = `select r.leaf, r.tid from ${targetRows(this.plan, this.shape)} where ${where} limit ${most ?? 'all'}`;
    return `delete from ${this.table} t using (${chosen}) p where t.ctid = p.tid and t.tableoid = p.leaf ${this.returning()}`;
  }

  /**
   * For a table without a key, once every source row with one of the wanted hashes is staged. This gives two common
   * table expressions: `surplus` lists the duplicates that the target has too many, and `deficit` those that it has too
   * few.
   */
  surplusAndDeficit(): string {
    const hash = rowHash(this.plan);
    const numbered = (list: string, from: string) =>
      `select *, row_number() over (partition by hash) as n from (select ${list}, ${hash} as hash from ${from}) x`;
    const lacks = (table: string) => `not exists (select from ${table} o where o.hash = a.hash and o.n = a.n)`;
    return `
      have as (${numbered('r.leaf, r.tid', `${targetRows(this.plan, this.shape)} where ${isWanted(hash)}`)}),
      want as (${numbered('r.*', `${this.name} r`)}),
      surplus as (select leaf, tid from have a where ${lacks('want')}),
      deficit as (select * from want a where ${lacks('have')})`;
  }

  /** Tests of the row `t` for a NULL in its key, where the table would allow one. */
  nullKeys(): string[] {
    return this.shape.columns
      .filter(({ name, notNull }) => !notNull && this.plan.definition.key.includes(name))
      .map(({ name }) => `num_nulls(t.${identifier(name)}) = 1`);
  }

  /**
   * Removes the rows whose key holds a NULL or a retired enum label, or is another row's key too. It gives undefined if
   * no row can have such a key.
   */
  deleteImpossibleKeys(): string | undefined {
    const { key } = this.plan.definition;
    const tests = this.plan.key.flatMap((column) => {
      const type = this.plan.types.find(({ kind, sql }) => kind === 'enum' && sql === column.base.source);
      return type ? `${this.stored(column)}::text <> all (${arrayLiteral(type.labels.map(({ label }) => label))})` : [];
    });
    tests.push(...this.nullKeys());
    if (key.length > 0 && uniqueOn(this.shape, key).length === 0) tests.push(isRepeat(this.plan, this.table));
    if (tests.length === 0) return undefined;
    return `delete from ${this.table} t where ${tests.join(' or ')} ${this.returning()}`;
  }

  /**
   * SQL that holds where `t` and `s` differ in these columns. It compares stored bytes, which works for types without
   * an equality, and tells 0 from -0.
   */
  differs(columns: readonly PlanColumn[]): string {
    const stored = columns.map((column) => this.stored(column));
    return `record_image_ne(row(${stored.join(', ')}), row(${aliases(columns, 's')}))`;
  }

  /** The keys of the rows written, from which the table's digest is kept up. */
  private returning(): string {
    return `returning ${this.storedKey() || '1'}`;
  }

  private stored(column: PlanColumn): string {
    return `t.${identifier(column.name)}${keyCast(this.plan, column, 'target')}`;
  }
}
