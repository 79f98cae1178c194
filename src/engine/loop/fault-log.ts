import { foldedName, show } from '../../catalog/names.js';
import { explain, SslrError } from '../../errors.js';
import { isNamedInConfig, isRequested, type Failure } from '../../plan/selection.js';
import { waitAtMost } from '../../runtime/time.js';
import { isReady, markDropped, recordErrors, type TableError } from '../../target/state/state-table.js';
import type { Run } from '../run.js';
import { readStates, type Survey } from '../survey/index.js';

/** How long to wait for errors to be recorded. The target may be the very thing that is failing. */
const PATIENCE_MS = 3000;

/** Collects errors, and leaves them in the state table for `status`. It makes no state table, and never fails. */
export class FaultLog {
  private unwritten: TableError[] = [];
  /** The tables whose last attempt failed. */
  private readonly failing = new Set<string>();

  constructor(private readonly run: Run) {}

  add({ label, target, error, missing }: Failure): void {
    this.failing.add(label);
    // A name that was mistyped for one run must not stay behind as a table that keeps failing.
    const isSlip = target && missing === true && !isNamedInConfig(this.run.config, foldedName(label));
    if (target && !isSlip) this.unwritten.push({ label, target, message: explain(error) });
  }

  /** Lets go of the faults of tables that are gone, and marks their states, so that neither keeps an alarm on. */
  async review({ plans, failures, states, stateTable, dropped }: Survey): Promise<void> {
    const { run } = this;
    const current = new Set([...plans, ...failures].map(({ label }) => label));
    for (const label of [...this.failing].filter((each) => !current.has(each))) {
      this.clear(label);
      run.emit({ type: 'note', table: label, message: 'It is no longer among the tables to sync', dropped: true });
    }
    const isMarked = (target: string) => states.tables.get(target)?.detail?.dropped === true;
    const gone = [...dropped].flatMap(([target, { sourceLabel, detail }]) =>
      isMarked(target) || (detail === null && isNamedInConfig(run.config, foldedName(sourceLabel))) ? [] : target,
    );
    const back = plans.map(({ target }) => show(target)).filter(isMarked);
    if (gone.length + back.length > 0) await run.write(...markDropped(stateTable, { gone, back }));
  }

  /** Drops what was noted of a table that has since succeeded. */
  clear(label: string): void {
    this.failing.delete(label);
    this.unwritten = this.unwritten.filter((fault) => fault.label !== label);
  }

  /**
   * Writes the errors. `general` is a fault of the whole job. A refusal, such as of swapped sides, must write nothing.
   */
  async flush(general?: unknown): Promise<void> {
    const faults = this.unwritten.splice(0);
    const unreachable = general instanceof SslrError && (general.transient || general.code !== undefined);
    if (faults.length === 0 && !unreachable) return;
    await waitAtMost(this.write(faults, unreachable ? explain(general) : undefined), PATIENCE_MS);
  }

  private async write(faults: TableError[], message: string | undefined): Promise<void> {
    const { run } = this;
    const { stateTable, states } = await readStates(run);
    for (const [target, { sourceLabel: label }] of states.tables) {
      if (message !== undefined && isRequested(run.config, foldedName(label)))
        faults.push({ label, target: foldedName(target), message });
    }
    if (isReady(stateTable) && faults.length > 0) await run.write(recordErrors(stateTable, faults));
  }
}
