/** What kind of value a built-in type holds, as far as masks and casts care. */
export type Family =
  'text' | 'integer' | 'number' | 'date' | 'timestamp' | 'time' | 'inet' | 'uuid' | 'bytea' | 'other';

const FAMILIES: readonly (readonly [Family, RegExp])[] = [
  ['text', /^(text|bpchar|character( varying)?(\(\d+\))?|.+\.citext)$/],
  ['integer', /^(smallint|integer|bigint)$/],
  ['number', /^(real|double precision|numeric(\([-\d,]+\))?)$/],
  ['date', /^date$/],
  ['timestamp', /^timestamp(\(\d\))? with(out)? time zone$/],
  ['time', /^time(\(\d\))? with(out)? time zone$/],
  ['inet', /^(inet|cidr)$/],
  ['uuid', /^uuid$/],
  ['bytea', /^bytea$/],
];

export function familyOf(type: string): Family {
  return FAMILIES.find(([, pattern]) => pattern.test(type))?.[0] ?? 'other';
}

/** How many characters, or digits before the point, a type has room for. */
export function roomIn(type: string): number {
  const [, size, scale = '0'] = /^(?:character(?: varying)?|numeric)\((\d+)(?:,(-?\d+))?\)$/.exec(type) ?? [];
  if (size !== undefined) return Number(size) - Number(scale);
  return { smallint: 4, integer: 9, bigint: 18, real: 6, 'double precision': 15 }[type] ?? Infinity;
}

/**
 * SQL for a value as a column of this type would hold it. A cast to a length would cut a long value silently, so the
 * length is left out, and the target gets to refuse the value.
 */
export function castTo(value: string, type: string): string {
  if (/^character varying\(\d+\)$/.test(type)) return `(${value})::varchar`;
  if (!/^character\(\d+\)$/.test(type)) return `(${value})::${type}`;
  return `rpad((${value})::text, greatest(${roomIn(type)}, length((${value})::text)))::bpchar`;
}

/** Whether the type is `text` or `varchar`, of any length. */
export function isText(type: string): boolean {
  return /^(text|character varying(\(\d+\))?)$/.test(type);
}
