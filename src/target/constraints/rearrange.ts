// Applies changes that the target's constraints would refuse in just any order. Each means is used only where those
// before it fail: an order of the updates, a spare value for one row of a circle, and setting rows aside.
import { isRefusal } from '../../pg/codes.js';
import { firstOf } from '../../pg/session.js';
import type { PlanColumn } from '../../plan/plan.js';
import { fixedColumns } from '../../plan/sql/rows.js';
import type { Counts } from '../../runtime/counts.js';
import { watchBystanders } from './bystanders.js';
import type { Changing, ChangingUnit } from './changing.js';
import { isMarked } from './marks.js';
import { isAmong, orderRows, rowNumber, type RowNumber } from './order.js';
import { orderAndPark } from './parking.js';
import { findEndangered, rekeyInPlace } from './referrers.js';
import { withRowsAside } from './set-aside.js';
import { changedColumns, inOneStatement, inOrder, type Writes } from './statement.js';

/** The changes are counted beforehand, since a row that is parked or set aside is written more than once. */
function countChanges({ tx, gathered }: Changing): Promise<Counts> {
  const { rows } = gathered;
  const count = (from: string) => `(select count(*)::float8 from ${from})`;
  return tx.session.one<Counts>(`
    select ${count(rows.missingRows())} as inserted,
           ${count(`${rows.table} t where ${gathered.isReplaced(rows.differs(rows.writable))}`)} as updated,
           ${count(`${rows.table} t where ${gathered.isGone()}`)} as deleted`);
}

function queueOf({ gathered }: Changing): string {
  return `${gathered.rows.name}_queue`;
}

/** The table's statements, with its updates in this order. Only the gathered rows `s` that are `wanted` are written. */
async function orderedWrites(table: Changing, order: readonly RowNumber[], wanted: string): Promise<Writes> {
  const { tx, gathered } = table;
  const { rows } = gathered;
  await tx.session.run(`
    create temporary table ${queueOf(table)} on commit drop as
    select s.*, t.tableoid as leaf, t.ctid as tid
    from ${rows.name} s join ${rows.table} t on ${gathered.replaces()}
    left join unnest('{${order.join()}}'::int8[]) with ordinality o(number, rank) on o.number = ${rowNumber('s.ctid')}
    order by o.rank for no key update of t`);
  const columns = await changedColumns(table);
  return {
    deleted: [gathered.removal()],
    updated: rows.update(columns, `${queueOf(table)} s where t.ctid = s.tid and t.tableoid = s.leaf`),
    inserted: [rows.insert(`${rows.name} s where not ${gathered.hasStoredVersion()} and ${wanted}`)],
  };
}

/** A query for the gathered rows that change any of these columns. */
function updatesTo({ gathered: { rows } }: Changing, columns: readonly PlanColumn[]): string {
  return `select s.tableoid, s.ctid from ${rows.name} s, ${rows.table} t where ${rows.sameKey('s')} and ${rows.differs(columns)}`;
}

/** Queries for the rows that must be set aside whatever the order: endangered ones, and those that no UPDATE may write. */
export async function findAlwaysInTheWay(unit: ChangingUnit, table: Changing): Promise<string[]> {
  const endangered = await findEndangered(unit, table);
  const { plan, shape, gathered } = table;
  const fixed =
    plan.constraints.replacesRows && plan.key.length > 0 ? gathered.rows.writable : fixedColumns(plan, shape);
  if (fixed.length === 0) return endangered;
  const replaced = updatesTo(table, fixed);
  return (await table.tx.session.finds(replaced)) ? [...endangered, replaced] : endangered;
}

async function applyWith(unit: ChangingUnit, means: 'order' | 'setting aside'): Promise<Counts[]> {
  const { session } = firstOf(unit).tx;
  const checkBystanders = await watchBystanders(unit);
  const counts = [];
  for (const table of unit) counts.push(await countChanges(table));
  for (const table of unit) await rekeyInPlace(table);

  const orders = new Map<Changing, RowNumber[]>();
  const inTheWay: string[] = [];
  for (const table of unit) {
    const { rows, stuck } = means === 'order' ? await orderAndPark(table) : orderRows([]);
    // Setting all changed rows aside needs no analysis.
    if (means !== 'order' && table.plan.key.length > 0) inTheWay.push(updatesTo(table, table.gathered.rows.writable));
    orders.set(table, rows);
    if (stuck.size > 0)
      inTheWay.push(`select tableoid, ctid from ${table.gathered.rows.name} where ${isAmong('ctid', [...stuck])}`);
  }
  for (const table of unit) inTheWay.push(...(await findAlwaysInTheWay(unit, table)));

  const wanted = inTheWay.length > 0 ? `not ${isMarked('s.tableoid', 's.ctid')}` : 'true';
  await withRowsAside(unit, inTheWay, async () => {
    const writes = [];
    for (const [table, order] of orders) writes.push(await orderedWrites(table, order, wanted));
    // UPDATE has no ORDER BY. Denied a scan of the table, it looks up the queue's rows one after the other.
    await session.run(
      'set local enable_seqscan = off',
      inOneStatement(inOrder(writes)),
      'set local enable_seqscan to default',
    );
  });
  await session.run('set constraints all immediate', `drop table ${unit.map(queueOf).join(', ')}`);
  await checkBystanders();
  return counts;
}

/** Resolves to each table's counts. */
export async function rearrange(unit: ChangingUnit): Promise<Counts[]> {
  const { session } = firstOf(unit).tx;
  // Parking a row is an update.
  if (unit.some(({ plan }) => plan.constraints.replacesRows)) return applyWith(unit, 'setting aside');
  await session.run('savepoint ordering');
  const counts = await applyWith(unit, 'order').catch(async (error: unknown) => {
    // Before 14, a partitioned table is updated a partition at a time, whatever the order.
    if (!isRefusal(error)) throw error;
    await session.run('rollback to ordering');
    return applyWith(unit, 'setting aside');
  });
  await session.run('release ordering');
  return counts;
}
