// The last resort, which works for any change: rows are taken out of their tables, with all rows that refer to them,
// and put back once the other changes are in. No foreign key acts, as no row is ever left without its parent.
import { FOREIGN_KEYS_QUERY, sharesRows, type ForeignKey } from '../../catalog/foreign-keys.js';
import { namesOf, show, showPart } from '../../catalog/names.js';
import { ownRows, shapesQuery, ungeneratedColumns, type Shape } from '../../catalog/shape.js';
import { TRIGGERS_QUERY } from '../../catalog/triggers.js';
import { SslrError } from '../../errors.js';
import { identifiers, qualified } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import { columnList } from '../../plan/sql/rows.js';
import { columnsOf, holding, refers, refersToAny, type Changing } from './changing.js';
import { changedValues, gatheredReferrers, isReplicated, lostValues } from './referrers.js';
import { inOneStatement } from './statement.js';
import { withoutTriggers } from './triggers.js';

/**
 * This table lists the rows to set aside, stored and gathered ones alike, by their ctids and with the round in which
 * each was found.
 */
const MARKS = 'pg_temp.sslr_marks';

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

function isOnlyOnTarget(unit: readonly Changing[], { plan }: Changing, { name, child }: ForeignKey): boolean {
  return plan.constraints.referrers.some(
    (foreignKey) => foreignKey.name === name && foreignKey.child.oid === child.oid && !isReplicated(unit, foreignKey),
  );
}

/** Queries for the rows that refer, now or after the pass, to a row that was marked in this round. */
function referrersOf(unit: readonly Changing[], foreignKey: ForeignKey, round: number): string[] {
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
async function refuseReattaching(unit: readonly Changing[], table: Changing): Promise<void> {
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
async function markAll(unit: readonly Changing[], ctids: readonly string[]): Promise<Shape[]> {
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

/** The statements for one table's marked rows. */
interface AsideStatements {
  keep: string[];
  takeOut: string;
  putBack: string[];
  names: string[];
}

function keptName({ oid }: Shape): string {
  return `pg_temp.sslr_kept_${oid}`;
}

/** `leaves` are the partitions that it answers for. A table outside the unit has no `changes`. */
function asideStatements(shape: Shape, leaves: readonly number[], changes?: Changing): AsideStatements {
  const [kept, added] = [keptName(shape), `pg_temp.sslr_added_${shape.oid}`];
  const chosen = `t.tableoid = any ('{${leaves.join()}}') and ${isMarked('t.tableoid', 't.ctid')}`;
  const columns = ungeneratedColumns(shape);
  const list = identifiers(namesOf(columns));
  const stored = `select ${list} from ${ownRows(shape)} t where ${chosen}`;
  const save = (name: string, query: string) => `create temporary table ${name} on commit drop as ${query}`;
  const takeOut = `delete from ${ownRows(shape)} t where ${chosen} returning 1`;
  const putBack = `insert into ${qualified(shape)}${columnList(columns)} overriding system value table ${kept} returning 1`;
  if (changes === undefined) return { keep: [save(kept, stored)], takeOut, putBack: [putBack], names: [kept] };

  const { gathered, newRows } = changes;
  const replaced = `select ${list} from ${newRows} f where ${isMarked('f.sslr_leaf', 'f.sslr_tid')}`;
  // New rows are kept apart, as the target's own columns are to get their defaults.
  const fresh = `select * from (select s.* from ${gathered.rows.name} s
    where ${isMarked('s.tableoid', 's.ctid')} and not ${gathered.hasStoredVersion()}) x`;
  return {
    keep: [save(kept, `${stored} and ${gathered.isUnchanged()} union all ${replaced}`), save(added, fresh)],
    takeOut,
    putBack: [putBack, gathered.rows.insert(`${added} s`)],
    names: [kept, added],
  };
}

/** A table outside the unit has no changes of its own, so its rows must come back just as they were. */
async function refuseAltered({ tx }: Changing, shape: Shape): Promise<void> {
  const texts = (table: string) =>
    `select row(${columnsOf('t', ungeneratedColumns(shape))})::text collate "C" from ${table} t`;
  const altered = await tx.session.rows(`${texts(keptName(shape))} except all ${texts(ownRows(shape))} limit 1`);
  if (altered.length === 0) return;
  throw new SslrError(`Rows of ${show(shape)} had to be taken out and put back, and a trigger changed them`, {
    remedy: 'Set "disableUserTriggers", or run again with that trigger switched off.',
  });
}

/**
 * Takes out the rows that `ctids` gives, and all rows that refer to them, runs `write`, and puts the rows back in their
 * new versions. `ctids` are queries for a table's oid and a ctid.
 */
export async function withRowsAside(
  unit: readonly Changing[],
  ctids: readonly string[],
  write: () => Promise<void>,
): Promise<void> {
  if (ctids.length === 0) return write();
  const first = firstOf(unit);
  const { run, tx } = first;
  const outside = [...new Map((await markAll(unit, ctids)).map((shape) => [shape.oid, shape])).values()];
  const claimed = new Set<number>();
  const claim = ({ leaves }: Shape) =>
    leaves.map(({ oid }) => oid).filter((oid) => claimed.size < claimed.add(oid).size);
  const statements = [
    ...unit.map((table) => asideStatements(table.shape, claim(table.shape), table)),
    ...outside.map((shape) => asideStatements(shape, claim(shape))),
  ];
  const all = (part: keyof AsideStatements) => statements.flatMap((each) => each[part]);
  const triggers = (await tx.catalogRows(TRIGGERS_QUERY)).filter(({ tableOid: oid }) =>
    outside.some((shape) => sharesRows({ oid }, shape)),
  );

  await withoutTriggers(first, { triggers: run.config.disableUserTriggers ? triggers : [] }, async () => {
    await tx.session.run(...all('keep'), inOneStatement(all('takeOut')));
    await write();
    await tx.session.run(inOneStatement(all('putBack')), 'set constraints all immediate');
  });
  for (const shape of triggers.length > 0 ? outside : []) await refuseAltered(first, shape);
  await tx.session.run(`drop table ${[MARKS, ...all('names')].join(', ')}`);
}
