// The last resort, which works for any change: rows are taken out of their tables, with all rows that refer to them,
// and put back once the other changes are in. No foreign key acts, as no row is ever left without its parent.
import { namesOf, show } from '../../catalog/names.js';
import { ownRows, ungeneratedColumns, type Shape } from '../../catalog/shape.js';
import { TRIGGERS_QUERY } from '../../catalog/triggers.js';
import { SslrError } from '../../errors.js';
import { addNew } from '../../lists.js';
import { identifiers, qualified } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import { onTables } from '../../plan/constraints.js';
import { columnList } from '../../plan/sql/rows.js';
import { withoutTriggers } from '../schema/triggers.js';
import { columnsOf, type Changing, type ChangingUnit } from './changing.js';
import { isMarked, markAll, MARKS } from './marks.js';
import { inOneStatement } from './statement.js';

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
async function refuseChangedRows({ tx }: Changing, shape: Shape): Promise<void> {
  const texts = (table: string) =>
    `select row(${columnsOf('t', ungeneratedColumns(shape))})::text collate "C" from ${table} t`;
  if (!(await tx.session.finds(`${texts(keptName(shape))} except all ${texts(ownRows(shape))}`))) return;
  throw new SslrError(`Rows of ${show(shape)} had to be taken out and put back, and a trigger changed them`, {
    remedy: 'Set "disableUserTriggers", or run again with that trigger switched off.',
  });
}

/**
 * Takes out the rows that `ctids` gives, and all rows that refer to them, runs `write`, and puts the rows back in their
 * new versions. `ctids` are queries for a table's oid and a ctid.
 */
export async function withRowsAside(unit: ChangingUnit, ctids: string[], write: () => Promise<void>): Promise<void> {
  if (ctids.length === 0) return write();
  const first = firstOf(unit);
  const { run, tx } = first;
  const outside = [...new Map((await markAll(unit, ctids)).map((shape) => [shape.oid, shape])).values()];
  const claimed = new Set<number>();
  const claim = ({ leaves }: Shape) => leaves.map(({ oid }) => oid).filter((oid) => addNew(claimed, oid));
  const statements = [
    ...unit.map((table) => asideStatements(table.shape, claim(table.shape), table)),
    ...outside.map((shape) => asideStatements(shape, claim(shape))),
  ];
  const all = (part: keyof AsideStatements) => statements.flatMap((each) => each[part]);
  const triggers = outside.length > 0 ? onTables(await tx.catalogRows(TRIGGERS_QUERY), ...outside) : [];

  await withoutTriggers(first, { triggers: run.config.disableUserTriggers ? triggers : [] }, async () => {
    await tx.session.run(...all('keep'), inOneStatement(all('takeOut')));
    await write();
    await tx.session.run(inOneStatement(all('putBack')), 'set constraints all immediate');
  });
  for (const shape of triggers.length > 0 ? outside : []) await refuseChangedRows(first, shape);
  await tx.session.run(`drop table ${[MARKS, ...all('names')].join(', ')}`);
}
