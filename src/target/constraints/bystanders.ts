// After a pass that had to rearrange rows, this proves that no foreign key or trigger has changed any other row.
import { includesName, show } from '../../catalog/names.js';
import { TRIGGERS_QUERY } from '../../catalog/triggers.js';
import { SslrError } from '../../errors.js';
import { firstOf } from '../../pg/session.js';
import type { PlanColumn } from '../../plan/plan.js';
import { digestOf, sameDigest, type Digest } from '../../plan/sql/digest.js';
import { columnsOf, type Changing, type ChangingUnit } from './changing.js';

/** A digest that must come out the same before the changes are applied and after. */
interface Invariant {
  table: Changing;
  before: string;
  after: string;
}

function digestQuery(...hashes: string[]): string {
  return `select ${digestOf('hash')} from (${hashes.join(' union all ')}) h`;
}

function hashesOf(columns: readonly PlanColumn[], rows: string, where = 'true'): string {
  return `select hashtextextended(row(${columnsOf('t', columns)})::text collate "C", 0) as hash from ${rows} t where ${where}`;
}

function invariantsOf(table: Changing, hasTriggers: boolean): Invariant[] {
  const { plan, gathered, newRows } = table;
  const { writable, table: stored } = gathered.rows;
  const unchanged = gathered.isUnchanged();
  // A foreign key can remove a row, or change its referring columns. A trigger may adjust the row that is written.
  const refers = ({ name }: PlanColumn) =>
    plan.constraints.references.some(({ child }) => includesName(child.columns, name));
  const linking = writable.filter((column) => plan.key.length === 0 || plan.key.includes(column) || refers(column));
  const links = {
    table,
    before: digestQuery(hashesOf(linking, stored, unchanged), hashesOf(linking, newRows)),
    after: digestQuery(hashesOf(linking, stored)),
  };
  if (!hasTriggers || plan.key.length === 0) return [links];
  const others = digestQuery(hashesOf(writable, stored, unchanged));
  return [links, { table, before: others, after: others }];
}

/** Notes how the unit's tables must end up. Resolves to the function that checks it, once the changes are in. */
export async function watchBystanders(unit: ChangingUnit): Promise<() => Promise<void>> {
  const { tx } = firstOf(unit);
  const hasTriggers = (await tx.catalogRows(TRIGGERS_QUERY)).length > 0;
  const noted: (Invariant & { expected: Digest })[] = [];
  for (const invariant of unit.flatMap((table) => invariantsOf(table, hasTriggers)))
    noted.push({ ...invariant, expected: await tx.session.one<Digest>(invariant.before) });
  return async () => {
    for (const { table, after, expected } of noted) {
      if (sameDigest(expected, await tx.session.one<Digest>(after))) continue;
      throw new SslrError(
        `Writing the source's changes would also change rows of ${show(table.shape)} in ways that the source did not`,
        { remedy: 'Look for a trigger, rule or other writer on the target. "disableUserTriggers" keeps triggers off.' },
      );
    }
  };
}
