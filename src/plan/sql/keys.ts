import { SslrError } from '../../errors.js';
import type { Side } from '../../pg/codes.js';
import { arrayLiteral, literal } from '../../pg/quote.js';
import type { Plan, PlanColumn } from '../plan.js';
import { aliases } from './rows.js';

/** A key as the servers spelled it, a token for each column. JavaScript only carries and compares tokens. */
export type Key = string[];

/** SQL_ASCII text need not be valid in the session's encoding. */
function inHex({ copyFormat }: Plan): boolean {
  return copyFormat.encoding === 'SQL_ASCII';
}

/** SQL for the tokens of the key of the row `r`. */
export function keyTokens(plan: Plan): string {
  const token = ({ alias }: PlanColumn) =>
    inHex(plan) ? `encode(convert_to(r.${alias}::text, 'SQL_ASCII'), 'hex')` : `r.${alias}::text`;
  return plan.key.map(token).join(', ');
}

/** SQL for the value that a token stands for. */
export function tokenValue(plan: Plan, type: string, token: string): string {
  const text = inHex(plan) ? `(convert_from(decode(${token}, 'hex'), 'SQL_ASCII') collate "default")` : token;
  return `${text}::${type}`;
}

/** SQL for each of a key's values. */
export function keyValues(plan: Plan, side: Side, key: Key): string[] {
  return plan.key.map(({ base }, at) => tokenValue(plan, base[side], `${literal(key[at] ?? null)}::text`));
}

/** One text array for each of the key's columns. */
export function tokenArrays(plan: Plan, keys: readonly Key[]): string[] {
  return plan.key.map((_, at) => arrayLiteral(keys.map((key) => key[at] ?? '')));
}

/** The keys as a table `k`, with the plan's aliases, and `n` counting from 1. */
export function keyTable(plan: Plan, side: Side, keys: readonly Key[]): string {
  const values = plan.key.map(({ alias, base }) => `${tokenValue(plan, base[side], alias)} as ${alias}`);
  const names = plan.key.map(({ alias }) => alias).join(', ');
  return `(select n, ${values.join(', ')}
    from unnest(${tokenArrays(plan, keys).join(', ')}) with ordinality u(${names}, n)) k`;
}

/** SQL that holds for the source's rows `r` that have one of the keys. */
export function hasKey(plan: Plan, keys: readonly Key[]): string {
  return `(${aliases(plan.key)}) in (select ${aliases(plan.key, 'k')} from ${keyTable(plan, 'source', keys)})`;
}

export function distinctKeys(keys: readonly Key[]): Key[] {
  return [...new Map(keys.map((key) => [JSON.stringify(key), key])).values()];
}

export function showKey(plan: Plan, key: Key): string {
  const texts = inHex(plan) ? key.map((token) => Buffer.from(token, 'hex').toString()) : key;
  return texts.length === 1 ? texts.join() : `(${texts.join(',')})`;
}

/** The error for a declared key that the source's rows do not keep to. */
export function badKey(plan: Plan, fault: 'is not unique' | 'holds a NULL'): SslrError {
  return new SslrError(`The key (${plan.definition.key.join(', ')}) ${fault}`, {
    remedy: 'Declare a "key" that is unique and never NULL, or none, so that whole rows are compared.',
  });
}
