import { stripVTControlCharacters } from 'node:util';
import { widthOf } from './columns.js';

/** Lines at the foot of a terminal that are redrawn in place. The cursor stays visible, so a kill leaves no mess. */
export class LiveLines {
  #lines: string[] = [];

  constructor(private readonly stream: NodeJS.WriteStream) {}

  /** The most lines that can be redrawn: the cursor cannot go back to one that has scrolled away. */
  get room(): number {
    return Math.max((this.stream.rows || 24) - 1, 1);
  }

  draw(lines: string[]): void {
    if (lines.length + this.#lines.length > 0) this.#replace('', lines.slice(0, this.room));
  }

  /** Writes text that stays, above the live lines. */
  print(text: string): void {
    this.#replace(text, this.#lines);
  }

  #replace(above: string, lines: string[]): void {
    // A window that was made narrower has wrapped what was drawn before.
    const rowsOf = (line: string): number =>
      Math.max(Math.ceil(widthOf(stripVTControlCharacters(line)) / (this.stream.columns || 80)), 1);
    const drawn = this.#lines.reduce((rows, line) => rows + rowsOf(line), 0);
    const erase = drawn > 0 ? `\r\x1b[${drawn}A\x1b[2K\x1b[1B\x1b[J\x1b[1A` : '';
    this.stream.write(erase + above + lines.map((line) => `${line}\n`).join(''));
    this.#lines = lines;
  }
}
