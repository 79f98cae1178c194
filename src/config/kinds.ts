// The kinds of value that a setting can have. They use zod's version 3 API, which loads in 8 ms. Its version 4 API
// takes 52 ms, and every cron run would pay for that.
import { z } from 'zod/v3';
import { isGlob, parsePattern } from '../catalog/names.js';
import { ConfigError, explain } from '../errors.js';
import { didYouMean } from '../nearest.js';
import { cite, redact } from '../pg/redact.js';
import { isObject } from './document.js';
import { DURATION, parseDuration } from './duration.js';
import { expand } from './environment.js';

function describeValue(value: unknown): string {
  if (Array.isArray(value)) return 'a list';
  if (isObject(value)) return 'an object';
  // A text is not repeated: it may be a secret under the wrong key.
  return typeof value === 'string' ? 'text' : String(value);
}

function remedyFor(value: unknown, expected: string): string {
  if (typeof value !== 'string') return '';
  if (/^\s*(-?[\d.]+|true|false)\s*$/.test(value) && /number|true/.test(expected)) return ' Remove the quotes.';
  return expected.startsWith('a list') ? ' Put it in [ ].' : '';
}

/** Makes every fault of a value say what was expected, what was found and, where it can, how to correct it. */
export function expecting(what: string): { errorMap: z.ZodErrorMap } {
  const errorMap: z.ZodErrorMap = (_issue, context) => {
    const value: unknown = context.data;
    if (value === undefined) return { message: `is missing. Give ${what}.` };
    return { message: `must be ${what}, not ${describeValue(value)}.${remedyFor(value, what)}` };
  };
  return { errorMap };
}

/** A transform that may refuse a value by throwing a ConfigError. */
export function checked<In, Out>(convert: (value: In) => Out): (value: In, context: z.RefinementCtx) => Out {
  return (value, context) => {
    try {
      return convert(value);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      context.addIssue({ code: 'custom', message: redact(explain(error)), fatal: true });
      return z.NEVER;
    }
  };
}

export const flag = z.boolean(expecting('true or false'));
export const anyNumber = z.number(expecting('a number')).finite();

export function wholeNumber(least: number, most: number): z.ZodNumber {
  const what = `a whole number from ${least} to ${most}`;
  return z.number(expecting(what)).int().min(least).max(most);
}

export const text = z.string(expecting('text in double quotes'));
export const sql = z.string(expecting('SQL in double quotes'));

/** Text that may read the environment through `${NAME}`. */
export const expandedText = text.transform(checked((template) => expand(template)));

export function listOf<Item extends z.ZodTypeAny>(item: Item, what: string): z.ZodArray<Item> {
  return z.array(item, expecting(`a list of ${what}`));
}

export const tablePattern = z.string(expecting('a table name')).transform(
  checked((name) => {
    if (/^\s*postgres(ql)?:\/\/|password=/.test(name)) {
      throw new ConfigError('is a connection string, not a table name', { remedy: 'Give it as source or target.' });
    }
    parsePattern(name);
    return name;
  }),
);

export const tableName = tablePattern.transform(
  checked((name) => {
    if (!isGlob(parsePattern(name))) return name;
    throw new ConfigError(`${cite(name)} is a glob`, { remedy: 'Name one table, or put the * in double quotes.' });
  }),
);

const columnName = z.string(expecting('a column name')).min(1, 'is empty. Name a column.');
export const columnNames = listOf(columnName, 'column names');

const A_DURATION = 'a duration with its unit, such as "500ms", "30s" or "2m"';

/** The parsed value is in milliseconds. */
export const duration = z.string(expecting(A_DURATION)).transform(
  checked((value) => {
    const milliseconds = parseDuration(value);
    if (milliseconds === undefined) throw new ConfigError(`must be ${A_DURATION}, not ${cite(value)}.`);
    return milliseconds;
  }),
);

/** A duration that a timer can wait for. */
export const timerDuration = duration.refine((value) => value >= 1 && value <= 24 * 86_400_000, {
  message: 'must be between "1ms" and "24d".',
});

/** A duration that may also be a bare number, which counts nanoseconds. */
export const goDuration = z.preprocess(
  (value) =>
    typeof value === 'number' ? `${BigInt(Math.round(Math.min(Math.max(value, 0), 1e19))).toString()}ns` : value,
  duration,
);

export const flagOrColumn = z.custom<boolean | string>(
  (value) => typeof value === 'boolean' || (typeof value === 'string' && value.trim() !== ''),
  'must be true, false or the name of a column.',
);

/** The JSON Schema of each kind whose zod type does not show what it accepts. */
export const JSON_FORMS = new Map<z.ZodTypeAny, object>([
  [duration, { type: 'string', pattern: DURATION.source }],
  [flagOrColumn, { type: ['boolean', 'string'] }],
  [goDuration, { type: ['string', 'number'], pattern: DURATION.source }],
]);

/** An object with fixed keys. As in the Go tool, `null` stands for a key's default. */
export function section<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodEffects<z.ZodObject<Shape>, z.output<z.ZodObject<Shape>>, unknown> {
  const keys = Object.keys(shape);
  return z.preprocess(
    (value, context) => {
      if (!isObject(value)) return value ?? {};
      for (const key of Object.keys(value).filter((key) => !keys.includes(key))) {
        const remedy = didYouMean(key, keys) ?? `The keys here are ${keys.join(', ')}.`;
        context.addIssue({ code: 'custom', path: [key], message: `is not a known key. ${remedy}` });
      }
      return Object.fromEntries(Object.entries(value).filter(([, item]) => item !== null));
    },
    z.object(shape, expecting(`an object with ${keys.join(', ')}`)),
  );
}

/** An object whose keys the user chooses. It becomes a Map, since zod drops a record's key `__proto__`. */
export function mapOf<Key extends z.ZodTypeAny, Value extends z.ZodTypeAny>(
  key: Key,
  value: Value,
  what: string,
): z.ZodEffects<z.ZodMap<Key, Value>, Map<z.output<Key>, z.output<Value>>, unknown> {
  return z.preprocess(
    (object) => (isObject(object) && !(object instanceof Map) ? new Map(Object.entries(object)) : object),
    z.map(key, value, expecting(`an object of ${what}`)),
  );
}
