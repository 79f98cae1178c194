import type { TableStatus } from '../src/commands/status.js';
import { count, counted, percent, printable, timeSpan } from '../src/report/text.js';
import { find, setText } from './dom.js';

/** What needs a look comes first. */
const PHASES = ['failed', 'copying', 'repairing', 'waiting', 'replicating'];

/** Each order puts the least number first. Tables that it finds equal stay in the order of their names. */
const ORDERS: Record<string, (table: TableStatus) => number> = {
  table: () => 0,
  phase: ({ phase }) => PHASES.indexOf(phase),
  lag: ({ lagSeconds }) => -(lagSeconds ?? Number.MAX_SAFE_INTEGER),
  rows: ({ rows }) => -(rows ?? 0),
};

function lastCell({ error, progress, dropped }: TableStatus): string {
  if (error !== null) return printable(error);
  if (dropped) return 'The source no longer has this table.';
  return progress === null ? '' : percent(progress);
}

/** The list of tables. Each keeps its row from one update to the next, so that a thousand of them cost little. */
export class TableList {
  private tables: readonly TableStatus[] = [];
  private rows = new Map<string, HTMLTableRowElement>();
  private order = 'phase';
  private readonly filter = find(HTMLInputElement, '#filter');

  constructor() {
    this.filter.addEventListener('input', () => this.show(this.tables));
    for (const button of document.querySelectorAll<HTMLButtonElement>('th button')) {
      button.addEventListener('click', () => {
        this.order = button.value;
        this.show(this.tables);
      });
    }
  }

  show(tables: readonly TableStatus[]): void {
    this.tables = tables;
    const wanted = this.filter.value.trim().toLowerCase();
    const rank = ORDERS[this.order] ?? (() => 0);
    const shown = tables
      .filter(({ table, phase }) => table.toLowerCase().includes(wanted) || phase === wanted)
      .sort((a, b) => rank(a) - rank(b));
    this.rows = new Map(shown.map((table) => [table.table, this.rowOf(table)]));

    const [body, rows] = [find(HTMLTableSectionElement, 'tbody'), [...this.rows.values()]];
    const present = [...body.rows];
    if (present.length !== rows.length || rows.some((row, at) => row !== present[at])) body.replaceChildren(...rows);
    setText(
      find(HTMLElement, '#shown'),
      wanted === '' ? '' : `${count(shown.length)} of ${counted(tables.length, 'table')}`,
    );
    for (const heading of document.querySelectorAll('th'))
      heading.ariaSort = heading.querySelector('button')?.value === this.order ? 'other' : null;
  }

  private rowOf(status: TableStatus): HTMLTableRowElement {
    const { table, phase, lagSeconds, rows, progress, error } = status;
    const row = this.rows.get(table) ?? document.createElement('tr');
    row.className = phase;
    const texts = [
      printable(table),
      phase,
      lagSeconds === null ? '–' : timeSpan(lagSeconds),
      rows === null ? '–' : count(rows),
      lastCell(status),
    ];
    for (const [at, text] of texts.entries()) setText(row.cells[at] ?? row.insertCell(), text);
    if (progress !== null && error === null && !row.querySelector('progress'))
      row.lastElementChild?.prepend(Object.assign(document.createElement('progress'), { value: progress }));
    return row;
  }
}
