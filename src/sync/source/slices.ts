import type { Plan } from '../plan/plan.js';
import { cutQuery, inRange } from '../scan/key-range.js';
import type { Key } from '../scan/keys.js';
import { unfilteredSource, type Reading } from '../scan/sides.js';
import { firstShare, Pace, type Cost } from './pace.js';

/** A page number, whose fraction stands for a place within the page, or a key. */
type Position = number | Key;

/** A part of a table. A null end is open, so rows added since the table was measured are read too. */
export interface Span {
  from: Position | null;
  to: Position | null;
}

export const WHOLE: Span = { from: null, to: null };

export interface Slice extends Span {
  /** Holds for the slice's rows of `r`. */
  where: string;
  /** Tells the slicer what reading it cost. */
  measure: (cost: Cost) => void;
}

/** How much work a row is: a look at its header and key, at every value, or a first copy of it. */
export type Effort = 'glance' | 'values' | 'copy';

const PAGE_BYTES = 8192;
/** A page holds up to 291 rows, so its last part may have a few more than one. */
const PARTS_IN_A_PAGE = 256;
/** A guess, for key slices, which cannot be measured in pages. */
const ROWS_IN_A_PAGE = 50;

function ctidAt(page: number): string {
  return `'(${Math.floor(page)},${(page % 1) * PARTS_IN_A_PAGE})'`;
}

export function spanCondition(plan: Plan, { from, to }: Span): string {
  if (Array.isArray(from) || Array.isArray(to)) {
    return inRange(plan, 'source', { after: from as Key | null, through: to as Key | null });
  }
  const terms = [from === null ? [] : `r.tid >= ${ctidAt(from)}`, to === null ? [] : `r.tid < ${ctidAt(to)}`].flat();
  return terms.join(' and ') || 'true';
}

/**
 * A range of pages is read through the whole of the server's cache, where a plain scan keeps to a small ring: for a
 * million rows that takes twice the time. So with no throttle to keep statements short, a middling table is scanned
 * whole. The limits on rows and on growth bound the list of changed ones.
 */
function scansWhole({ run, plan, reader, seen }: Reading): boolean {
  const { heapBytes } = reader.extent(plan);
  const unhurried = !run.governor.throttled && run.config.maxSnapshotAge >= 10_000 && plan.filter === '';
  return unhurried && !!seen && seen.digest.count <= 1_500_000 && heapBytes <= Math.min(1.25 * seen.bytes, 2 ** 28);
}

function makePace(reading: Reading, effort: Effort, slicing: Plan['slicing'], perPage: number): Pace {
  const { run, plan, reader } = reading;
  const { pages, heapBytes, bytes } = reader.extent(plan);
  const { throttled } = run.governor;
  const scale = run.overruns.scale(plan.label) * perPage;
  // The caps bound a slice that follows a stretch of empty or cached pages.
  const [usual, most] = effort !== 'glance' ? [128, 2048] : [512, throttled ? 4096 : 8192];
  const first = usual * firstShare(plan);
  if (slicing !== 'pages')
    return new Pace(run.statementMs, (first * ROWS_IN_A_PAGE * heapBytes) / Math.max(bytes, 1), 100_000, scale);
  if (effort === 'glance' && scansWhole(reading)) return new Pace(run.statementMs, pages, Math.max(pages, most), scale);
  // A page stands for more work where each partition has one, and where long values lie outside it.
  const weight = Math.max(1, (effort === 'glance' ? heapBytes : bytes) / PAGE_BYTES / Math.max(pages, 1));
  if (effort !== 'copy' || throttled) return new Pace(run.statementMs, first / weight, most, scale);
  // Each COPY takes a new ring of the target's cache, so few long ones cost less than many that fit in the spool.
  return new Pace(3 * run.statementMs, first / weight, 16384, scale, Infinity);
}

/** Looking rows up by a key that has no index of its own may scan the table, so it too must go slice by slice. */
export function lookupsScan({ keyIndex, slicing }: Plan): boolean {
  return slicing === 'pages' && keyIndex?.ordered !== true;
}

/** Hands out a table in slices that are each read in a short time. */
export class Slicer {
  /** What has not been handed out. */
  rest: Span | undefined;
  private readonly pace: Pace;
  /** The pace's units in a page. Once a statement has been cancelled for its length, one page may be too much. */
  private readonly perPage: number;

  constructor(
    private readonly reading: Reading,
    effort: Effort,
    private readonly slicing = reading.plan.slicing,
    rest: Span = WHOLE,
  ) {
    this.rest = rest;
    const hasOverrun = reading.run.overruns.scale(reading.plan.label) < 1;
    this.perPage = slicing === 'pages' && hasOverrun ? PARTS_IN_A_PAGE : 1;
    this.pace = makePace(reading, effort, slicing, this.perPage);
  }

  get fraction(): number | null {
    if (this.rest === undefined) return 1;
    const { from } = this.rest;
    if (this.slicing !== 'pages') return null;
    return typeof from === 'number' ? Math.min(1, from / Math.max(1, this.pages())) : 0;
  }

  /** Not to be called again before it has resolved. */
  async next(): Promise<Slice | undefined> {
    if (this.rest === undefined) return undefined;
    const { from, to } = this.rest;
    const { size } = this.pace;
    const cut = await this.cut(this.rest, size);
    const span = { from, to: cut ?? to };
    this.rest = cut === null ? undefined : { from: cut, to };
    const measure = (cost: Cost) => {
      this.pace.record(size, cost);
    };
    return { ...span, where: spanCondition(this.reading.plan, span), measure };
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Slice> {
    for (let slice = await this.next(); slice !== undefined; slice = await this.next()) yield slice;
  }

  private pages(): number {
    return this.reading.reader.extent(this.reading.plan).pages;
  }

  /** Where a slice of this size ends. Null: the span is no larger. */
  private async cut({ from, to }: Span, size: number): Promise<Position | null> {
    if (this.slicing === 'whole') return null;
    if (this.slicing === 'pages') {
      const page = (typeof from === 'number' ? from : 0) + size / this.perPage;
      return page < (typeof to === 'number' ? to : this.pages()) ? page : null;
    }
    const source = unfilteredSource(this.reading);
    const range = { after: from as Key | null, through: to as Key | null };
    const [cut] = await source.ask(cutQuery(this.reading.plan, source, [{ range, step: size, most: 1 }]));
    return cut?.keys?.[0] ?? null;
  }
}
