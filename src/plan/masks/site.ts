// What every rule is given, and what it gives back.
import { SslrError } from '../../errors.js';
import { castTo, familyOf, roomIn, type Family } from '../casts.js';

/** A value that is to be masked: a column, or a part of a JSON document. */
export interface RawValue {
  name: string;
  /** The SQL that reads it. */
  sql: string;
  /** Its type beneath any domains. */
  type: string;
}

export interface KeyColumn extends RawValue {
  /** SQL for what a masked value may show of this column of the key: the column itself, its pseudonym, or nothing. */
  shown: string | undefined;
}

export interface MaskSite {
  raw: RawValue;
  /** The type that the masked value must have. */
  type: string;
  notNull: boolean;
  key: readonly KeyColumn[];
  /** The columns that no rule masks. Without a key they stand for the row. */
  plain: readonly RawValue[];
  hasSecret: boolean;
}

export interface Recipe {
  sql: string;
  /** The kinds of type that the value fits besides text, which takes anything. */
  fits: readonly Family[];
  /** The least room that the value needs, in characters as text and in `digits` as a number. */
  length: number;
  digits?: number;
}

/** The recipe's value in the site's type. Throws the reason where it does not fit. */
export function fitted({ sql, fits, length, digits = 0 }: Recipe, { type }: MaskSite): string {
  const family = familyOf(type);
  if (family !== 'text' && !fits.includes(family)) throw new SslrError(`it does not give a value of type ${type}`);
  if (roomIn(type) < (family === 'text' ? length : digits)) {
    const room = family === 'text' ? `${length} characters` : `${digits} digits`;
    throw new SslrError(`its values are too long for ${type}, as they need room for ${room}`);
  }
  return castTo(sql, type);
}

/** SQL for the value's text, which is the same for values that are equal. */
export function textOf({ sql, type }: RawValue): string {
  return type.endsWith('.citext') ? `lower(${sql}::text)` : `${sql}::text`;
}
