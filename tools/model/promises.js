// The judge. From the rows before and after a pass it says which promise was broken, and it shares no code with sslr.
//
// A state is `{ tableName: rows }`. Rows are compared as multisets, so duplicates count.

const text = (row) => JSON.stringify(row);

/** What tells a table's rows apart: the key or, without one, every value. */
const identityIn = ({ key }) => (key.length === 0 ? text : (row) => text(key.map((column) => row[column])));

/** The rows that remain when each of `others` has cancelled one with the same identity. */
export function without(rows, others, identity = text) {
  const unmatched = new Map();
  for (const id of others.map(identity)) unmatched.set(id, (unmatched.get(id) ?? 0) + 1);
  return rows.filter((row) => {
    const left = unmatched.get(identity(row)) ?? 0;
    unmatched.set(identity(row), left - 1);
    return left <= 0;
  });
}

const common = (rows, others, identity) => without(rows, without(rows, others, identity));
const union = (rows, others, identity) => [...rows, ...without(others, rows, identity)];

export function sameRows(rows, others) {
  return rows.length === others.length && without(rows, others).length === 0;
}

/** Whether the row refers, by this foreign key, to a row that is not among `parents`. */
export function isOrphan(row, { columns, parentColumns }, parents) {
  if (columns.some((column) => row[column] === null)) return false;
  return !parents.some((parent) => columns.every((column, n) => row[column] === parent[parentColumns[n]]));
}

/** What `followForeignKeys` leaves of a state. */
export function withoutOrphans(state, foreignKeys) {
  for (const key of foreignKeys) {
    const kept = state[key.table].filter((row) => !isOrphan(row, key, state.t));
    if (kept.length < state[key.table].length) return withoutOrphans({ ...state, [key.table]: kept }, foreignKeys);
  }
  return state;
}

function meetsConstraints(state, { tables, foreignKeys }) {
  const repeats = (rows, unique) => {
    const values = rows.map(unique).filter((parts) => !parts.includes(null));
    return new Set(values.map(text)).size < values.length;
  };
  return (
    tables.every(({ name, uniques }) => !uniques.some((unique) => repeats(state[name], unique))) &&
    foreignKeys.every((key) => !state[key.table].some((row) => isOrphan(row, key, state.t)))
  );
}

/** The state in which a pass leaves the target, if the source stands still. */
function wantedState(tables, mode, before, source) {
  const rowsOf = (table) => {
    const [had, has, identity] = [before[table.name], source[table.name], identityIn(table)];
    if (mode === 'update-only') return union(has, had, identity);
    return mode === 'delete-only' ? common(had, has, identity) : has;
  };
  return Object.fromEntries(tables.map((table) => [table.name, rowsOf(table)]));
}

/** For each promise about one table, the rows that break it. If the source stood still, they add up to `wantedState`. */
function offendingRows(table, { mode, before, after, sources, versions }) {
  const identity = identityIn(table);
  const [had, has] = [before[table.name], after[table.name]];
  const states = sources.map((state) => state[table.name]);
  const version = (row) => `${versions.get(row)} ${text(row)}`;
  const unchanged = states.reduce((rows, others) => rows.filter((row) => others.map(version).includes(version(row))));
  const everOnSource = states.reduce((rows, others) => union(rows, others));
  // While the source is written, a pass may read a row that has no key both before and after it moves.
  const readable = states.length === 1 ? everOnSource : states.flat();
  // Where an index orders the key, even a row that is updated during the pass must arrive in one of its versions.
  const lasting = table.indexed ? states.reduce((rows, others) => common(rows, others, identity)) : [];
  const [updates, deletes] = [mode !== 'delete-only', mode !== 'update-only'];
  return {
    'a row that the source has was removed': without(common(had, unchanged, identity), has, identity),
    'a row that did not change on the source lost its values': without(common(had, unchanged), has),
    'a row is missing or out of date': updates ? without(unchanged, has) : [],
    'a row that changed during the pass is missing or older than the pass': updates
      ? without(lasting, common(has, readable), identity)
      : [],
    'a row that the source lacks is still there': deletes ? without(has, readable, identity) : [],
    'a row has values that it had on neither side': without(
      has,
      states.length === 1 ? union(had, readable) : [...had, ...readable],
    ),
    'a row was removed': deletes ? [] : without(had, has, identity),
    'a row was added or changed': updates ? [] : without(has, had),
  };
}

/**
 * Judges one pass. Gives `{ promise, detail }` for the first promise that it broke, or undefined.
 *
 * - `before`, `after`: the target's states.
 * - `sources`: every state that the source had during the pass, less the rows that a filter leaves out.
 * - `versions`: maps each row of `sources` to the transaction that wrote it.
 * - `errors`: `{ tableName: message }` for the tables that failed.
 * - `constrained`: the target has the source's constraints.
 */
export function brokenPromise(layout, pass) {
  const { mode, before, after, sources, errors, constrained } = pass;
  const mayFail =
    constrained &&
    sources.some((source) => !meetsConstraints(wantedState(layout.tables, mode, before, source), layout));
  for (const table of layout.tables) {
    const { name } = table;
    if (name in errors) {
      if (!mayFail)
        return {
          promise: 'a table failed that could have been written',
          detail: [...new Set(Object.values(errors))].join('\n'),
        };
      if (!sameRows(before[name], after[name]))
        return { promise: 'a table that failed was changed', detail: errors[name] };
      continue;
    }
    for (const [promise, rows] of Object.entries(offendingRows(table, pass))) {
      if (rows.length > 0) return { promise, detail: `In ${name}: ${rows.map(text).join(' ')}` };
    }
  }
  return undefined;
}
