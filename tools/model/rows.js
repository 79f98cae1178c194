// Rows as objects, and the SQL that writes and reads them.

/** Values are numbered from 1 to this. The range is small, so that a value which one row gives up is soon another's. */
const VALUES = 12;

/** A value that no row keeps, for a writer to park a row at while others trade theirs. */
export const SPARE = { id: 99, code: 999, pos: 13, email: 'spare@x' };

/** The value of that number for a column. */
export function valueOf(column, number) {
  const n = 1 + (number % VALUES);
  if (column === 'email') return `${number % 5 === 4 ? 'U' : 'u'}${n}@x`;
  return column === 'org' ? 1 + (number % 2) : n;
}

/** The first value from that number on that none of the rows has, or else the value of that number. */
export function freeValue(column, number, rows) {
  const taken = new Set(rows.map((row) => String(row[column]).toLowerCase()));
  const values = Array.from({ length: VALUES }, (_, step) => valueOf(column, number + step));
  return values.find((value) => !taken.has(String(value).toLowerCase())) ?? values[0];
}

/** A row of `t` that fits among `rows`. */
export function newRow(table, number, rows) {
  const org = valueOf('org', number);
  const siblings = rows.filter((row) => row.org === org);
  const special = {
    org,
    v: valueOf('v', number),
    is_default: !siblings.some((row) => row.is_default),
    parent: number % 3 === 0 ? null : (siblings.at(-1)?.id ?? null),
  };
  const columns = Object.keys(table.columns).filter((column) => column !== 'pad');
  return Object.fromEntries(
    columns.map((name) => [name, name in special ? special[name] : freeValue(name, number, rows)]),
  );
}

/** The values with which a row refers to `parent` through a foreign key. */
export function referenceTo(parent, { columns, parentColumns }) {
  return Object.fromEntries(columns.map((column, n) => [column, parent?.[parentColumns[n]] ?? null]));
}

const literal = (value) => (typeof value === 'string' ? `'${value}'` : String(value));
const equations = (values) => Object.entries(values).map(([column, value]) => `${column} = ${literal(value)}`);

export function matching(values) {
  return equations(values).join(' and ');
}

/** Holds for the row and, where there is no key, for its duplicates. */
function identifying({ key }, row) {
  return matching(Object.fromEntries((key.length > 0 ? key : ['id']).map((column) => [column, row[column]])));
}

export function insertSql({ name }, rows) {
  const columns = Object.keys(rows[0]).filter((column) => column !== 'pad');
  const tuples = rows.map((row) => `(${columns.map((column) => literal(row[column])).join(', ')})`);
  return `insert into ${name} (${columns.join(', ')}) values ${tuples.join(', ')}`;
}

export function updateSql(table, row, values) {
  return `update ${table.name} set ${equations(values).join(', ')} where ${identifying(table, row)}`;
}

/** Removes one row, even if it has duplicates. */
export function deleteSql(table, row) {
  const where = identifying(table, row);
  if (table.key.length > 0) return `delete from ${table.name} where ${where}`;
  return `delete from ${table.name} where ctid = (select ctid from ${table.name} where ${where} limit 1)`;
}

/** Every row as `{ row, version, chosen }`, where `chosen` says that it passes `where`. A missing table has none. */
export async function readTable(session, schema, { name, columns }, where = 'true') {
  const list = Object.keys(columns).map((column) => (column === 'pad' ? 'length(pad) as pad' : column));
  const sql = `select xmin::text as version, (${where}) is true as chosen, ${list.join(', ')} from ${schema}.${name} order by 3, 4, 5`;
  try {
    return (await session.sql(sql)).map(({ version, chosen, ...row }) => ({ row, version, chosen }));
  } catch (error) {
    if (error.code === '42P01' || error.code === '3F000') return [];
    throw error;
  }
}

/** `{ tableName: rows }` for these tables. */
export async function readState(session, schema, tables) {
  const state = {};
  for (const table of tables) state[table.name] = (await readTable(session, schema, table)).map(({ row }) => row);
  return state;
}

/** Inserts `count` rows into an empty `t`, by one statement or two, and then a child for two rows in three. */
export function firstRowsSql({ tables: [t, child], foreignKeys }, { count, firstNumber = 0, inHalves = false }) {
  const rows = [];
  for (let n = 0; n < count; n++) rows.push(newRow(t, firstNumber + n, rows));
  const parents = child ? rows.filter((_, n) => n % 3 < 2) : [];
  const children = parents.map((row, n) => ({ id: n + 1, v: 1, ...referenceTo(row, foreignKeys.at(-1)) }));
  const middle = inHalves ? Math.ceil(count / 2) : count;
  const insert = (table, some) => (some.length > 0 ? [insertSql(table, some)] : []);
  return [...insert(t, rows.slice(0, middle)), ...insert(t, rows.slice(middle)), ...insert(child, children)];
}
