import type { Step, SyncEvent } from '../runtime/events.js';
import { layOut, shorten, type TextColumn } from './columns.js';
import type { Log } from './log.js';
import { LiveLines } from './screen.js';
import { count, counted, percent, timeSpan } from './text.js';

const FRAME_MS = 125;
/** A pass shorter than this gets no bar, so that a quiet `-c` does not flicker. */
const SHOW_AFTER_MS = 300;
/** The rate and the time left are measured over this time, which spans several of the throttle's pauses. */
const RATE_WINDOW_MS = 15_000;

interface Sample {
  at: number;
  rows: number;
  fraction: number | null;
}

interface Bar {
  table: string;
  step: Step;
  since: number;
  earlier: Sample[];
  latest: Sample;
}

function perSecond({ earlier: [first], latest }: Bar, measure: 'rows' | 'fraction'): number {
  if (first === undefined || latest.at - first.at < SHOW_AFTER_MS) return 0;
  return (((latest[measure] ?? 0) - (first[measure] ?? 0)) * 1000) / (performance.now() - first.at);
}

function timeLeft(bar: Bar): string {
  const speed = perSecond(bar, 'fraction');
  return speed > 0 ? `${timeSpan(Math.max((1 - (bar.latest.fraction ?? 0)) / speed, 1))} left` : '';
}

function fillBar(start: number, filled: number, width: number): string {
  return ('░'.repeat(start) + '█'.repeat(filled)).padEnd(width, '░');
}

function drawBar({ latest: { fraction } }: Bar, width: number): string {
  // Where the end is unknown, a block that moves shows that work goes on.
  const start = fraction === null ? Math.floor(performance.now() / FRAME_MS) % (width - 1) : 0;
  const filled = fraction === null ? 2 : Math.floor(Math.min(Math.max(fraction, 0), 1) * width);
  return fillBar(start, filled, width);
}

/** Cells are padded to their usual widths, so that the columns stand still as the numbers grow. */
function columnsFor(screenWidth: number): TextColumn<Bar>[] {
  const barWidth = Math.min(Math.max(screenWidth - 88, 8), 40);
  const rows = ({ latest }: Bar): string => (latest.rows > 0 ? counted(latest.rows, 'row') : '');
  const rate = (bar: Bar): string => (perSecond(bar, 'rows') > 0 ? `${count(perSecond(bar, 'rows'))}/s` : '');
  return [
    { title: '', cell: ({ table }) => table },
    { title: '', cell: ({ step }) => step, color: () => 'dim', drop: 1 },
    { title: '', cell: (bar) => drawBar(bar, barWidth), color: () => 'cyan', drop: 5 },
    { title: '', cell: ({ latest: { fraction } }) => (fraction === null ? '' : percent(fraction)).padStart(4) },
    { title: '', cell: (bar) => rows(bar).padStart(14), right: true, drop: 3 },
    { title: '', cell: (bar) => rate(bar).padStart(9), right: true, drop: 2 },
    { title: '', cell: (bar) => timeLeft(bar).padStart(10), right: true, drop: 4 },
  ];
}

/** How far the job has come with all its tables, each of which counts alike. */
class Overall {
  tables = 0;
  readonly finished = new Set<string>();
  readonly #since = performance.now();

  /** Gives no line for a single table, nor once every table has had a pass. */
  lines(bars: readonly Bar[], width: number): string[] {
    const { tables, finished } = this;
    const elapsed = performance.now() - this.#since;
    if (tables < 2 || finished.size >= tables || elapsed < SHOW_AFTER_MS) return [];
    const begun = bars.filter(({ table }) => !finished.has(table));
    const share = ({ step, latest }: Bar) => (step === 'indexing' ? 1 : (latest.fraction ?? 0));
    const fraction = Math.min(begun.reduce((sum, bar) => sum + share(bar), finished.size) / tables, 0.99);
    const line = `${count(finished.size)} of ${counted(tables, 'table')} done  ${fillBar(0, fraction * 20, 20)}  ${percent(fraction)}  ${timeSpan(elapsed / 1000)}`;
    return [shorten(line, width - 1)];
  }
}

/** Draws a bar for each table that is being worked on, and one for all tables, below the log's lines. */
export class ProgressBars {
  readonly #bars = new Map<string, Bar>();
  readonly #overall = new Overall();
  readonly #live: LiveLines;
  readonly #plainOutput: Log['output'];
  readonly #timer: NodeJS.Timeout;

  constructor(
    private readonly log: Log,
    private readonly stream: NodeJS.WriteStream,
  ) {
    this.#live = new LiveLines(stream);
    this.#plainOutput = log.output;
    log.output = this.#live.print.bind(this.#live);
    this.#timer = setInterval(this.#draw.bind(this), FRAME_MS).unref();
  }

  onEvent(event: SyncEvent): void {
    // Under `verify`, no other event marks the end of a table's comparison.
    if (event.type === 'progress' && event.step === 'comparing' && event.fraction === 1) this.#finish(event.table);
    else if (event.type === 'progress') this.#advance(event);
    else if (event.type === 'table') this.#finish(event.result.table);
    else if (event.type === 'cycle') for (const { table } of event.result.tables) this.#overall.finished.add(table);
    else if (event.type === 'retry' && event.table !== null) this.#bars.delete(event.table);
    else if (event.type === 'retry') this.#bars.clear();
  }

  close(): void {
    clearInterval(this.#timer);
    this.#live.draw([]);
    this.log.output = this.#plainOutput;
  }

  #finish(table: string): void {
    this.#bars.delete(table);
    this.#overall.finished.add(table);
  }

  #advance({ table, step, rows, fraction, tables }: Extract<SyncEvent, { type: 'progress' }>): void {
    this.#overall.tables = tables;
    const latest = { at: performance.now(), rows, fraction };
    const bar = this.#bars.get(table);
    const earlier = bar?.step === step && rows >= bar.latest.rows ? bar.earlier : [];
    if (latest.at - (earlier.at(-1)?.at ?? -Infinity) >= 1000) earlier.push(latest);
    while (latest.at - (earlier[1]?.at ?? Infinity) > RATE_WINDOW_MS) earlier.shift();
    this.#bars.set(table, { table, step, since: bar?.since ?? latest.at, earlier, latest });
  }

  #draw(): void {
    const bars = [...this.#bars.values()].filter(({ since }) => performance.now() - since >= SHOW_AFTER_MS);
    const width = this.stream.columns || 80;
    this.#live.draw([
      ...layOut(this.stream, columnsFor(width), bars).slice(1),
      ...this.#overall.lines([...this.#bars.values()], width),
    ]);
  }
}
