import { eastAsianWidth } from 'get-east-asian-width';
import { paint, printable, type Color } from './text.js';

/** The number of terminal columns that a text takes. */
export function widthOf(text: string): number {
  if (/^[\x20-\x7e]*$/.test(text)) return text.length;
  let width = 0;
  for (const character of text.replace(/[\p{Mn}\p{Cf}]/gu, '')) width += eastAsianWidth(character.codePointAt(0) ?? 0);
  return width;
}

/** Cuts a text to a width. For a table's name keep the end, which is where the names in one schema differ. */
export function shorten(text: string, width: number, keep: 'start' | 'end' = 'start'): string {
  if (widthOf(text) <= width) return text;
  const characters = Array.from(text);
  const kept = keep === 'start' ? characters.slice(0, width) : characters.slice(-width);
  while (kept.length > 0 && widthOf(kept.join('')) >= width) kept.splice(keep === 'start' ? -1 : 0, 1);
  return keep === 'start' ? `${kept.join('')}…` : `…${kept.join('')}`;
}

export interface TextColumn<Row> {
  title: string;
  cell: (row: Row) => string;
  color?: (row: Row) => Color | undefined;
  right?: boolean;
  /** On a narrow screen, columns are dropped in the order of this number. A column without a number stays. */
  drop?: number;
}

const GAP = '  ';
/** The first column is cut to this width before any other column is dropped. */
const NAME_WIDTH = 24;

/** Lays rows out under their titles. By default no line is wider than the terminal, since a line that wraps breaks a redraw. */
export function layOut<Row>(
  stream: NodeJS.WriteStream,
  columns: TextColumn<Row>[],
  rows: readonly Row[],
  room = stream.isTTY ? (stream.columns || 80) - 1 : Infinity,
): string[] {
  let shown = columns.map((column) => {
    const cells = [column.title, ...rows.map((row) => printable(column.cell(row)))];
    return { ...column, cells, width: cells.reduce((most, cell) => Math.max(most, widthOf(cell)), 0) };
  });
  const excess = (): number => shown.reduce((sum, { width }) => sum + width + GAP.length, -GAP.length) - room;
  const [name] = shown;
  if (name === undefined) return [];
  const cuttable = Math.max(name.width - NAME_WIDTH, 0);
  const droppable = shown.filter(({ drop }) => drop !== undefined).sort((a, b) => (a.drop ?? 0) - (b.drop ?? 0));
  for (const column of droppable) if (excess() > cuttable) shown = shown.filter((other) => other !== column);
  name.width = Math.max(name.width - Math.max(excess(), 0), Math.min(name.width, 6));
  while (excess() > 0 && shown.length > 1) shown.pop();

  return name.cells.map((_, line) => {
    const row = rows[line - 1];
    const cells = shown.map(({ cells, width, right, color }) => {
      const cell = shorten(cells[line] ?? '', width, 'end');
      const padding = ' '.repeat(Math.max(width - widthOf(cell), 0));
      const painted = cell === '' ? '' : paint(stream, row === undefined ? 'dim' : color?.(row), cell);
      return right ? padding + painted : painted + padding;
    });
    return cells.join(GAP).trimEnd();
  });
}
