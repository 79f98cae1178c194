import type { Transaction } from '../../target/transaction.js';
import type { Run } from '../run.js';

export interface Lane {
  tx: Transaction;
  /** This is the pass's own lane, and not a helper. */
  own: boolean;
  /**
   * A lane calls this before it takes work from the queue. It is false once another lane has failed, or this one should
   * leave.
   */
  mayGoOn: () => boolean;
}

type Work = (lane: Lane) => Promise<void>;

/**
 * Runs `work` on the pass's own transaction, and on up to `helpers` more as far as `jobs` has room. All must draw on
 * one queue of work, as a helper may start late or never. Resolves when all that started have ended.
 */
export async function inLanes(run: Run, tx: Transaction, helpers: number, work: Work): Promise<void> {
  const failures: unknown[] = [];
  const started: Promise<void>[] = [];
  let open = true;

  async function lane(own: boolean): Promise<void> {
    const state = { atWork: own };
    const mayGoOn = () => {
      state.atWork = true;
      // A helper gives its place back to a table that waits, or a long copy would leave all others stale.
      return failures.length === 0 && (own || run.slots.pendingCount === 0);
    };
    const use = (its: Transaction) => work({ tx: its, own, mayGoOn });
    const ended = own ? use(tx) : run.transact(tx.settings, use, run.targets.takeSpare());
    // A helper that fails before it has taken work, as for want of a connection, has lost nothing.
    await ended.catch((error: unknown) => state.atWork && failures.push(error));
  }

  for (let n = 0; n < Math.min(helpers, run.config.jobs - 1); n++) {
    void run.slots(async () => {
      if (!open) return;
      const helper = lane(false);
      started.push(helper);
      await helper;
    });
  }
  await lane(true);
  open = false;
  await Promise.all(started);
  if (failures.length > 0) throw failures[0];
}
