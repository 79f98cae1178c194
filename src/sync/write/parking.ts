import { sharesRows } from '../../catalog/foreign-keys.js';
import { indexesQuery } from '../../catalog/indexes.js';
import { show, showPart } from '../../catalog/names.js';
import { shapesQuery } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import { violatedConstraint } from '../../pg/codes.js';
import { identifier } from '../../pg/quote.js';
import { familyOf, roomIn } from '../plan/casts.js';
import type { PlanColumn } from '../plan/plan.js';
import type { Gathered } from './cascades.js';

/** Values that no row is likely to have or to want, as SQL over the row `t` and its number `s.sslr_n`. */
function spareValues({ pending }: Gathered, { name, alias, base }: PlanColumn): string[] {
  const column = identifier(name);
  const extreme = (pick: string, of: string) =>
    `${pick}((select ${of}(${column}) from ${pending.rows.table}), (select ${of}(${alias}) from ${pending.rows.name}))`;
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
      return [];
  }
}

/** Statements that each move the changing rows out of one another's way in an index on these columns. */
function parkings(work: Gathered, indexed: readonly string[]): string[] {
  const { plan, pending } = work;
  const { rows } = pending;
  const columns = plan.columns.filter((column) => indexed.includes(column.name) && !plan.key.includes(column));
  const park = ({ name }: PlanColumn, value: string) => `
    update ${rows.table} t set ${identifier(name)} = ${value}
    from (select s.*, row_number() over ()::int as sslr_n from ${rows.table} t, ${rows.name} s
          where ${rows.sameKey('s')} and ${rows.differs(columns)}) s
    where ${rows.sameKey('s')}`;
  if (plan.key.length === 0) return [];
  return [
    ...columns.filter(({ notNull }) => !notNull).map((column) => park(column, 'null')),
    ...columns.flatMap((column) => spareValues(work, column).map((value) => park(column, value))),
  ];
}

/**
 * PostgreSQL checks a unique index row by row, so two rows cannot trade values in one statement. This parks the
 * changing rows of the violated index at NULL or an unused value. `tried` has the indexes that were parked before.
 */
export async function makeRoom(unit: readonly Gathered[], violation: SslrError, tried: Set<number>): Promise<void> {
  const constraint = violatedConstraint(violation);
  const tx = unit[0]?.tx;
  if (constraint === undefined || tx === undefined) throw violation;
  const [table] = await tx.catalogRows(shapesQuery([constraint.table]));
  const work = table && unit.find(({ shape }) => sharesRows(table, shape));
  const index = table && (await tx.catalogRows(indexesQuery(table.oid))).find(({ name }) => name === constraint.name);
  if (work && index && !tried.has(index.oid)) {
    tried.add(index.oid);
    for (const statement of parkings(work, index.columns)) if (!(await tx.attempt(statement))) return;
  }
  throw new SslrError(
    `The source's rows cannot be written under ${showPart(constraint.name)} of ${show(constraint.table)}. ${violation.message}`,
    {
      remedy:
        'Rows trade values with no spare one to park at, or repeat a value. Make the constraint DEFERRABLE, or drop it on the target.',
      code: violation.code,
      // Rows from two snapshots can clash where the source's never did.
      transient: unit.some(({ reader }) => reader.generation > 1),
      cause: violation,
    },
  );
}
