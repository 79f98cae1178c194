import { show } from '../../catalog/names.js';
import { SslrError } from '../../errors.js';
import { jsonLiteral, literal, qualified, type QualifiedName } from '../../pg/quote.js';
import type { Session } from '../../pg/session.js';
import type { LastPass } from '../../plan/last-pass.js';
import type { Definition } from '../../plan/plan.js';
import type { Key } from '../../plan/sql/keys.js';
import type { TableRange } from '../../plan/sql/table-range.js';
import type { Mode } from '../../runtime/context.js';
import type { Phase } from '../../runtime/events.js';

/**
 * The format of a state row. Raise it, with a migration, whenever an older sslr would misread what a newer one writes.
 */
export const STATE_VERSION = 1;

export interface StateTable extends QualifiedName {
  /** Null while the table does not exist. */
  columns: string[] | null;
}

/** What the rows of a copy or repair were read under. If it no longer holds, they cannot be trusted. */
export interface Origin {
  /** The first snapshot. */
  snapshot: string;
  epoch: string;
  fingerprint: string;
  /**
   * The `attachment` of each partition, by its oid. It is absent for a plain table, and where an older sslr wrote it.
   */
  leaves?: Record<string, string | undefined>;
}

export interface CopyProgress extends Origin {
  /** A fingerprint of everything that makes the interim table's rows fit the table that they are for. */
  basis: string;
  oid: number;
  /** What is still to be read: slices that were under way, and what had not been handed out. */
  open: TableRange[];
  rest: TableRange | null;
  fraction: number | null;
}

export interface RepairProgress extends Origin {
  after: Key;
}

/** A scan that is applied range by range. */
export interface ScanProgress {
  /** Its first snapshot, which becomes the cursor at its end, and when that was taken by the target's clock. */
  snapshot: string;
  startedAt: string;
  /** It compares every row where the table has no cursor, and otherwise the keys. */
  by: 'key' | 'row';
  /** Every job that has worked on it removed rows. */
  deletes: boolean;
  /** The last key that is done, and how many rows the target has up to there. */
  after: Key | null;
  rows: number;
  /** The receipt for the last turn of a search of the pages. */
  search?: string;
}

export interface MadeIndex {
  name: string;
  body: string;
}

export interface Detail extends Omit<Origin, 'snapshot'> {
  systemId: string | null;
  database: string;
  /** The fingerprint of the target's table. It is null until that table is sslr's to write. */
  targetPrint: string | null;
  /** The oids of the partitions that the target's table had for that fingerprint, if it is partitioned. */
  targetLeaves?: number[];
  definition: Definition;
  /** The table's oid, if sslr created it. */
  made: number | null;
  /**
   * `seen` is a fingerprint of the source's indexes when they were last followed, and `made` lists those that sslr
   * built.
   */
  indexes: { seen: string; made: MadeIndex[] };
  /** A row may have changed while it was outside the filter. */
  stale: boolean;
  /** How the last pass left the table. The names of these fields are part of the stored format. */
  seen: LastPass | null;
  /** The table may still hold raw values from before a rule. */
  raw?: true;
  /** The source no longer has the table. */
  dropped?: true;
  copy?: CopyProgress;
  repair?: RepairProgress;
  scan?: ScanProgress;
  /** When a probe last brought the table's recent rows. */
  probedAt?: string;
  /** The snapshot of the last turn. The target may have rows from it, although the cursor is older. */
  lastTurn?: string;
}

export interface State {
  revision: number;
  sourceLabel: string;
  phase: Phase;
  rows: number | null;
  syncedAt: string | null;
  lagSeconds: number | null;
  error: string | null;
  /** The cursor: every change that this snapshot saw is on the target. Null calls for a comparison of all rows. */
  snapshot: string | null;
  /** The time since a pass of each kind last ended. */
  idleMs: { updates: number; deletes: number };
  detail: Detail | null;
  /** The target's clock when the state was read, in milliseconds. */
  readAt: number;
}

/** The time since a job of this mode last had all its work done on the table. */
export function idleMsFor({ updates, deletes }: Mode, { idleMs }: State): number {
  return Math.max(updates ? idleMs.updates : 0, deletes ? idleMs.deletes : 0);
}

/** A pass that has ended. */
interface Passed extends Mode {
  /** `at` is when its snapshot was taken, by `performance.now()`, and `delayMs` is how old that snapshot was. */
  moment: { at: number; delayMs: number };
}

export interface StateChange {
  phase: Phase;
  rows: number | null;
  snapshot: string | null;
  detail: Detail;
  passed?: Passed;
  /** Where no pass gives it, or in place of what `passed` gives. */
  syncedAt?: string;
}

/**
 * Assignments for a pass that has ended. Times are by the target's clock alone, which `status` reads too. A standby's
 * delay is an upper bound, so it never takes `synced_at` back behind `before`, which is SQL for its last value.
 */
export function passedColumns({ updates, deletes, moment }: Passed, before: string): Record<string, string> {
  const { at, delayMs } = moment;
  const taken = `clock_timestamp() - interval '${(performance.now() - at + delayMs).toFixed(3)} ms'`;
  return {
    ...(updates && {
      synced_at: delayMs > 0 ? `greatest(${taken}, ${before})` : taken,
      updates_at: 'clock_timestamp()',
    }),
    ...(deletes && { deletes_at: 'clock_timestamp()' }),
  };
}

/** One table's row. Every write is compare-and-set, so a job that has lost its lock cannot commit. */
export class StateRow {
  private current: number;

  constructor(
    readonly stateTable: StateTable,
    private readonly table: { label: string; target: QualifiedName },
    /** The state as it was when the pass began. */
    readonly stored: State | undefined,
  ) {
    this.current = stored?.revision ?? 0;
  }

  get revision(): number {
    return this.current;
  }

  save(session: Session, change: StateChange): Promise<void> {
    return StateRow.saveAll(session, [{ row: this, change }]);
  }

  /** Saves several tables' states in one round trip. */
  static async saveAll(session: Session, changes: readonly { row: StateRow; change: StateChange }[]): Promise<void> {
    const statements = changes.map(({ row, change }) => row.statementFor(change));
    const answers = await session.batch(statements);
    if (statements.some((statement) => answers(statement).length === 0)) {
      throw new SslrError("Another job has written this table's state in the meantime", {
        remedy: 'Connect to the target directly: a pooler in transaction mode does not keep its locks.',
        transient: true,
      });
    }
    for (const { row } of changes) row.current++;
  }

  private statementFor({ phase, rows, snapshot, detail, passed, syncedAt }: StateChange): string {
    const columns: Record<string, string> = {
      version: String(STATE_VERSION),
      revision: String(this.current + 1),
      source_table: literal(this.table.label),
      phase: literal(phase),
      row_count: String(rows),
      error: 'null',
      snapshot: literal(snapshot),
      detail: jsonLiteral(detail),
      ...(passed && passedColumns(passed, `${literal(this.stored?.syncedAt ?? null)}::timestamptz`)),
      ...(syncedAt && { synced_at: literal(syncedAt) }),
    };
    const names = Object.keys(columns);
    return `
      insert into ${qualified(this.stateTable)} as s (table_name, ${names.join(', ')})
      values (${literal(show(this.table.target))}, ${Object.values(columns).join(', ')})
      on conflict (table_name) do update set ${names.map((name) => `${name} = excluded.${name}`).join(', ')}
      where coalesce(s.revision, 0) = ${this.current} returning 1`;
  }
}
