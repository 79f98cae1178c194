// All of a server's sessions share one table of locks. If sslr filled it, the application's statements would fail too.
import type { Server } from '../../catalog/server.js';
import { hasParts, type Shape } from '../../catalog/shape.js';

/** One batch of tables may take this much of a server's lock slots. */
const SHARE_FOR_A_BATCH = 1 / 8;

/** How much of a batch's locks it takes to read the table: one for it and each partition, and one for each index. */
export function lockShare(shape: Shape, { lockSlots }: Server): number {
  const relations = shape.leaves.length + Number(hasParts(shape));
  return (relations * (1 + shape.indexes.length)) / (lockSlots * SHARE_FOR_A_BATCH);
}
