/** Control characters, line separators, and the marks that reorder text on a screen. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202A-\u202E\u2066-\u2069]/gu;

/** Spells out whatever could move a terminal's cursor or forge a line of a log. The result is valid within JSON. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function toJson(value: unknown): string {
  return printable(JSON.stringify(value));
}

/** Not by Intl, whose first use takes 20 ms. */
export function count(amount: number): string {
  return String(Math.round(amount)).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function counted(amount: number, noun: string): string {
  return `${count(amount)} ${noun}${amount === 1 ? '' : 's'}`;
}

export function timeSpan(seconds: number): string {
  if (seconds < 0.9995) return `${Math.round(Math.max(seconds, 0) * 1000)}ms`;
  if (seconds < 9.95) return `${seconds.toFixed(1)}s`;
  const whole = Math.round(seconds);
  const two = (large: number, largeUnit: string, small: number, smallUnit: string): string =>
    `${Math.floor(whole / large)}${largeUnit}${String(Math.floor((whole % large) / small)).padStart(2, '0')}${smallUnit}`;
  if (whole < 60) return `${whole}s`;
  if (whole < 3600) return two(60, 'm', 1, 's');
  return whole < 86_400 ? two(3600, 'h', 60, 'm') : two(86_400, 'd', 3600, 'h');
}

export function percent(fraction: number): string {
  return `${Math.floor(Math.min(Math.max(fraction, 0), 1) * 100)}%`;
}

/** The counts that are not zero, as in `3 inserted, 1 deleted`. */
export function tally(counts: Record<string, number>): string {
  return Object.entries(counts)
    .filter(([, amount]) => amount > 0)
    .map(([word, amount]) => `${count(amount)} ${word}`)
    .join(', ');
}

const COLORS = { red: 31, green: 32, yellow: 33, cyan: 36, dim: 2 };
export type Color = keyof typeof COLORS;

/** A terminal that understands cursor movement. */
export function isScreen(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && process.env.TERM !== 'dumb';
}

export function paint(stream: NodeJS.WriteStream, color: Color | undefined, text: string): string {
  if (color === undefined || !isScreen(stream) || process.env.NO_COLOR) return text;
  return `\x1b[${COLORS[color]}m${text}\x1b[0m`;
}
