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

/** Writes a number with commas between the thousands. Intl could do that, but its first use takes 20 ms. */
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
  const twoDigits = (amount: number): string => String(Math.floor(amount)).padStart(2, '0');
  if (whole < 60) return `${whole}s`;
  if (whole < 3600) return `${Math.floor(whole / 60)}m${twoDigits(whole % 60)}s`;
  if (whole < 86_400) return `${Math.floor(whole / 3600)}h${twoDigits((whole % 3600) / 60)}m`;
  return `${Math.floor(whole / 86_400)}d${twoDigits((whole % 86_400) / 3600)}h`;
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

const ANSI_CODES = { red: 31, green: 32, yellow: 33, cyan: 36, dim: 2 };
export type Color = keyof typeof ANSI_CODES;

/** Whether the stream is a terminal that understands cursor movement. */
export function isScreen(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && process.env.TERM !== 'dumb';
}

export function paint(stream: NodeJS.WriteStream, color: Color | undefined, text: string): string {
  if (color === undefined || !isScreen(stream) || process.env.NO_COLOR) return text;
  return `\x1b[${ANSI_CODES[color]}m${text}\x1b[0m`;
}
