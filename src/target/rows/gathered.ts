import { aliases, targetRows } from '../../plan/sql/rows.js';
import type { StagingTable } from './staging.js';

/**
 * A table's changes, gathered in temporary tables until those of its whole unit can be applied together: `rows` has
 * what is to be inserted or updated, and `gone` what is to be removed.
 */
export class GatheredChanges {
  readonly gone: string;
  /** Whether the temporary tables exist. */
  isOpen = false;

  constructor(readonly rows: StagingTable) {
    this.gone = `${rows.name}_gone`;
  }

  /** The statements that must run before anything is gathered. */
  open(): string[] {
    if (this.isOpen) return [];
    this.isOpen = true;
    return [
      this.rows.create(),
      `create temporary table ${this.gone} on commit drop as ${this.storedRows()} with no data`,
    ];
  }

  /** The statement that drops the changes, once they have been applied or are to be forgotten. */
  close(): string {
    this.isOpen = false;
    return `drop table ${this.rows.name}, ${this.gone}`;
  }

  /** SQL that holds where the row `t` of the real table is to be removed. */
  isGone(): string {
    const same = this.rows.plan.key.length > 0 ? this.rows.sameKey('g') : 't.ctid = g.tid and t.tableoid = g.leaf';
    return `exists (select from ${this.gone} g where ${same})`;
  }

  /** SQL that holds where the gathered row `s` is the new version of the row `t` of the real table. */
  replaces(): string {
    return this.rows.plan.key.length === 0 ? 'false' : this.rows.sameKey('s');
  }

  /** SQL that holds where the real table has a version of the gathered row `s`. */
  hasStoredVersion(): string {
    return `exists (select from ${this.rows.table} t where ${this.replaces()})`;
  }

  /**
   * SQL that holds where the row `t` of the real table is to be updated, and `more` is true of it and its new version
   * `s`.
   */
  isReplaced(more = 'true'): string {
    return `exists (select from ${this.rows.name} s where ${this.replaces()} and ${more})`;
  }

  /** SQL that holds where the row `t` of the real table is neither removed nor updated. */
  isUnchanged(): string {
    return `not ${this.isGone()} and not ${this.isReplaced()}`;
  }

  /**
   * The statements that add a batch to the changes. What the batch says of a key replaces what an earlier batch said.
   */
  take(batch: StagingTable, upserts: boolean, asked: string | undefined): string[] {
    const { rows, gone } = this;
    const { plan } = rows;
    if (plan.key.length === 0) return [`insert into ${rows.name} select * from ${batch.name}`];
    const key = plan.key.map(({ alias }) => alias).join(', ');
    const statements = [rows.name, gone].flatMap((table) => [
      `create index if not exists ${table.replace('pg_temp.', '')}_key on ${table} (${key})`,
      `delete from ${table} p where ${batch.holdsKey('p')}`,
      ...(asked === undefined
        ? []
        : [`delete from ${table} p using ${asked} where (${aliases(plan.key, 'p')}) = (${aliases(plan.key, 'k')})`]),
    ]);
    if (upserts)
      statements.push(`insert into ${rows.name} select * from ${batch.name} s where not ${batch.isStoredUnchanged()}`);
    if (asked !== undefined) {
      statements.push(`insert into ${gone} select ${aliases(plan.key, 'k')} from ${asked}
        where not ${batch.holdsKey('k')} and exists (select from ${rows.table} t where ${rows.sameKey('k')})`);
    }
    return statements;
  }

  /** The keys that the table will have, as `r`. */
  futureKeys(): string {
    const { rows } = this;
    return `(select ${rows.storedKey()} from ${rows.table} t where not ${this.isGone()}
      union all select ${aliases(rows.plan.key, 's')} from ${rows.missingRows()}) r`;
  }

  /** Leaves out the gathered rows whose keys the table has. */
  dropStored(): string {
    return `delete from ${this.rows.name} s using ${this.rows.table} t where ${this.rows.sameKey('s')}`;
  }

  /** Marks for removal every stored row that no gathered row replaces. TRUNCATE would block or mislead readers. */
  removeAllOthers(): string {
    return this.markGone(this.rows.plan.key.length > 0 ? `not ${this.rows.holdsKey('r')}` : 'true');
  }

  /** Marks for removal the stored rows `r` that meet the condition, or at `most` so many of them. */
  markGone(where: string, most?: number): string {
    return `insert into ${this.gone} ${this.storedRows()} where ${where} limit ${most ?? 'all'}`;
  }

  removal(): string {
    return `delete from ${this.rows.table} t where ${this.isGone()} returning 1`;
  }

  /** A query for the real table's rows `r`, with the columns of `gone`. */
  private storedRows(): string {
    const { plan, shape } = this.rows;
    return `select ${[aliases(plan.key), 'r.leaf, r.tid'].filter(Boolean).join(', ')} from ${targetRows(plan, shape)}`;
  }
}
