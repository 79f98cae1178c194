import { Readable } from 'node:stream';

const BUFFER_BYTES = 64 * 1024;

/** A slice is sized to fit in this many bytes, so that the source can finish it while the target is still busy. */
export const SPOOL_BYTES = 8 * 1024 * 1024;

/**
 * COPY bytes on their way from one server to the other. They are gathered into 64 KiB buffers, as each write to the
 * target has a fixed cost.
 */
export class Spool extends Readable {
  bytes = 0;
  private buffer = Buffer.allocUnsafe(BUFFER_BYTES);
  private filled = 0;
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
        this.flush();
        this.push(null);
        resolve();
      });
    });
  }

  override _read(): void {
    this.input?.resume();
  }

  private add(chunk: Buffer): void {
    if (chunk.length > BUFFER_BYTES - this.filled) this.flush();
    if (chunk.length > BUFFER_BYTES) {
      // A large row goes in pieces, since the driver copies whatever it is asked to write.
      for (let at = 0; at < chunk.length; at += BUFFER_BYTES) this.forward(chunk.subarray(at, at + BUFFER_BYTES));
      return;
    }
    this.buffer.set(chunk, this.filled);
    this.filled += chunk.length;
  }

  private flush(): void {
    if (this.filled === 0) return;
    const full = this.buffer.subarray(0, this.filled);
    this.buffer = Buffer.allocUnsafe(BUFFER_BYTES);
    this.filled = 0;
    this.forward(full);
  }

  private forward(bytes: Buffer): void {
    this.bytes += bytes.length;
    if (!this.push(bytes)) this.input?.pause();
  }
}
