import type { Column, Shape } from '../../catalog/shape.js';
import type { TableOptions } from '../../config/config.js';
import { identifier } from '../../pg/quote.js';
import { chooseKey } from '../columns.js';
import { below } from '../masks/secret.js';

const PARTS = 100_000_000;
/** Digests use the seed 0. Any other keeps a sample independent of their buckets. */
const SEED = 9;

/**
 * The filter that keeps a percentage of a table's rows. A row's key decides, or without a key all of the row that the
 * role may read. Users' copies depend on this SQL, so it must keep choosing the same rows.
 */
export function sampleFilter(percentage: number, shape: Shape, options: TableOptions): string {
  const readable = shape.columns.filter((column) => column.readable);
  const { columns: key } = chooseKey(shape, readable, options);
  // A moment's text would depend on the role's time zone.
  const steady = ({ name, type }: Column) =>
    /^timestamp.* with time zone$/.test(type) ? `timezone('UTC', ${identifier(name)})` : identifier(name);
  const row = (key.length > 0 ? key : readable).map(steady).join(', ');
  const drawn = below(`hashtextextended(row(${row})::text collate "C", ${SEED})`, PARTS);
  return `${drawn} < ${Math.ceil((percentage * PARTS) / 100)}`;
}
