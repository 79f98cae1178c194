// What a pass means for the rows that refer to the changing ones. When a row gives up a value that is referred to,
// the server acts on every row that refers to it as the statement ends, even if another row has taken the value.
import type { ForeignKey } from '../../catalog/foreign-keys.js';
import { show, showPart } from '../../catalog/names.js';
import { ownRows } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import { FOREIGN_KEY_VIOLATION } from '../../pg/codes.js';
import { identifier } from '../../pg/quote.js';
import type { Referrer } from '../../plan/constraints.js';
import { columnsOf, holding, refers, refersToAny, type Changing, type ChangingUnit } from './changing.js';

/** A query for the referenced values of the rows that are removed. */
function removedValues({ gathered }: Changing, { parent }: ForeignKey): string {
  return `select ${columnsOf('t', parent.columns)} from ${ownRows(parent)} t where ${gathered.isGone()}`;
}

/** A query for the referenced values that updates change: as they are (`t`), or as they will be (`f`). */
export function changedValues({ newRows }: Changing, { parent }: ForeignKey, version: 't' | 'f'): string {
  return `select ${columnsOf(version, parent.columns)}
    from ${newRows} f join ${ownRows(parent)} t on t.tableoid = f.sslr_leaf and t.ctid = f.sslr_tid
    where record_image_ne(row(${columnsOf('t', parent.columns)}), row(${columnsOf('f', parent.columns)}))`;
}

/** Narrows a query for referenced values to those that one of the gathered rows `f` has, or that none has. */
function narrowed({ newRows }: Changing, { parent }: ForeignKey, values: string, test: string, among = 'true'): string {
  const same = `(${columnsOf('f', parent.columns)}) = (${columnsOf('v', parent.columns)})`;
  return `select * from (${values}) v where ${test} (select from ${newRows} f where ${same} and ${among})`;
}

/** A query for the referenced values that go with their rows, and that no other row takes. */
export function lostValues(table: Changing, foreignKey: ForeignKey): string {
  return narrowed(table, foreignKey, removedValues(table, foreignKey), 'not exists');
}

/** A query for the values whose change makes the server do one of `actions`. Undefined if none can. */
function vacatedValues(table: Changing, foreignKey: ForeignKey, actions: readonly string[]): string | undefined {
  const queries = [
    ...(actions.includes(foreignKey.onDelete) ? [removedValues(table, foreignKey)] : []),
    ...(actions.includes(foreignKey.onUpdate) ? [changedValues(table, foreignKey, 't')] : []),
  ];
  return queries.join(' union all ') || undefined;
}

/** Queries for the table oids and ctids of the gathered rows that refer to one of `values`. */
export function gatheredReferrers(unit: ChangingUnit, foreignKey: ForeignKey, values: string): string[] {
  return holding(unit, foreignKey.child).map(
    ({ newRows }) => `select f.sslr_stage, f.sslr_row from ${newRows} f where ${refersToAny(foreignKey, 'f', values)}`,
  );
}

/**
 * A query for the table oids and ctids of the rows, stored or gathered, that will refer to one of `values` after the
 * pass.
 */
function futureReferrers(unit: ChangingUnit, foreignKey: ForeignKey, values: string): string {
  const { child } = foreignKey;
  const stays = holding(unit, child).map(({ gathered }) => ` and ${gathered.isUnchanged()}`);
  return [
    `select t.tableoid, t.ctid from ${ownRows(child)} t where ${refersToAny(foreignKey, 't', values)}${stays.join('')}`,
    ...gatheredReferrers(unit, foreignKey, values),
  ].join(' union all ');
}

/** Whether the source has the child's table too. A table that only the target has is left to its own foreign keys. */
export function isReplicated(unit: ChangingUnit, foreignKey: Referrer): boolean {
  return foreignKey.shared || holding(unit, foreignKey.child).length > 0;
}

async function hasRows({ tx }: Changing, values: string, query: string): Promise<boolean> {
  // Mostly there are no such values. The child's table may then lack an index, or be one that the role may not read.
  return (await tx.session.finds(values)) && tx.session.finds(query);
}

const CHANGING_ACTIONS = ['cascade', 'set null', 'set default'];

/**
 * Queries for the table oids and ctids of the rows outside the unit that would lose the row that they refer to. A table
 * that only the target has is left out if its foreign key says what to do.
 */
