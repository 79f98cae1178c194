/** Splits a list into consecutive batches. Each weighs as much as `budget` allows, and has at least one item. */
export function* batches<T>(
  items: readonly T[],
  budget: () => number,
  weigh: (item: T) => number = () => 1,
): Generator<T[]> {
  let batch: T[] = [];
  let weight = 0;
  for (const item of items) {
    if (batch.length > 0 && weight + weigh(item) > budget()) {
      yield batch;
      [batch, weight] = [[], 0];
    }
    batch.push(item);
    weight += weigh(item);
  }
  if (batch.length > 0) yield batch;
}
