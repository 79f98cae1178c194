// The changes that a transaction on the source is made of. Each gives its statements, or none where it does not apply.
//
// It is given the tables `t` and `child`, their present `rows` and `children`, and the drawn numbers `a`, `b` and `c`.
// The source may still refuse a statement, and the transaction is then left out of the case.
import { deleteSql, freeValue, insertSql, matching, newRow, referenceTo, SPARE, updateSql, valueOf } from './rows.js';

export const pick = (items, number) => items[number % items.length];

const uniqueColumns = (t) => ['code', 'pos', 'email'].filter((column) => column in t.columns);

/** A change to the row of `t` that `a` chooses. */
const toRow = (weight, statements) => ({
  weight,
  statements: (scene) => (scene.rows.length > 0 ? statements(pick(scene.rows, scene.a), scene) : []),
});

/** Where the foreign key would forbid a delete, and at times where it would not, the children go first. */
function remove(row, { t, childKey, childrenBlockDelete, c }) {
  const first = childKey && (childrenBlockDelete || c % 4 === 3);
  return [...(first ? [`delete from child where ${matching(referenceTo(row, childKey))}`] : []), deleteSql(t, row)];
}

/** The other rows that could take the row's value of a column. A position is unique only within its org. */
function rivals(row, column, rows) {
  return rows.filter((other) => other.id !== row.id && (column !== 'pos' || other.org === row.org));
}

/** Each of `count` rows takes the value of the next, by way of a spare value, as an application would do it. */
function rotate(row, column, count, { t, rows, b }) {
  const others = rivals(row, column, rows);
  if (column === undefined || others.length < count - 1) return [];
  const ring = [row, ...Array.from({ length: count - 1 }, (_, n) => pick(others, b + n))];
  const parked = { ...row, [column]: SPARE[column] };
  return [
    updateSql(t, row, { [column]: SPARE[column] }),
    ...ring.slice(1).map((next, n) => updateSql(t, next, { [column]: ring[n][column] })),
    updateSql(t, parked, { [column]: ring.at(-1)[column] }),
  ];
}

export const CHANGES = {
  update: toRow(3, (row, { t, b }) => [updateSql(t, row, { v: valueOf('v', row.v + b) })]),
  insert: { weight: 4, statements: ({ t, rows, a }) => [insertSql(t, [newRow(t, a, rows)])] },
  delete: toRow(3, remove),
  'delete many': toRow(1, (row) => [`delete from t where id <= ${row.id}`]),
  'update many': toRow(1, (row) => [`update t set v = v + 1 where id >= ${row.id}`]),
  'insert a duplicate': toRow(1, (row, { t }) => (t.key.length + t.uniques.length === 0 ? [insertSql(t, [row])] : [])),
  'change the key': toRow(2, (row, { t, rows, b }) => [updateSql(t, row, { id: freeValue('id', b, rows) })]),
  'change the org': toRow(1, (row, { t }) => [updateSql(t, row, { org: row.org === 1 ? 2 : 1 })]),
  'swap keys': toRow(1, (row, scene) => rotate(row, 'id', 2, scene)),

  'delete a key and make it again': toRow(2, (row, scene) => {
    const others = scene.rows.filter((other) => other !== row);
    const again = scene.b === 0 ? row : { ...newRow(scene.t, scene.b, others), id: row.id };
    return [...remove(row, scene), insertSql(scene.t, [again])];
  }),

  'give a new key the values of a deleted row': toRow(1, (row, scene) => [
    ...remove(row, scene),
    insertSql(scene.t, [{ ...row, id: freeValue('id', scene.b, scene.rows) }]),
  ]),

  'swap unique values': toRow(4, (row, scene) => rotate(row, pick(uniqueColumns(scene.t), scene.c), 2, scene)),
  'rotate unique values': toRow(2, (row, scene) => rotate(row, pick(uniqueColumns(scene.t), scene.c), 3, scene)),

  'change a unique value': toRow(1, (row, { t, rows, b, c }) => {
    const column = pick(uniqueColumns(t), c);
    if (column === undefined) return [];
    const toNull = b % 3 === 2 && !t.columns[column].includes('not null');
    return [updateSql(t, row, { [column]: toNull ? null : freeValue(column, b, rows) })];
  }),

  'hand a unique value on': toRow(2, (row, { t, rows, b, c }) => {
    const column = pick(uniqueColumns(t), c);
    const heir = pick(rivals(row, column, rows), b);
    if (column === undefined || heir === undefined) return [];
    return [updateSql(t, row, { [column]: freeValue(column, b, rows) }), updateSql(t, heir, { [column]: row[column] })];
  }),

  // Editing the former default afterwards puts the two rows on disk in the order in which they cannot be applied.
  'move the default flag': toRow(4, (row, { t, rows, b }) => {
    if (!('is_default' in t.columns)) return [];
    const former = rows.find((other) => other.org === row.org && other.is_default);
    const promote = updateSql(t, row, { is_default: true });
    if (former === undefined) return [promote];
    const edit = b % 2 === 1 ? [updateSql(t, former, { v: former.v + 3 })] : [];
    return [updateSql(t, former, { is_default: false }), promote, ...edit];
  }),

  'change the parent': toRow(2, (row, { t, rows, b }) => {
    const parents = [...rows.filter((other) => other.org === row.org).map(({ id }) => id), null];
    return 'parent' in t.columns ? [updateSql(t, row, { parent: pick(parents, b) })] : [];
  }),

  'insert a child': toRow(2, (row, { child, childKey, children, b }) =>
    child ? [insertSql(child, [{ id: freeValue('id', b, children), v: 1, ...referenceTo(row, childKey) }])] : [],
  ),

  'move a child': toRow(2, (row, { child, childKey, children, b }) =>
    children.length > 0 ? [updateSql(child, pick(children, b), referenceTo(row, childKey))] : [],
  ),

  'delete a child': {
    weight: 1,
    statements: ({ child, children, a }) => (children.length > 0 ? [deleteSql(child, pick(children, a))] : []),
  },

  "change the filter's table": {
    weight: 4,
    statements({ hasGate, a, b }) {
      if (!hasGate) return [];
      return [b % 2 === 0 ? `delete from gate where digit = ${a % 4}` : `insert into gate values (${a % 4})`];
    },
  },

  // These two are drawn only as a pair; see `absence` in draws.js.
  'update a row and filter it out': toRow(0, (row, { t, hasGate }) =>
    hasGate ? [updateSql(t, row, { v: row.v + 1 }), `delete from gate where digit = ${row.id % 4}`] : [],
  ),
  'filter nothing out': {
    weight: 0,
    statements: ({ hasGate }) => (hasGate ? ['insert into gate select generate_series(0, 3)'] : []),
  },
};
