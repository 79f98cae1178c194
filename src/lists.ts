/**
 * Splits a list into consecutive batches. Each weighs as much as `budget` allows, and has at least one item. A budget
 * that is a function may change from batch to batch.
 */
export function* batches<T>(
  items: readonly T[],
  budget: number | (() => number),
  weigh: (item: T) => number = () => 1,
): Generator<T[]> {
  let batch: T[] = [];
  let weight = 0;
  for (const item of items) {
    if (batch.length > 0 && weight + weigh(item) > (typeof budget === 'number' ? budget : budget())) {
      yield batch;
      [batch, weight] = [[], 0];
    }
    batch.push(item);
    weight += weigh(item);
  }
  if (batch.length > 0) yield batch;
}

/** Sorts the items into lists by their keys. An item with several keys is in the list of each. */
export function groupBy<T, Key>(items: Iterable<T>, keysOf: (item: T) => readonly Key[]): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const item of items) {
    for (const key of keysOf(item)) {
      const group = groups.get(key) ?? [];
      group.push(item);
      groups.set(key, group);
    }
  }
  return groups;
}

/** Adds the item to the set, and says whether it was new. */
export function addNew<T>(set: Set<T>, item: T): boolean {
  const isNew = !set.has(item);
  set.add(item);
  return isNew;
}
