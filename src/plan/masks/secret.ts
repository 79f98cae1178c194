// `maskSecret` reaches the source as a setting of the transaction, so that it is never part of a statement's text.
import { literal } from '../../pg/quote.js';

const SECRET_SETTING = 'sslr.mask_secret';

/** This statement takes the secret as its one parameter. */
export const SET_SECRET = `select from pg_catalog.set_config('${SECRET_SETTING}', $1, true)`;

export function bytesOf(text: string): string {
  return `convert_to(${text}, getdatabaseencoding())`;
}

/** SQL for 32 bytes that only the secret's holder knows. Each purpose has its own. They are computed once a statement. */
export function secretKey(purpose?: string): string {
  const secret = bytesOf(`nullif(current_setting('${SECRET_SETTING}'), '')`);
  return `(select sha256(${purpose === undefined ? '' : `sha256(${bytesOf(literal(purpose))}) || `}${secret}))`;
}

/** SQL for the first hex digits of a digest. */
export function hexOf(digest: string, digits: number): string {
  return `left(encode(${digest}, 'hex'), ${digits})`;
}

/** SQL for the first 64 bits of a digest, as a bigint. */
export function bitsOf(digest: string): string {
  return `('x' || ${hexOf(digest, 16)})::bit(64)::int8`;
}

/** SQL for a number from 0 to below `limit`, out of a bigint's bits. */
export function below(bits: string, limit: number | string): string {
  return `((${bits} & 9223372036854775807) % ${limit})`;
}