export async function findOrphans(unit: ChangingUnit, table: Changing): Promise<string[]> {
  const found: string[] = [];
  for (const foreignKey of table.plan.constraints.referrers.filter(({ child }) => holding(unit, child).length === 0)) {
    const vacated = vacatedValues(table, foreignKey, [
      'no action',
      'restrict',
      ...(foreignKey.shared ? CHANGING_ACTIONS : []),
    ]);
    const lost = vacated && narrowed(table, foreignKey, vacated, 'not exists');
    if (lost && (await table.tx.session.finds(lost))) found.push(futureReferrers(unit, foreignKey, lost));
  }
  return found;
}

/** Fails where rows that are to stay would lose the row that they refer to, and the server would change them. */
export async function refuseCascades(unit: ChangingUnit, table: Changing, remedy: string): Promise<void> {
  for (const foreignKey of table.plan.constraints.referrers.filter((each) => isReplicated(unit, each))) {
    const vacated = vacatedValues(table, foreignKey, CHANGING_ACTIONS);
    const lost = vacated && narrowed(table, foreignKey, vacated, 'not exists');
    if (lost === undefined || !(await hasRows(table, lost, futureReferrers(unit, foreignKey, lost)))) continue;
    throw new SslrError(
      `Following the source would cascade through ${showPart(foreignKey.name)} into rows of ${show(foreignKey.child)} that are to stay`,
      { remedy, code: FOREIGN_KEY_VIOLATION },
    );
  }
}

/**
 * Gives queries for the table oids and ctids of the rows that refer to a value which passes from one row to another.
 * The server would change these rows, or refuse for their sake, though nothing is wrong with them.
 */
export async function findEndangered(unit: ChangingUnit, table: Changing): Promise<string[]> {
  const found: string[] = [];
  for (const foreignKey of table.plan.constraints.referrers) {
    const replicated = isReplicated(unit, foreignKey);
    // Rows that only the target has follow their parent's updates. A removal and an insert stand for a change of key.
    const acting: ForeignKey = replicated ? foreignKey : { ...foreignKey, onUpdate: 'no action' };
    const vacated = vacatedValues(table, acting, [...CHANGING_ACTIONS, 'restrict']);
    if (vacated === undefined) continue;
    const passed = narrowed(table, foreignKey, vacated, 'exists', replicated ? 'true' : 'f.sslr_tid is null');
    const ctids = futureReferrers(unit, foreignKey, passed);
    if (await hasRows(table, passed, ctids)) found.push(ctids);
  }
  return found;
}

/** SQL that holds where some row refers to the stored row `t` by this foreign key. */
export function isReferred(foreignKey: ForeignKey): string {
  return `exists (select from ${ownRows(foreignKey.child)} c where ${refers(foreignKey, 'c', 't')})`;
}

/**
 * A row whose key changed arrives as a removal and an insert. Where rows refer to it by another column, this changes
 * its key in place, so that they need not move. It does nothing where the target refuses that.
 */
export async function rekeyInPlace({ plan, tx, gathered, newRows }: Changing): Promise<void> {
  const { rows } = gathered;
  const columns = plan.key.length > 0 ? plan.key : rows.writable;
  const assignments = columns.map(({ name }) => `${identifier(name)} = f.${identifier(name)}`).join(', ');
  const keeps = ({ parent }: ForeignKey) => `(${columnsOf('t', parent.columns)}) = (${columnsOf('f', parent.columns)})`;
  const { referrers } = plan.constraints;
  const unharmed = referrers
    .map((foreignKey) => `(${keeps(foreignKey)} or not ${isReferred(foreignKey)})`)
    .join(' and ');
  for (const foreignKey of referrers.filter(({ onDelete }) => onDelete !== 'no action')) {
    const update = `update ${rows.table} t set ${assignments} from ${newRows} f
      where f.sslr_tid is null and ${gathered.isGone()} and ${keeps(foreignKey)} and ${isReferred(foreignKey)} and ${unharmed}`;
    // Without a key, nothing would tell that the gathered row is stored already.
    const move = `with moved as (${update} returning f.sslr_row) delete from ${rows.name} where ctid in (table moved)`;
    await tx.attempt(plan.key.length > 0 ? update : move);
  }
}
