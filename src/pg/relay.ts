import { Spool, SPOOL_BYTES } from './spool.js';

/** How rows are spelled between the two servers. */
export interface CopyFormat {
  binary: boolean;
  encoding: string;
}

/** The one way rows travel: COPY to COPY. The next batch is read while the one before is still being written. */
export class Relay {
  private last: Promise<void> = Promise.resolve();
  private beforeLast: Promise<void> = Promise.resolve();

  /** `room` is how many bytes of a batch may wait for the target. */
  constructor(private readonly room = SPOOL_BYTES) {}

  /** Resolves when the batch has been read. A failed write surfaces here, in a later call, or in `drain`. */
  async move(read: (spool: Spool) => Promise<void>, write: (spool: Spool) => Promise<void>): Promise<void> {
    await this.beforeLast;
    const spool = new Spool(this.room);
    this.beforeLast = this.last;
    this.last = this.last.then(() => write(spool));
    this.last.catch((error: unknown) => spool.destroy(error as Error));
    try {
      await read(spool);
    } catch (error) {
      // A write that fails breaks the spool, and so the read. The write's own error names the right server.
      if (spool.errored) await this.last;
      spool.destroy(error as Error);
      throw error;
    }
  }

  /** Queues another task on the writing side, after the writes before it. Its failure surfaces like that of a write. */
  enqueue<T>(task: () => Promise<T>): Promise<T> {
    const result = this.last.then(task);
    this.last = result.then(() => undefined);
    this.last.catch(() => undefined);
    return result;
  }

  /** Resolves when every batch has been written. */
  drain(): Promise<void> {
    return this.last;
  }
}
