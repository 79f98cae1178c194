import { filenodesOf } from '../../catalog/shape.js';
import { SMALL_BYTES, type Plan, type Unit } from '../../plan/plan.js';
import { unmoved } from '../../source/cursor.js';
import { readCounters } from '../probe/index.js';
import type { Run } from '../run.js';
import type { Survey } from '../survey/index.js';
import { asCheckable } from './quiet.js';

/** A backend may report its statistics this late, so counters are trusted only once they have stood still this long. */
const RECENT_MS = 10_000;

interface Memory {
  counters: string;
  changedAt: number;
  /** The counters as they were before the last full look at the table, and when that ended. */
  scanned?: { counters: string; at: number };
}

/**
 * Lets a continuous run put off the scan of a large table whose statistics counters stand still. They are only a
 * hint: they arrive late, so they never move a cursor, and the table is scanned each `rescanInterval` regardless.
 */
export class Hints {
  private readonly memory = new Map<string, Memory>();

  constructor(private readonly run: Run) {}

  /** Gives the units whose scan can wait. */
  async findUnitsThatCanWait(survey: Survey, units: readonly Unit[]): Promise<Set<Unit>> {
    const large = units.flatMap((unit) => {
      const table = unit.length === 1 && unit[0] ? asCheckable(survey, unit[0]) : undefined;
      return table && table.lastPass.bytes > SMALL_BYTES ? { unit, ...table } : [];
    });
    const plans = large.map(({ plan }) => plan);
    const all = await readCounters(this.run, plans);
    const now = performance.now();
    const waiting = large.filter(({ plan, cursor }) => {
      const counters = JSON.stringify([plan.source.leaves.map(({ oid }) => all.get(oid)), filenodesOf(plan.source)]);
      const memory = this.memory.get(plan.label) ?? { counters, changedAt: -Infinity };
      if (memory.counters !== counters) Object.assign(memory, { counters, changedAt: now });
      this.memory.set(plan.label, memory);
      const still = all.size > 0 && memory.scanned?.counters === counters && now - memory.changedAt > RECENT_MS;
      // Where nothing has committed, the table is better left to the quiet check, which proves that at no cost.
      return still && this.scannedLately(plan) && !unmoved(cursor, survey.moment.snapshot);
    });
    return new Set(waiting.map(({ unit }) => unit));
  }

  scannedLately({ label }: Plan): boolean {
    const { rescanInterval, waitBetweenJobs } = this.run.config;
    // The next chance comes only after the pause.
    return performance.now() - (this.memory.get(label)?.scanned?.at ?? -Infinity) + waitBetweenJobs < rescanInterval;
  }

  noteScan({ label }: Plan, changed: boolean): void {
    const at = performance.now();
    const memory = this.memory.get(label) ?? { counters: '', changedAt: at };
    this.memory.set(label, {
      ...memory,
      ...(changed && { changedAt: at }),
      scanned: { counters: memory.counters, at },
    });
  }
}
