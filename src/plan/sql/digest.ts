import { familyOf } from '../casts.js';
import type { Plan, PlanColumn } from '../plan.js';
import { aliases } from './rows.js';

/** The digest of a set of rows, in any order. It sums their hashes, as xor would cancel duplicates. */
export interface Digest {
  count: number;
  sum: string;
}

export const NO_ROWS: Digest = { count: 0, sum: '0' };

export function addDigests(a: Digest, b: Digest): Digest {
  return { count: a.count + b.count, sum: String(BigInt(a.sum) + BigInt(b.sum)) };
}

export function negated({ count, sum }: Digest): Digest {
  return { count: -count, sum: String(-BigInt(sum)) };
}

export function sameDigest(a: Digest, b: Digest): boolean {
  return a.count === b.count && a.sum === b.sum;
}

/** The aggregates that make a `Digest`. */
export function digestOf(hash: string): string {
  return `count(*)::float8 as count, coalesce(sum(${hash}), 0)::text as sum`;
}

function textHash({ servers: { source, target }, copyFormat }: Plan, text: string, seed: string): string {
  if (source.hashSample === target.hashSample && source.encoding === target.encoding) {
    // A nondeterministic collation would hash unlike texts alike.
    return `hashtextextended(${text} collate "C", ${seed})`;
  }
  // This is seven times slower, but gives the same hash whatever the encoding and the byte order.
  return `('x' || left(md5(int8send(${seed}) || convert_to(${text}, '${copyFormat.encoding}')), 16))::bit(64)::int8`;
}

function columnHash(plan: Plan, { alias, base }: PlanColumn, seed: string | undefined): string {
  const value = `r.${alias}`;
  const native = plan.servers.source.hashSample === plan.servers.target.hashSample;
  if (native && familyOf(base.source) === 'integer' && familyOf(base.target) === 'integer') {
    // The function folds its argument to 32 bits, so the high half goes into the seed.
    const high = `(${value}::int8 >> 32)`;
    return `hashint8extended(${value}::int8, ${seed === undefined ? high : `${seed} # ${high}`})`;
  }
  if (native && base.source === 'uuid' && base.target === 'uuid') return `uuid_hash_extended(${value}, ${seed ?? '0'})`;
  return textHash(plan, `${value}::text`, seed ?? '0');
}

/** SQL for 64 bits of a row's key. Without a key it is constant, and its digest is only a count. */
export function keyHash(plan: Plan): string {
  // A declared key may hold a NULL, whose row must still be found, to be refused.
  const hash = plan.key.reduce<string | undefined>((seed, column) => columnHash(plan, column, seed), undefined);
  return hash === undefined ? '0::int8' : plan.keyIndex ? hash : `coalesce(${hash}, 0)`;
}

/** SQL for 64 bits of a whole row. A row's text keeps its values apart, and NULL apart from empty text. */
export function rowHash(plan: Plan): string {
  return textHash(plan, `row(${aliases(plan.columns)})::text`, '0');
}

/** The WITH clause that must stand before a statement that uses `isWanted`. */
export function withWanted(hashes: readonly string[]): string {
  // Hidden behind a subquery, the list is always hashed, however long; a visible long one would be searched per row.
  return `with sslr_wanted(hash) as materialized (select unnest((select '{${hashes.join(',')}}'::int8[])))`;
}

export function isWanted(hash: string): string {
  return `(${hash} in (select hash from sslr_wanted)) is true`;
}

/** The aggregates that digest the keys of `r`. With `countOnly` there is no sum, which halves the cost of the scan. */
export function keyDigestOf(plan: Plan, countOnly = false): string {
  return countOnly ? `count(*)::float8 as count, '0' as sum` : digestOf(keyHash(plan));
}
