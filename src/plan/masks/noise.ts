// Moves a number or a time by an amount that depends on the value and the secret. No value can make this SQL raise.
import { parseDuration } from '../../config/duration.js';
import { SslrError } from '../../errors.js';
import { castTo, familyOf, roomIn } from '../casts.js';
import { below, bitsOf, bytesOf, secretKey } from './secret.js';
import type { MaskSite } from './site.js';

const DAY_MS = 86_400_000;

/** SQL for a whole number from -most to most that is not 0. It is drawn from these bytes. */
function draw({ hasSecret }: MaskSite, bytes: string, most: number): string {
  const drawn = below(bitsOf(`sha256(${hasSecret ? `${secretKey('noise')} || ` : ''}${bytes})`), 2 * most);
  return `(select sslr_n - ${most} + (sslr_n >= ${most})::int from (select ${drawn} offset 0) sslr_drawn(sslr_n))`;
}

const GREATEST: Record<string, string> = {
  smallint: '32767',
  integer: '2147483647',
  bigint: '9223372036854775807',
  real: '3e38',
  'double precision': '1e308',
  money: '92233720368547758',
};

/** SQL for the greatest number that the type holds, if it has a limit. */
function greatestIn(type: string): string | undefined {
  const [, scale = '0'] = /^numeric\(\d+,(-?\d+)\)$/.exec(type) ?? [];
  return GREATEST[type] ?? (roomIn(type) === Infinity ? undefined : `(1e${roomIn(type)} - 1e${-Number(scale)})`);
}

function holdsNumbers(type: string): boolean {
  return ['integer', 'number'].includes(familyOf(type)) || type === 'money';
}

function moveNumber(share: number, site: MaskSite): string {
  const { raw, type } = site;
  if (!holdsNumbers(raw.type)) throw new SslrError(`a share moves numbers, and not values of type ${raw.type}`);
  if (!holdsNumbers(type) && familyOf(type) !== 'text') throw new SslrError(`it does not give a value of type ${type}`);
  const number = `${raw.sql}::numeric`;
  // 1.50 and 1.5 are one value, and move alike.
  const spelling = `regexp_replace(${number}::text, '[.]0*$|([.][0-9]*[1-9])0+$', '\\1')`;
  const step = `${number} * ${share} * ${draw(site, bytesOf(spelling), 1_000_000)} * 0.000001`;
  const isFloat = ['real', 'double precision'].includes(raw.type);
  // The step is cut to the digits that the value has, so that rounding never carries it past its share.
  const moved = `${number} + ${isFloat ? step : `trunc(${step}, scale(${number}))`}`;
  const most = greatestIn(type);
  const clamped = most === undefined ? moved : `least(greatest(${moved}, -${most}), ${most})`;
  // NULL, NaN and the infinities cannot move, and a float that is next to nothing could underflow.
  const [smallest, largest] = raw.type === 'real' ? ['1e-30', "'3.5e38'"] : ['1e-300', "'Infinity'"];
  const movable = isFloat
    ? `abs(${raw.sql}) > ${smallest} and abs(${raw.sql})::float8 < ${largest}`
    : `scale(${number}) is not null`;
  return `case when ${movable} then ${castTo(clamped, type)} else ${castTo(`${raw.sql}::text`, type)} end`;
}

function moveTime(spanMs: number, site: MaskSite): string {
  const { raw, type } = site;
  const family = familyOf(raw.type);
  if (family !== 'date' && family !== 'timestamp' && family !== 'time')
    throw new SslrError(`a span moves dates and times, and not values of type ${raw.type}`);
  if (family === 'date' && spanMs < DAY_MS) throw new SslrError('a date cannot move by less than a day');
  const fits = family === 'time' ? ['time', 'text'] : ['date', 'timestamp', 'text'];
  if (!fits.includes(familyOf(type))) throw new SslrError(`it does not give a value of type ${type}`);
  // The binary form is the same in every time zone and version.
  const bytes = `${family}${raw.type.includes(' with ') ? 'tz' : ''}_send(${raw.sql})`;
  const step =
    family === 'date'
      ? `${draw(site, bytes, Math.floor(spanMs / DAY_MS))}::int`
      : `${draw(site, bytes, Math.floor(spanMs / 1000))} * interval '1 second'`;
  // At the ends of the calendar there is no room to move.
  const movable = family === 'time' ? 'true' : `${raw.sql} between '4600-01-01 BC' and '290000-01-01'`;
  return castTo(`case when ${movable} then ${raw.sql} + ${step} else ${raw.sql} end`, type);
}

export function noiseExpression(noise: number | string, site: MaskSite): string {
  return typeof noise === 'number' ? moveNumber(noise, site) : moveTime(parseDuration(noise) ?? 0, site);
}
