// Finds all the rows that must be set aside together: those that are in the way, and all that refer to them.
import { FOREIGN_KEYS_QUERY, sharesRows, type ForeignKey } from '../../catalog/foreign-keys.js';
import { show, showPart } from '../../catalog/names.js';
import { ownRows, shapesQuery, type Shape } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import { firstOf } from '../../pg/session.js';
import { columnsOf, holding, refers, refersToAny, type Changing, type ChangingUnit } from './changing.js';
import { changedValues, gatheredReferrers, isReplicated, lostValues } from './referrers.js';

/**
 * This table lists the rows to set aside, stored and gathered ones alike, by their ctids and with the round in which
 * each was found.
 */
export const MARKS = 'pg_temp.sslr_marks';

export function isMarked(leaf: string, tid: string, round?: number): string {
  const inRound = round === undefined ? '' : ` and m.round = ${round}`;
  return `exists (select from ${MARKS} m where m.leaf = ${leaf} and m.tid = ${tid}${inRound})`;
}

/** Marks the rows that the queries give. Resolves to the tables that have gained a mark. */
async function mark({ tx }: Changing, queries: readonly string[], round: number): Promise<number[]> {
  if (queries.length === 0) return [];
  const rows = await tx.session.rows<{ leaf: number }>(`
    with marked as (
      insert into ${MARKS} select *, ${round} from (${queries.join(' union all ')}) p on conflict do nothing returning leaf)
    select distinct leaf from marked`);
  return rows.map(({ leaf }) => leaf);
}

/** A stored row and its new version are set aside together. */
function otherVersions({ newRows }: Changing, round: number): string[] {
  return [
    `select f.sslr_stage, f.sslr_row from ${newRows} f where ${isMarked('f.sslr_leaf', 'f.sslr_tid', round)}`,
    `select f.sslr_leaf, f.sslr_tid from ${newRows} f where f.sslr_tid is not null and ${isMarked('f.sslr_stage', 'f.sslr_row', round)}`,
  ];
}

function isOnlyOnTarget(unit: ChangingUnit, { plan }: Changing, { name, child }: ForeignKey): boolean {
  return plan.constraints.referrers.some(
    (foreignKey) => foreignKey.name === name && foreignKey.child.oid === child.oid && !isReplicated(unit, foreignKey),
  );
}

/** Queries for the rows that refer, now or after the pass, to a row that was marked in this round. */
function referrersOf(unit: ChangingUnit, foreignKey: ForeignKey, round: number): string[] {
  const { child, parent } = foreignKey;
  const parents = holding(unit, parent);
  const versions = [
    `select ${columnsOf('t', parent.columns)} from ${ownRows(parent)} t where ${isMarked('t.tableoid', 't.ctid', round)}`,
    ...parents.map(
      ({ newRows }) =>
        `select ${columnsOf('f', parent.columns)} from ${newRows} f where ${isMarked('f.sslr_stage', 'f.sslr_row', round)}`,
    ),
  ];
  // A table that only the target has follows its own rule for a row that is removed for good.
  const lost = parents
    .filter((table) => isOnlyOnTarget(unit, table, foreignKey))
    .map((table) => lostValues(table, foreignKey));
  const values = [versions.join(' union all '), ...lost].join(' except ');
  const stored = (where: string, more = '') =>
    `select t.tableoid as sslr_leaf, t.ctid as sslr_tid${more} from ${ownRows(child)} t ${where}`;
  const direct = `where ${refersToAny(foreignKey, 't', values)}`;
  // A table that refers to itself can hold a chain as long as the table, which is too long to follow round by round.
  const referenced = `, ${columnsOf('t', parent.columns)}`;
  const chain = `(with recursive chain as (${stored(direct, referenced)} union ${stored(`join chain on ${refers(foreignKey, 't', 'chain')}`, referenced)})
    select sslr_leaf, sslr_tid from chain)`;
  return [child.oid === parent.oid ? chain : stored(direct), ...gatheredReferrers(unit, foreignKey, values)];
}

/** Put back as it was, a row that only the target has would refer to another row than before. */
async function refuseReattaching(unit: ChangingUnit, table: Changing): Promise<void> {
  for (const foreignKey of table.plan.constraints.referrers.filter((each) => !isReplicated(unit, each))) {
    const values = `${changedValues(table, foreignKey, 't')} union all ${changedValues(table, foreignKey, 'f')}`;
    const found = await table.tx.session.rows(`select from ${ownRows(foreignKey.child)} t
      where ${isMarked('t.tableoid', 't.ctid')} and ${refersToAny(foreignKey, 't', values)} limit 1`);
    if (found.length === 0) continue;
    const message = `Rows of ${show(table.shape)} trade values that ${show(foreignKey.child)}, which only the target has, refers to`;
    const remedy = `Have it refer to a column that does not change, or run on the target: ALTER TABLE ${show(foreignKey.child)} DROP CONSTRAINT ${showPart(foreignKey.name)};`;
    throw new SslrError(message, { remedy });
  }
}

/**
 * Marks the rows that `ctids` gives, and all that refer to them. Resolves to the tables outside the unit that hold any.
 */
export async function markAll(unit: ChangingUnit, ctids: readonly string[]): Promise<Shape[]> {
  const first = firstOf(unit);
  const { tx } = first;
  await tx.session.run(
    `create temporary table ${MARKS} (leaf oid, tid tid, round int, primary key (leaf, tid)) on commit drop`,
  );
  const isReferredTo = unit.some(({ plan }) => plan.constraints.referrers.length > 0);
  const foreignKeys = isReferredTo ? await tx.catalogRows(FOREIGN_KEYS_QUERY) : [];
  const marked = new Set<number>();
  const isTouched = ({ leaves }: ForeignKey['child']) => leaves.some(({ oid }) => marked.has(oid));
  for (let round = 0, found = await mark(first, ctids, 0); found.length > 0; round++) {
    const versions = unit.flatMap((table) => otherVersions(table, round));
    for (const leaf of [...found, ...(await mark(first, versions, round))]) marked.add(leaf);
    await tx.session.run(`analyze ${MARKS}`);
    const keys = foreignKeys.filter(({ parent }) => isTouched(parent) || holding(unit, parent).length > 0);
    const referrers = keys.flatMap((foreignKey) => referrersOf(unit, foreignKey, round));
    found = await mark(first, referrers, round + 1);
  }
  for (const table of unit) await refuseReattaching(unit, table);
  const isInUnit = (leaf: { oid: number }) => unit.some(({ shape }) => sharesRows(leaf, shape));
  const outside = foreignKeys
    .map(({ child }) => child)
    .filter(({ leaves }) => leaves.some((leaf) => marked.has(leaf.oid) && !isInUnit(leaf)));
  return outside.length === 0 ? [] : tx.catalogRows(shapesQuery(outside));
}
