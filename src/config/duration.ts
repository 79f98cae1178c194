const MILLISECONDS: Record<string, number> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  μs: 1e-3,
  ms: 1,
  s: 1000,
  min: 60_000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
};

const TERM = String.raw`(\d+(?:\.\d*)?|\.\d+) ?(${Object.keys(MILLISECONDS).join('|')}) ?`;
export const DURATION = new RegExp(`^(?:0|(?:${TERM})+)$`);

/** Node fires a timer at once when its delay is longer than this. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** The milliseconds in a text such as `500ms` or `1h30m`, or undefined if the text is not a duration. */
export function parseDuration(text: string): number | undefined {
  if (text.length > 100 || !DURATION.test(text.trim())) return undefined;
  let total = 0;
  for (const [, amount, unit = ''] of text.matchAll(new RegExp(TERM, 'g'))) {
    total += Number(amount) * (MILLISECONDS[unit] ?? 0);
  }
  return total;
}
