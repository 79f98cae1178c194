import { showPart } from '../../catalog/names.js';
import type { DataRule, NamedRule } from '../../config/config.js';
import { SslrError } from '../../errors.js';
import { breakout, parenthesized } from '../../pg/lexer.js';
import { identifier, literal } from '../../pg/quote.js';
import { castTo, familyOf, roomIn, type Family } from '../casts.js';

const SECRET_SETTING = 'sslr.mask_secret';

/** This statement takes the secret as its one parameter. */
export const SET_SECRET = `select from pg_catalog.set_config('${SECRET_SETTING}', $1, true)`;

export interface RawColumn {
  name: string;
  /** The column's type beneath any domains. */
  type: string;
}

export interface KeyColumn extends RawColumn {
  /** SQL for what a masked value may show of this column of the key: the column itself, its pseudonym, or nothing. */
  shown: string | undefined;
}

interface MaskSite {
  column: RawColumn;
  /** The type that the masked value must have. */
  type: string;
  notNull: boolean;
  key: readonly KeyColumn[];
  /** The columns that no rule masks. Without a key they stand for the row. */
  plain: readonly RawColumn[];
}

interface Recipe {
  sql: string;
  /** The kinds of type that the value fits besides text, which takes anything. */
  fits: readonly Family[];
  /** The least room that the value needs, in characters as text and in `digits` as a number. */
  length: number;
  digits?: number;
}

function reveal({ name, shown }: KeyColumn): string {
  if (shown !== undefined) return shown;
  throw new SslrError(`it would show the key's column ${showPart(name)}, which is masked, and not by hash`);
}

/** The key's text. No two keys give the same, though a column's text may hold the separator. */
function keyText({ key }: MaskSite): string {
  if (key.length === 0) throw new SslrError('it needs a key, and the table has none');
  const part = (column: KeyColumn) =>
    key.length === 1 || ['integer', 'uuid'].includes(familyOf(column.type))
      ? `${reveal(column)}::text collate "C"`
      : `replace(replace(${reveal(column)}::text collate "C", '_', '__'), '-', '_-')`;
  return key.map(part).join(` || '-' || `);
}

/**
 * SQL for a number from 0 to below `limit` that is the same on every pass. It does not depend on the masked value, so
 * it cannot betray it.
 */
function dice({ column, key, plain }: MaskSite, limit: string): string {
  const row = [literal(column.name), ...(key.length > 0 ? key : plain).map(({ name }) => identifier(name))];
  return `((hashtextextended(row(${row.join(', ')})::text collate "C", 0) & 9223372036854775807) % ${limit})`;
}

function phone(site: MaskSite): Recipe {
  const [first, second] = site.key;
  if (first && !second && familyOf(first.type) === 'integer')
    return { sql: `${reveal(first)}::numeric + 1000000000`, fits: ['integer', 'number'], length: 10, digits: 10 };
  // The number is as long as a phone number may be, since only chance keeps two of them apart.
  const hash = `hashtextextended(${keyText(site)}, 0) & 9223372036854775807`;
  return { sql: `100000000000000 + (${hash}) % 900000000000000`, fits: ['integer', 'number'], length: 15, digits: 15 };
}

/** A pseudonym depends on the value and the secret alone, so that joins between tables still hold. */
function pseudonym({ column, type }: MaskSite): Recipe {
  const raw = identifier(column.name);
  const bytes = (text: string) => `convert_to(${text}, getdatabaseencoding())`;
  const secret = `(select sha256(${bytes(`nullif(current_setting('${SECRET_SETTING}'), '')`)}))`;
  const value = column.type.endsWith('.citext') ? `lower(${raw}::text)` : `${raw}::text`;
  const digest = `sha256(${secret} || sha256(${secret} || ${bytes(value)}))`;
  const hex = (digits: number) => `left(encode(${digest}, 'hex'), ${digits})`;
  const bits = `('x' || ${hex(16)})::bit(64)::int8`;
  const family = familyOf(type);
  const fits =
    family === 'integer' && familyOf(column.type) !== 'integer' ? [] : (['uuid', 'bytea', 'integer'] as const);
  // An integer and a bigint of one value get one pseudonym.
  const number = `${bits} & case when ${raw} between -2147483648 and 2147483647 then 2147483647 else 9223372036854775807 end`;
  const sql = family === 'bytea' ? digest : family === 'uuid' ? hex(32) : family === 'integer' ? number : hex(16);
  return { sql, fits, length: 16, digits: 9 };
}

const RECIPES: Record<Exclude<NamedRule, 'untouched' | 'null'>, (site: MaskSite) => Recipe> = {
  unique_email: (site) => ({ sql: `'email' || ${keyText(site)} || '@example.org'`, fits: [], length: 18 }),
  unique_secret: (site) => ({ sql: `'secret' || ${keyText(site)}`, fits: [], length: 7 }),
  unique_phone: phone,
  random_letter: (site) => ({ sql: `chr(65 + ${dice(site, '26')}::int)`, fits: [], length: 1 }),
  random_int: (site) => ({ sql: dice(site, '101'), fits: ['integer', 'number'], length: 3, digits: 3 }),
  random_string: (site) => ({ sql: `lpad(to_hex(${dice(site, '1099511627776')}), 10, '0')`, fits: [], length: 10 }),
  random_date: (site) => ({
    sql: `date '1970-01-01' + ${dice(site, '10001')}::int`,
    fits: ['date', 'timestamp'],
    length: 10,
  }),
  random_time: (site) => ({
    sql: `timestamptz '2020-01-01 00:00+00' + ${dice(site, '100000000')} * interval '1 second'`,
    fits: ['date', 'timestamp', 'time'],
    length: 25,
  }),
  random_ip: (site) => ({ sql: `(1 + ${dice(site, '254')})::text || '.0.0.1'`, fits: ['inet'], length: 9 }),
  hash: pseudonym,
};

function fitted({ sql, fits, length, digits = 0 }: Recipe, { type }: MaskSite): string {
  const family = familyOf(type);
  if (family !== 'text' && !fits.includes(family)) throw new SslrError(`it does not give a value of type ${type}`);
  if (roomIn(type) < (family === 'text' ? length : digits)) throw new SslrError(`its values are too long for ${type}`);
  return castTo(sql, type);
}

function constant(value: unknown, { type, notNull }: MaskSite): string {
  if (value === null && notNull) throw new SslrError('the column is NOT NULL');
  const text = value === null || typeof value === 'string' ? value : JSON.stringify(value);
  if (familyOf(type) === 'text' && Array.from(text ?? '').length > roomIn(type))
    throw new SslrError(`the value is too long for ${type}`);
  return castTo(literal(text), type);
}

/** The SQL that the source runs in place of reading the column. Throws the reason where the rule cannot fit. */
export function maskExpression(rule: Exclude<DataRule, 'untouched'>, site: MaskSite): string {
  if (rule === 'null') return constant(null, site);
  if (typeof rule === 'string') return fitted(RECIPES[rule](site), site);
  if ('value' in rule) return constant(rule.value, site);
  const fault = breakout(rule.statement);
  if (fault !== undefined) throw new SslrError(`it is not one SQL expression: ${fault}`);
  return castTo(parenthesized(rule.statement), site.type);
}
