import type { TableResult } from './events.js';

export type Counts = Pick<TableResult, 'inserted' | 'updated' | 'deleted'>;

export function noCounts(): Counts {
  return { inserted: 0, updated: 0, deleted: 0 };
}

export function addCounts(a: Counts, { inserted = 0, updated = 0, deleted = 0 }: Partial<Counts>): Counts {
  return { inserted: a.inserted + inserted, updated: a.updated + updated, deleted: a.deleted + deleted };
}

export function hasChanges({ inserted, updated, deleted }: Counts): boolean {
  return inserted + updated + deleted > 0;
}

/** Counts the rows that are written to one table, and reports them only once they are committed. */
export class Counter {
  uncommitted = noCounts();

  constructor(private readonly onCommit?: (counts: Counts) => void) {}

  add(counts: Partial<Counts>): void {
    this.uncommitted = addCounts(this.uncommitted, counts);
  }

  committed(): void {
    this.onCommit?.(this.uncommitted);
    this.uncommitted = noCounts();
  }
}
