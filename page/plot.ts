import { timeSpan } from '../src/report/text.js';
import { find, setText } from './dom.js';

const SHORTEST_MS = 60_000;
const LONGEST_MS = 600_000;
/** Two points that lie further apart are not joined, as nothing is known of the time between them. */
const GAP_MS = 10_000;
const MARGIN = { left: 46, right: 4, top: 12, bottom: 20 };

function shape(name: string, attributes: Record<string, string | number>, text = ''): SVGElement {
  const element = document.createElementNS('http://www.w3.org/2000/svg', name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, String(value));
  element.textContent = text;
  return element;
}

/** The least of 1, 2, 4 and 10 times a power of ten that is no less than the value. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 4].find((step) => step * power >= value) ?? 10);
}

/** A line of one value over the last minutes. */
export class Plot {
  private points: { at: number; value: number }[] = [];

  /** `leastTop` is the least value that the axis reaches. */
  constructor(
    private readonly id: string,
    private readonly spell: (value: number) => string,
    private readonly leastTop: number,
  ) {}

  /** Adds the value of this moment, if there is one, and draws the plot anew. */
  add(value: number | undefined, cap?: number): void {
    const now = Date.now();
    this.points = [
      ...this.points.filter(({ at }) => now - at <= LONGEST_MS),
      ...(value === undefined ? [] : [{ at: now, value }]),
    ];
    const capText = cap === undefined ? '' : ` (cap ${this.spell(cap)})`;
    setText(find(HTMLElement, `#${this.id} b`), `${value === undefined ? '–' : this.spell(value)}${capText}`);

    const svg = find(SVGSVGElement, `#${this.id} svg`);
    const [left, right, bottom] = [MARGIN.left, svg.clientWidth - MARGIN.right, svg.clientHeight - MARGIN.bottom];
    const spanMs = Math.max(SHORTEST_MS, now - (this.points[0]?.at ?? now));
    const top = roundUp(Math.max(this.leastTop, ...this.points.map((point) => point.value)));
    const y = (amount: number) => bottom - (amount / top) * (bottom - MARGIN.top);
    const level = (amount: number, kind: string) =>
      shape('line', { class: kind, x1: left, x2: right, y1: y(amount), y2: y(amount) });
    const path = this.points.map(({ at, value: amount }, n) => {
      const place = `${right - ((now - at) / spanMs) * (right - left)} ${y(amount)}`;
      return at - (this.points[n - 1]?.at ?? 0) > GAP_MS ? `M${place} h0` : `L${place}`;
    });
    svg.replaceChildren(
      ...[0, top / 2, top].flatMap((amount) => [
        level(amount, 'grid'),
        shape('text', { x: left - 6, y: y(amount) + 4, 'text-anchor': 'end' }, amount === 0 ? '0' : this.spell(amount)),
      ]),
      ...(cap === undefined ? [] : [level(cap, 'cap')]),
      shape('path', { class: 'series', d: path.join(' ') }),
      shape('text', { x: left, y: bottom + 15 }, `${timeSpan(spanMs / 1000)} ago`),
      shape('text', { x: right, y: bottom + 15, 'text-anchor': 'end' }, 'now'),
    );
  }
}
