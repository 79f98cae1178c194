import xxhash from 'xxhash-wasm';

const hasher = await xxhash();

/** Sixteen hex digits that change when the value does. */
export function fingerprint(value: unknown): string {
  return hasher.h64ToString(JSON.stringify(value));
}

/** The key of the advisory lock that stands for a name, as SQL. */
export function lockKey(name: string): string {
  return `'${BigInt.asIntN(64, hasher.h64(name))}'::int8`;
}
