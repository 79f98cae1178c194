import { foldedName } from '../../catalog/names.js';
import { explain, SslrError } from '../../errors.js';
import { isRequested, type Failure } from '../plan/selection.js';
import type { Run } from '../run.js';
import { readStates } from '../status.js';
import { waitAtMost } from '../time.js';
import { isReady, recordFaults, type Fault } from './state-table.js';

/** The target may be the very thing that is failing. */
const PATIENCE_MS = 3000;

/** Collects errors, and leaves them in the state table for `status`. It makes no state table, and never fails. */
export class FaultLog {
  private pending: Fault[] = [];

  constructor(private readonly run: Run) {}

  add({ label, target, error }: Failure): void {
    if (target) this.pending.push({ label, target, message: explain(error) });
  }

  /** Drops what was noted of a table that has since succeeded. */
  clear(label: string): void {
    this.pending = this.pending.filter((fault) => fault.label !== label);
  }

  /** `general` is a fault of the whole job. A refusal, such as of swapped sides, must write nothing. */
  async flush(general?: unknown): Promise<void> {
    const faults = this.pending.splice(0);
    const unreachable = general instanceof SslrError && (general.transient || general.code !== undefined);
    if (faults.length === 0 && !unreachable) return;
    await waitAtMost(this.write(faults, unreachable ? explain(general) : undefined), PATIENCE_MS);
  }

  private async write(faults: Fault[], message: string | undefined): Promise<void> {
    const { run } = this;
    const { stateTable, states } = await readStates(run);
    for (const [target, { sourceLabel: label }] of states.tables) {
      if (message !== undefined && isRequested(run.config, foldedName(label)))
        faults.push({ label, target: foldedName(target), message });
    }
    if (isReady(stateTable) && faults.length > 0)
      await run.targets.use((session) => recordFaults(session, stateTable, faults));
  }
}
