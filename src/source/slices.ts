import type { Plan } from '../plan/plan.js';
import type { Key } from '../plan/sql/keys.js';
import { PARTS_IN_A_PAGE, rangeCondition, WHOLE, type Boundary, type TableRange } from '../plan/sql/table-range.js';
import { Pace, type Sized } from './pace.js';
import { findCut, unfilteredSource, type SourceTable } from './table.js';

export interface Slice extends TableRange, Sized {
  /** The condition that holds for the slice's rows of `r`. */
  where: string;
}

/** How much work a row is: reading its header and key, reading all its values, or making a first copy of it. */
export type Effort = 'keys' | 'values' | 'copy';

const PAGE_BYTES = 8192;
/** This guess sizes the first slice by keys, which cannot be measured in pages. */
const ROWS_IN_A_PAGE = 50;

/**
 * A range of pages is read through the whole of the server's cache, where a plain scan keeps to a small ring: for a
 * million rows that takes twice the time. So with no throttle to keep statements short, a middling table is scanned
 * whole. The limits on rows and on growth bound the list of changed ones.
 */
function scansWhole({ run, plan, reader, lastPass }: SourceTable): boolean {
  const { heapBytes } = reader.extent(plan);
  const mayTakeLong = !run.governor.throttled && run.config.maxSnapshotAge >= 10_000 && plan.filter === '';
  if (!mayTakeLong || !lastPass) return false;
  return lastPass.digest.count <= 1_500_000 && heapBytes <= Math.min(1.25 * lastPass.bytes, 2 ** 28);
}

function makePace(source: SourceTable, effort: Effort, slicing: Plan['slicing'], perPage: number): Pace {
  const { run, plan, reader } = source;
  const { pages, heapBytes, bytes } = reader.extent(plan);
  const { throttled } = run.governor;
  const pace = (first: number, most: number, more = {}) =>
    new Pace(run, plan, { first: first * perPage, most: most * perPage, ...more });
  // The caps bound a slice that follows a stretch of empty or cached pages.
  const [first, most] = effort !== 'keys' ? [128, 2048] : [512, throttled ? 4096 : 8192];
  if (slicing !== 'pages') return pace((first * ROWS_IN_A_PAGE * heapBytes) / Math.max(bytes, 1), 100_000);
  if (effort === 'keys' && scansWhole(source)) return pace(pages, Math.max(pages, most));
  // A page stands for more work where each partition has one, and where long values lie outside it.
  const weight = Math.max(1, (effort === 'keys' ? heapBytes : bytes) / PAGE_BYTES / Math.max(pages, 1));
  if (effort !== 'copy' || throttled) return pace(first / weight, most);
  // Each COPY takes a new ring of the target's cache, so few long ones cost less than many that fit in the spool.
  return pace(first / weight, 16384, { ms: 3 * run.statementMs, mostBytes: Infinity });
}

/** Looking rows up by a key that has no index of its own may scan the table, so it too must go slice by slice. */
export function lookupsScan({ keyIndex, slicing }: Plan): boolean {
  return slicing === 'pages' && keyIndex?.ordered !== true;
}

/** Hands out a table in slices that are each read in a short time. */
export class Slicer {
  private readonly pace: Pace;
  /**
   * How many of the pace's units a page has. Once a statement has been cancelled for its length, even one page may be
   * too much.
   */
  private readonly perPage: number;

  constructor(
    private readonly source: SourceTable,
    effort: Effort,
    private readonly slicing = source.plan.slicing,
    /** The part of the table that has not been handed out. */
    public rest: TableRange | undefined = WHOLE,
  ) {
    const hasOverrun = source.run.overruns.scale(source.plan.label) < 1;
    this.perPage = slicing === 'pages' && hasOverrun ? PARTS_IN_A_PAGE : 1;
    this.pace = makePace(source, effort, slicing, this.perPage);
  }

  get fraction(): number | null {
    if (this.rest === undefined) return 1;
    const { from } = this.rest;
    if (this.slicing !== 'pages') return null;
    return typeof from === 'number' ? Math.min(1, from / Math.max(1, this.pages())) : 0;
  }

  /** The size of the next slice. */
  get size(): number {
    return this.pace.size;
  }

  /** Goes on at the size that an earlier slicer had reached, unless a statement has been cancelled for its length. */
  resumeAt(size: number | undefined): void {
    const { run, plan } = this.source;
    if (size !== undefined && run.overruns.scale(plan.label) === 1) this.pace.size = size;
  }

  /** Gives the next slice, of at `most` so many keys or pages. It must not be called again before it has resolved. */
  async next(most = Infinity): Promise<Slice | undefined> {
    if (this.rest === undefined) return undefined;
    const { from, to } = this.rest;
    const size = Math.min(this.pace.size, most);
    const cut = await this.cut(this.rest, size);
    const range = { from, to: cut ?? to };
    this.rest = cut === null ? undefined : { from: cut, to };
    return { ...range, ...this.pace.sized(size), where: rangeCondition(this.source.plan, range) };
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Slice> {
    for (let slice = await this.next(); slice !== undefined; slice = await this.next()) yield slice;
  }

  private pages(): number {
    return this.source.reader.extent(this.source.plan).pages;
  }

  /** Finds where a slice of this size ends, or null if the range is no larger than that. */
  private async cut({ from, to }: TableRange, size: number): Promise<Boundary | null> {
    if (this.slicing === 'whole') return null;
    if (this.slicing === 'pages') {
      const page = (typeof from === 'number' ? from : 0) + size / this.perPage;
      return page < (typeof to === 'number' ? to : this.pages()) ? page : null;
    }
    const range = { after: from as Key | null, through: to as Key | null };
    return findCut(this.source.plan, unfilteredSource(this.source), { range, step: size });
  }
}
