// Rows that trade unique values wait for each other in a circle. One of them is then parked at a spare value.
import { includesName } from '../../catalog/names.js';
import { restrictiveIndexesQuery } from '../../catalog/restrictive-indexes.js';
import { identifier } from '../../pg/quote.js';
import { familyOf, roomIn } from '../../plan/casts.js';
import type { PlanColumn } from '../../plan/plan.js';
import type { Changing } from './changing.js';
import { findWaits, isAmong, orderRows, type Order, type RowNumber } from './order.js';
import { isReferred } from './referrers.js';

/** Values that no row is likely to have or to want, as SQL over the row `t` and its number `s.sslr_n`. */
function spareValues({ gathered }: Changing, { name, alias, base }: PlanColumn): string[] {
  const column = identifier(name);
  const extreme = (pick: string, of: string) =>
    `${pick}((select ${of}(${column}) from ${gathered.rows.table}), (select ${of}(${alias}) from ${gathered.rows.name}))`;
  const beyond = (step: string) => [`${extreme('greatest', 'max')} + ${step}`, `${extreme('least', 'min')} - ${step}`];
  const noise = 'md5(s.sslr_n || random()::text)';
  switch (familyOf(base.target)) {
    case 'text':
      // The first two keep the old value's form, for a CHECK that wants an @ or a prefix.
      return [
        `'x' || s.sslr_n || 'x' || t.${column}`,
        `t.${column} || 'x' || s.sslr_n`,
        `left(${noise}, ${Math.min(roomIn(base.target), 32)})`,
        `chr(32 + s.sslr_n)`,
      ];
    case 'integer':
    case 'number':
    case 'date':
      return beyond('s.sslr_n');
    case 'timestamp':
    case 'time':
      return beyond(`s.sslr_n * interval '1 second'`);
    case 'uuid':
      return [`${noise}::uuid`];
    case 'bytea':
      return [`decode(${noise}, 'hex')`];
    default:
      return base.target.endsWith('range') ? [`'empty'`] : [];
  }
}

interface ParkingSpot {
  column: PlanColumn;
  value: string;
}

/**
 * The columns and values at which a row might be parked, to get it out of the way in an index. NULL comes first, as it
 * invents nothing.
 */
function spotsFor(table: Changing, indexed: readonly string[]): ParkingSpot[] {
  const { settable } = table.gathered.rows;
  const columns = settable.filter((column) => indexed.includes(column.name) && !table.plan.key.includes(column));
  return [
    ...columns.filter(({ notNull }) => !notNull).map((column) => ({ column, value: 'null' })),
    ...columns.flatMap((column) => spareValues(table, column).map((value) => ({ column, value }))),
  ];
}

/** Parks those of the rows in which the column changes anyway, and is not referred to. */
function park({ plan, gathered }: Changing, parked: readonly RowNumber[], { column, value }: ParkingSpot): string {
  const { rows } = gathered;
  const unreferred = plan.constraints.referrers
    .filter(({ parent }) => includesName(parent.columns, column.name))
    .map((foreignKey) => ` and not ${isReferred(foreignKey)}`);
  return `
    update ${rows.table} t set ${identifier(column.name)} = ${value}
    from (select s.*, row_number() over ()::int as sslr_n from ${rows.table} t, ${rows.name} s
          where ${rows.sameKey('s')} and ${isAmong('s.ctid', parked)} and ${rows.differs([column])}${unreferred.join('')}) s
    where ${rows.sameKey('s')}`;
}

/** Gives an order for the table's updates. Rows are parked only where no order will do; some may stay stuck. */
export async function orderAndPark(table: Changing): Promise<Order> {
  const { plan, shape, tx } = table;
  // Without a key no row is updated.
  const indexes = plan.key.length === 0 ? [] : await tx.catalogRows(restrictiveIndexesQuery(shape));
  const look = async () => {
    const waits = [];
    for (const index of indexes) waits.push(await findWaits(table, index));
    return { waits, ...orderRows(waits.flat()) };
  };
  let found = await look();
  for (const [n, { columns }] of indexes.entries()) {
    for (const spot of spotsFor(table, columns)) {
      const { waits, stuck } = found;
      const inTheWay = (waits[n] ?? []).flatMap(([, holder]) => (stuck.has(holder) ? holder : []));
      if (inTheWay.length === 0) break;
      if ((await tx.attempt(park(table, inTheWay, spot))) === undefined) found = await look();
    }
  }
  return found;
}
