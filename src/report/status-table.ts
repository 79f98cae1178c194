import type { Status, TableStatus as Row } from '../commands/status.js';
import { layOut, type TextColumn } from './columns.js';
import { about } from './lines.js';
import { count, counted, percent, printable, timeSpan } from './text.js';

const COLORS = { waiting: 'dim', copying: 'cyan', replicating: 'green', repairing: 'yellow', failed: 'red' } as const;
const SPARKS = '▁▂▃▄▅▆▇█';
const HISTORY = 20;

/** Says why a table misses the limit of `maxLag` milliseconds. Returns undefined if the table is within it. */
export function staleness({ error, lagSeconds, dropped }: Row, maxLag: number): string | undefined {
  if (error !== null) return 'has failed';
  if (dropped) return undefined;
  if (lagSeconds === null) return 'was never synced';
  return lagSeconds * 1000 > maxLag ? `lags ${timeSpan(lagSeconds)}` : undefined;
}

/** The last readings of each table's lag. */
export class LagHistory {
  #lags = new Map<string, (number | null)[]>();

  add({ tables }: Status): void {
    const kept = (table: string): (number | null)[] => this.#lags.get(table)?.slice(1 - HISTORY) ?? [];
    this.#lags = new Map(tables.map(({ table, lagSeconds }) => [table, [...kept(table), lagSeconds]]));
  }

  /**
   * Draws a table's lags on a scale from zero to the highest reading. The scale spans at least a second, so that jitter
   * does not look like a peak.
   */
  draw(table: string): string {
    const lags = this.#lags.get(table) ?? [];
    const top = Math.max(1, ...lags.map((lag) => lag ?? 0));
    const spark = (lag: number): string => SPARKS.charAt(Math.round((lag / top) * (SPARKS.length - 1)));
    const sparks = lags.map((lag) => (lag === null ? '·' : spark(lag)));
    return sparks.join('').padEnd(HISTORY);
  }
}

export interface StatusView {
  maxLag?: number;
  history?: LagHistory;
}

function columnsFor({ maxLag = Infinity, history }: StatusView, hasProbes: boolean): TextColumn<Row>[] {
  const columns: TextColumn<Row>[] = [
    { title: 'TABLE', cell: ({ table }) => table },
    {
      title: 'PHASE',
      cell: ({ phase, progress, dropped }) =>
        dropped ? 'dropped' : progress === null ? phase : `${phase} ${percent(progress)}`,
      color: ({ phase }) => COLORS[phase],
    },
    { title: 'ROWS', cell: ({ rows }) => (rows === null ? '-' : count(rows)), right: true, drop: 2 },
    {
      title: 'LAG',
      cell: ({ lagSeconds }) => (lagSeconds === null ? '-' : timeSpan(lagSeconds)).padStart(6),
      color: ({ lagSeconds, dropped }) => (!dropped && (lagSeconds ?? 0) * 1000 > maxLag ? 'red' : undefined),
      right: true,
    },
    { title: 'SYNCED AT', cell: ({ syncedAt }) => syncedAt?.replace(/\.\d+/, '') ?? '-', drop: 1 },
  ];
  if (hasProbes)
    columns.push({ title: 'PROBED AT', cell: ({ probedAt }) => probedAt?.replace(/\.\d+/, '') ?? '-', drop: 1 });
  if (history === undefined) return columns;
  return [...columns, { title: 'LAG HISTORY', cell: ({ table }) => history.draw(table), color: () => 'cyan', drop: 3 }];
}

export function statusTable(stream: NodeJS.WriteStream, { tables }: Status, view: StatusView): string[] {
  const hasProbes = tables.some(({ probedAt }) => probedAt);
  return tables.length === 0 ? [] : layOut(stream, columnsFor(view, hasProbes), tables);
}

/** The lines that go under the table: errors in full, and whatever else there is to know. */
export function statusNotes({ tables, cutoverCompletedAt, cutoverReversedAt }: Status): string[] {
  const notes = tables.flatMap(({ table, error }) => (error === null ? [] : [printable(about(table, error))]));
  if (tables.length === 0) notes.push('Nothing has been synced to this target yet. `sslr sync` does that.');
  if (cutoverCompletedAt !== null) notes.push(`The cutover was completed at ${cutoverCompletedAt}.`);
  if (cutoverReversedAt !== undefined) notes.push(`The application went back to the source at ${cutoverReversedAt}.`);
  return notes;
}

/** The verdict on the lag. It is a single line, because a monitoring system shows only the first line of output. */
export function judgeLag({ tables }: Status, maxLag: number): { ok: boolean; line: string } {
  const limit = timeSpan(maxLag / 1000);
  const stale = tables.flatMap((row) => {
    const reason = staleness(row, maxLag);
    return reason === undefined ? [] : [`${printable(row.table)} ${reason}`];
  });
  if (tables.length === 0) return { ok: false, line: 'STALE: no table has been synced' };
  const current = tables.filter(({ dropped }) => !dropped);
  if (stale.length === 0) return { ok: true, line: `OK: ${counted(current.length, 'table')} within ${limit}` };
  const more = stale.length > 3 ? `, and ${count(stale.length - 3)} more` : '';
  return { ok: false, line: `STALE (limit ${limit}): ${stale.slice(0, 3).join(', ')}${more}` };
}
