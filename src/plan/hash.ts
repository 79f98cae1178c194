// XXH64 with seed 0. Stored fingerprints and the keys of locks depend on it, so it must not change. The libraries for
// it are native or WebAssembly, which reserves 10 GB of address space and so cannot start under `ulimit -v`.

const PRIME_1 = 0x9e3779b185ebca87n;
const PRIME_2 = 0xc2b2ae3d27d4eb4fn;
const PRIME_3 = 0x165667b19e3779f9n;
const PRIME_4 = 0x85ebca77c2b2ae63n;
const PRIME_5 = 0x27d4eb2f165667c5n;

const wrap = (value: bigint) => BigInt.asUintN(64, value);
const rotate = (value: bigint, bits: bigint) => wrap(value << bits) | (value >> (64n - bits));
const round = (sum: bigint, word: bigint) => wrap(rotate(wrap(sum + word * PRIME_2), 31n) * PRIME_1);

/** Takes in the text's stripes of 32 bytes, in four lanes. */
function hashStripes(bytes: Buffer, end: number): bigint {
  let lanes = [wrap(PRIME_1 + PRIME_2), PRIME_2, 0n, wrap(-PRIME_1)];
  for (let at = 0; at < end; at += 32) lanes = lanes.map((lane, n) => round(lane, bytes.readBigUInt64LE(at + 8 * n)));
  const joined = [1n, 7n, 12n, 18n].reduce((sum, bits, n) => wrap(sum + rotate(lanes[n] ?? 0n, bits)), 0n);
  return lanes.reduce((hash, lane) => wrap((hash ^ round(0n, lane)) * PRIME_1 + PRIME_4), joined);
}

function xxh64(text: string): bigint {
  const bytes = Buffer.from(text);
  let at = bytes.length - (bytes.length % 32);
  let hash = wrap((at > 0 ? hashStripes(bytes, at) : PRIME_5) + BigInt(bytes.length));
  for (; at + 8 <= bytes.length; at += 8)
    hash = wrap(rotate(hash ^ round(0n, bytes.readBigUInt64LE(at)), 27n) * PRIME_1 + PRIME_4);
  for (; at + 4 <= bytes.length; at += 4)
    hash = wrap(rotate(hash ^ wrap(BigInt(bytes.readUInt32LE(at)) * PRIME_1), 23n) * PRIME_2 + PRIME_3);
  for (const byte of bytes.subarray(at)) hash = wrap(rotate(hash ^ wrap(BigInt(byte) * PRIME_5), 11n) * PRIME_1);
  hash = wrap((hash ^ (hash >> 33n)) * PRIME_2);
  hash = wrap((hash ^ (hash >> 29n)) * PRIME_3);
  return hash ^ (hash >> 32n);
}

/** Sixteen hex digits that change when the value does. */
export function fingerprint(value: unknown): string {
  return xxh64(JSON.stringify(value)).toString(16).padStart(16, '0');
}

/** The key of the advisory lock that stands for a name, as SQL. */
export function lockKey(name: string): string {
  return `'${BigInt.asIntN(64, xxh64(name))}'::int8`;
}
