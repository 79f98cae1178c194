import { showPart } from '../../catalog/names.js';
import { isFake, type DataRule, type FakeRule, type NamedRule } from '../../config/rule-types.js';
import { SslrError } from '../../errors.js';
import { literal } from '../../pg/quote.js';
import { castTo, familyOf, roomIn } from '../casts.js';
import { fakeRecipe } from './fakes.js';
import { jsonExpression } from './json.js';
import { noiseExpression } from './noise.js';
import { below, bitsOf, bytesOf, hexOf, secretKey } from './secret.js';
import { fitted, textOf, type KeyColumn, type MaskSite, type Recipe } from './site.js';
import { userSql } from './user-sql.js';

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
function dice({ raw, key, plain }: MaskSite, limit: string): string {
  const row = [literal(raw.name), ...(key.length > 0 ? key : plain).map(({ sql }) => sql)];
  return below(`hashtextextended(row(${row.join(', ')})::text collate "C", 0)`, limit);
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
function pseudonym({ raw, type }: MaskSite): Recipe {
  const digest = `sha256(${secretKey()} || sha256(${secretKey()} || ${bytesOf(textOf(raw))}))`;
  const family = familyOf(type);
  const fits = family === 'integer' && familyOf(raw.type) !== 'integer' ? [] : (['uuid', 'bytea', 'integer'] as const);
  // An integer and a bigint of one value get one pseudonym.
  const number = `${bitsOf(digest)} & case when ${raw.sql} between -2147483648 and 2147483647 then 2147483647 else 9223372036854775807 end`;
  const sql = family === 'bytea' ? digest : family === 'integer' ? number : hexOf(digest, family === 'uuid' ? 32 : 16);
  return { sql, fits, length: 16, digits: 9 };
}

const RECIPES: Record<Exclude<NamedRule, FakeRule | 'untouched' | 'null'>, (site: MaskSite) => Recipe> = {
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

/** A value that is no longer than what would be kept of it is hidden whole. */
function partial({ keepStart, keepEnd }: { keepStart: number; keepEnd: number }, { raw }: MaskSite): Recipe {
  const [text, kept] = [`${raw.sql}::text`, keepStart + keepEnd];
  const stars = (less: number) => `repeat('*', length(${text}) - ${less})`;
  const shown = `left(${text}, ${keepStart}) || ${stars(kept)} || right(${text}, ${keepEnd})`;
  return { sql: `case when length(${text}) > ${kept} then ${shown} else ${stars(0)} end`, fits: [], length: 1 };
}

function constant(value: unknown, { type, notNull }: MaskSite): string {
  if (value === null && notNull) throw new SslrError('the column is NOT NULL');
  const text = value === null || typeof value === 'string' ? value : JSON.stringify(value);
  if (familyOf(type) === 'text' && Array.from(text ?? '').length > roomIn(type))
    throw new SslrError(`the value is too long for ${type}`);
  return castTo(literal(text), type);
}

/** The SQL that the source runs in place of reading the column. Throws the reason where the rule cannot fit. */
export function maskExpression(rule: DataRule, site: MaskSite): string {
  const { raw, type } = site;
  if (rule === 'untouched') return castTo(raw.type === type ? raw.sql : `${raw.sql}::text`, type);
  if (rule === 'null') return constant(null, site);
  if (typeof rule === 'string') return fitted(isFake(rule) ? fakeRecipe(rule, site) : RECIPES[rule](site), site);
  if ('value' in rule) return constant(rule.value, site);
  if ('statement' in rule) return castTo(userSql(rule.statement), type);
  if ('partial' in rule) return fitted(partial(rule.partial, site), site);
  if ('noise' in rule) return `(${noiseExpression(rule.noise, site)})`;
  if ('json' in rule) return jsonExpression(rule.json, site, maskExpression);
  const [yes, no] = [rule.then, rule.else].map((each) => maskExpression(each, site));
  return `(case when ${userSql(rule.when)} then ${yes} else ${no} end)`;
}
