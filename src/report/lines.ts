import { addCounts, hasChanges, noCounts, type Counts } from '../runtime/counts.js';
import type { SyncEvent } from '../runtime/events.js';
import type { Level, Log } from './log.js';
import { counted, percent, tally, timeSpan } from './text.js';

/** A table gets at most one line of progress, and one of changes, in this many milliseconds. */
const LINE_INTERVAL = 10_000;
/** A fault that persists is logged again after this many milliseconds, so that a rotated log still shows it. */
const FAULT_INTERVAL = 300_000;

export interface LineStyle {
  /** Which finished tables get a line: all, those that changed, or none because the command prints them itself. */
  results: 'each' | 'changes' | 'none';
  progress: boolean;
}

type Fault = { table: string | null; message: string; cause?: unknown };

export function sumChanges(results: readonly Counts[]): Counts {
  return results.reduce(addCounts, noCounts());
}

export function describeChanges({ inserted, updated, deleted }: Counts): string {
  return tally({ inserted, updated, deleted }) || 'no changes';
}

/** Puts the table's name before a message, unless the message starts with that name already. */
export function about(table: string | null, message: string): string {
  return table === null || message.startsWith(`${table} `) ? message : `${table}: ${message}`;
}

/** Writes events as lines of the log, at a rate that stays bounded however fast the passes are. */
export class LogLines {
  readonly #progressAt = new Map<string, number>();
  /** Tables that had a line lately, with the changes that have gathered since. */
  readonly #held = new Map<string, { changes: Counts; timer: NodeJS.Timeout }>();
  /** When each fault was last logged, by table; null stands for the whole job. */
  readonly #faults = new Map<string | null, Map<string, number>>();

  constructor(
    private readonly log: Log,
    private readonly style: LineStyle,
  ) {}

  onEvent(event: SyncEvent): void {
    switch (event.type) {
      case 'sql':
        if (this.log.shows('debug')) {
          this.log.debug(`${event.side}: ${event.text.replace(/\s*\n\s*/g, ' ').trim()}`, { side: event.side });
        }
        break;
      case 'note':
        this.log.info(about(event.table, event.message), { table: event.table });
        break;
      case 'warning':
        this.log.warn(about(event.table, event.message), { table: event.table });
        break;
      case 'progress':
        if (this.style.progress) this.#progress(event);
        break;
      case 'retry':
        this.#fault('warn', event, ` Trying again in ${timeSpan(event.delaySeconds)}.`);
        break;
      case 'table':
        this.#finished(event);
        break;
      case 'cycle':
        break;
    }
  }

  close(): void {
    for (const [table, { changes, timer }] of this.#held) {
      clearTimeout(timer);
      if (hasChanges(changes)) this.log.info(`${table}: ${describeChanges(changes)}`, { table, ...changes });
    }
    this.#held.clear();
  }

  #progress({ table, step, rows, fraction }: Extract<SyncEvent, { type: 'progress' }>): void {
    const now = performance.now();
    const last = this.#progressAt.get(table);
    if (last !== undefined && now - last < LINE_INTERVAL) return;
    this.#progressAt.set(table, now);
    if (last === undefined) return;
    const share = fraction === null ? '' : ` (${percent(fraction)})`;
    this.log.info(`${table}: ${step}, ${counted(rows, 'row')}${share}`, { table, step, rows, fraction });
  }

  #fault(level: Level, { table, message, cause }: Fault, suffix = ''): void {
    const now = performance.now();
    const logged = this.#faults.get(table) ?? new Map<string, number>();
    this.#faults.set(table, logged);
    for (const [key, at] of logged) if (now - at >= FAULT_INTERVAL) logged.delete(key);
    // Digits are ignored, since counts and process ids change from one try to the next while the fault is the same.
    const key = level + message.replace(/\d+/g, '');
    const text = about(table, `${message.replace(/(?<![.?;])$/, '.')}${suffix}`);
    this.log.write(logged.has(key) ? 'debug' : level, text, { table });
    this.log.trace(cause);
    if (!logged.has(key)) logged.set(key, now);
  }

  #finished({ result, seconds, cause }: Extract<SyncEvent, { type: 'table' }>): void {
    const { table, error } = result;
    const changes = sumChanges([result]);
    this.#progressAt.delete(table);
    if (this.style.results === 'none') {
      this.log.trace(cause);
    } else if (error !== null) {
      this.#fault('error', { table, message: error, cause });
    } else if (this.style.results === 'each') {
      this.log.info(`${table}: ${describeChanges(changes)} in ${timeSpan(seconds)}`, { table, ...changes, seconds });
    } else {
      if (this.#faults.delete(null)) this.log.info('Syncing again');
      if (this.#faults.delete(table)) this.log.info(`${table}: recovered`, { table });
      this.#changed(table, changes);
    }
  }

  #changed(table: string, changes: Counts): void {
    const held = this.#held.get(table);
    if (held !== undefined) {
      held.changes = addCounts(held.changes, changes);
    } else if (hasChanges(changes)) {
      this.log.info(`${table}: ${describeChanges(changes)}`, { table, ...changes });
      const release = (): void => {
        this.#held.delete(table);
        this.#changed(table, holding.changes);
      };
      const holding = { changes: noCounts(), timer: setTimeout(release, LINE_INTERVAL).unref() };
      this.#held.set(table, holding);
    }
  }
}
