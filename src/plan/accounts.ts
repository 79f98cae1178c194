// The source counts each partition's inserts, updates and deletes. While the probes explain all of these, a scan can
// wait. The counters arrive late and count what was rolled back too, so they only say when to scan, and prove nothing.

/** `writes` are inserts and updates together, as a row on the source does not show which of the two it came by. */
export type Tallied = Record<'writes' | 'updates' | 'deletes', number>;

const KINDS = ['writes', 'updates', 'deletes'] as const;

/** The counters of one partition, or of a table that has none. */
export class Account {
  /** As much of each counter as the probes have seen, or a scan has covered. */
  private readonly explained: Tallied;
  /**
   * The most by which each counter has been ahead of that, since the last scan began. The probes are mostly ahead of
   * the counters, so the latest difference would say too little.
   */
  private readonly excess: Partial<Tallied> = {};

  constructor(private counters: Tallied) {
    this.explained = { ...counters };
  }

  /** Notes what a probe has seen for the first time. */
  credit(writes: number, updates: number): void {
    this.explained.writes += writes;
    this.explained.updates += Math.min(writes, updates);
  }

  /**
   * Takes counters that were read before the last probe began. Gives false if they have been reset, which leaves the
   * account worthless.
   */
  observe(counters: Tallied): boolean {
    if (KINDS.some((kind) => counters[kind] < this.counters[kind])) return false;
    this.counters = counters;
    for (const kind of KINDS)
      this.excess[kind] = Math.max(this.excess[kind] ?? -Infinity, counters[kind] - this.explained[kind]);
    return true;
  }

  isUnexplained(...kinds: (keyof Tallied)[]): boolean {
    return kinds.some((kind) => (this.excess[kind] ?? 0) > 0);
  }

  /** Notes that a scan begins, which will cover all that has been counted. */
  settle(): void {
    for (const kind of KINDS) {
      this.explained[kind] += this.excess[kind] ?? 0;
      this.excess[kind] = undefined;
    }
  }
}
