import { createHash } from 'node:crypto';

/** A repeatable stream of choices. Each actor has its own, so that timing does not change what it draws. */
export function randomStream(seed, actor) {
  let drawn = 0;
  const fraction = () => createHash('sha256').update(`${seed} ${actor} ${drawn++}`).digest().readUInt32BE() / 2 ** 32;
  const between = (low, high) => low + Math.floor(fraction() * (high - low + 1));
  const pick = (items) => items[between(0, items.length - 1)];
  return {
    between,
    pick,
    chance: (probability) => fraction() < probability,
    /** A key of `{ name: weight }`. */
    weighted: (weights) => pick(Object.entries(weights).flatMap(([name, weight]) => Array(weight).fill(name))),
  };
}
