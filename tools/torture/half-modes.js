// What update-only and delete-only jobs promise, judged by rows alone.
import { rowsOf } from '../../test/support/equality.js';
import { without } from '../model/promises.js';
import { CONSTRAINED_TABLES } from './constrained.js';
import { TABLES } from './workload.js';

function shapeOf(session, table) {
  const columns = `string_agg(attname || ' ' || atttypid::regtype, ', ' order by attname)`;
  return session.value(
    `select ${columns} from pg_attribute where attrelid = to_regclass($1) and attnum > 0 and not attisdropped`,
    [table],
  );
}

/**
 * For each table: the `keys` of its rows, their `values` in the columns that no DDL drops, the whole `rows`, and
 * its `shape`. A table that the target has lost counts as empty.
 */
async function contentsOf(session, filtered) {
  const contents = {};
  for (const [table, { columns, where }] of Object.entries(TABLES)) {
    const exists = await session.exists(table);
    const read = (list) =>
      exists ? rowsOf(session, table, { where: filtered ? where : undefined, columns: list }) : [];
    contents[table] = {
      keys: await read([columns]),
      values: await read([columns, 'v']),
      rows: await read(),
      shape: await shapeOf(session, table),
    };
  }
  return contents;
}

export const readTarget = (rig) => rig.withSessions((source, target) => contentsOf(target, false));
const readSource = (rig) => rig.withSessions((source) => contentsOf(source, true));

function refuse(rows, complaint) {
  if (rows.length > 0) throw new Error(`${complaint} (${rows.length}):\n  ${rows.slice(0, 5).join('\n  ')}`);
}

/** What holds at every moment, whatever the writers and the faults did: a job keeps to its own kind of change. */
export function checkKeptToItsKind(mode, before, after) {
  for (const table of Object.keys(TABLES)) {
    const [had, has] = [before[table], after[table]];
    if (mode === 'update-only') refuse(without(had.keys, has.keys), `An update-only job removed rows of ${table}`);
    else refuse(without(has.values, had.values), `A delete-only job added or changed rows of ${table}`);
  }
}

/** Runs one pass in that mode while the source stands still, and throws unless it did all of its half and no more. */
export async function checkOnePass(rig, mode) {
  const before = await readTarget(rig);
  const errors = await rig.oneHalfPass(mode);
  const [source, after] = await Promise.all([readSource(rig), readTarget(rig)]);
  checkKeptToItsKind(mode, before, after);

  for (const table of Object.keys(TABLES)) {
    const [wanted, had, has] = [source[table], before[table], after[table]];
    if (table in errors) {
      // Half of the changes need not meet the constraints: a row that is kept may hold another's unique value.
      // A delete-only job cannot follow a change of columns, nor an update-only job where no key matches the rows.
      const needsBoth = mode === 'delete-only' || (table === 'keyless' && errors[table].includes('cannot be matched'));
      const mayFail = table in CONSTRAINED_TABLES || (needsBoth && had.shape !== wanted.shape);
      if (!mayFail) throw new Error(`A pass in mode ${mode} failed ${table}: ${errors[table]}`);
      refuse([...without(had.rows, has.rows), ...without(has.rows, had.rows)], `${table} failed, and yet rows changed`);
    } else if (mode === 'update-only') {
      refuse(without(wanted.rows, has.rows), `After an update-only pass, rows of ${table} are missing or out of date`);
    } else {
      const identity = table === 'keyless' ? 'rows' : 'keys';
      const toStay = without(had[identity], without(had[identity], wanted[identity]));
      refuse(without(has[identity], toStay), `A delete-only pass left rows of ${table} that the source lacks`);
      refuse(without(toStay, has[identity]), `A delete-only pass removed rows of ${table} that the source has`);
    }
  }
}
