import { SPOOL_BYTES } from '../pg/spool.js';

export interface Cost {
  ms: number;
  bytes: number;
}

/** Sizes a run of like statements, in pages or rows, so that each takes about the same short time. */
export class Pace {
  size: number;
  private previous: { units: number; ms: number } | undefined;
  private floorMs = 0;

  constructor(
    private readonly targetMs: number,
    first: number,
    private readonly most: number,
  ) {
    this.size = Math.max(1, Math.floor(Math.min(first, most)));
  }

  record(units: number, { ms, bytes }: Cost): void {
    // A filter can cost the same however small the slice; shrinking further would only repeat that cost.
    const { previous } = this;
    if (ms < this.targetMs) this.floorMs = 0;
    else if (previous && units <= previous.units * 0.6 && ms > previous.ms * 0.8) this.floorMs = 2 * ms;
    this.previous = { units, ms };

    const byTime = Math.max(this.targetMs, this.floorMs) / Math.max(ms, 0.1);
    const scale = Math.min(byTime, SPOOL_BYTES / Math.max(bytes, 1));
    // A short last batch is mostly overhead, and says little about a full one.
    if (units < this.size && scale >= 1) return;
    this.size = Math.max(1, Math.floor(Math.min(units * Math.min(scale, 4), this.most)));
  }
}
