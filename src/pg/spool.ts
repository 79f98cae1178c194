import { Readable } from 'node:stream';

/** A large row goes in pieces of this size, since the driver copies whatever it is asked to write. */
const PIECE_BYTES = 64 * 1024;

/** A slice is sized to fit in this many bytes, so that the source can finish it while the target is still busy. */
export const SPOOL_BYTES = 8 * 1024 * 1024;

/** COPY bytes on their way from one server to the other. */
export class Spool extends Readable {
  bytes = 0;
  private input: Readable | undefined;

  constructor(room: number) {
    super({ highWaterMark: room });
    // Whoever fills or drains the spool reports its failure; it may fail before either has begun.
    this.on('error', () => undefined);
  }

  /** Resolves once all of `input` is in the spool. */
  fill(input: Readable): Promise<void> {
    return new Promise((resolve, reject) => {
      const abandon = () => reject(this.errored ?? new Error('The COPY was abandoned'));
      input.once('error', reject);
      if (this.destroyed) {
        abandon();
        return;
      }
      this.input = input;
      this.once('close', abandon);
      input.on('data', (chunk: Buffer) => this.add(chunk));
      input.once('end', () => {
        this.off('close', abandon);
        this.push(null);
        resolve();
      });
    });
  }

  override _read(): void {
    this.input?.resume();
  }

  private add(chunk: Buffer): void {
    this.bytes += chunk.length;
    for (let at = 0; at < chunk.length; at += PIECE_BYTES)
      if (!this.push(chunk.subarray(at, at + PIECE_BYTES))) this.input?.pause();
  }
}
