// The judge of the product, so it shares no code with it: whole rows as text, sorted and compared here.

const SAME_TEXT = `
  set local datestyle = 'ISO, YMD'; set local intervalstyle = 'postgres'; set local timezone = 'UTC';
  set local extra_float_digits = 3; set local bytea_output = 'hex'; set local lc_monetary = 'C';`;

/** Every row as text, sorted. `table`, `where` and each of `columns` are SQL. Columns go by name, not position. */
export async function rowsOf(session, table, { where = 'true', columns } = {}) {
  const list = columns ?? (await session.columnNames(table)).sort().map((name) => `"${name.replaceAll('"', '""')}"`);
  const rows = await session.column(`${SAME_TEXT} select row(${list.join(', ')})::text from ${table} where ${where}`);
  return rows.sort();
}

function surplus(rows, others) {
  const unmatched = new Map();
  for (const row of others) unmatched.set(row, (unmatched.get(row) ?? 0) + 1);
  return rows.filter((row) => unmatched.set(row, (unmatched.get(row) ?? 0) - 1).get(row) < 0);
}

/**
 * The rows that the target lacks and those it should not have, duplicates counted. `where` applies to the source
 * only, `columns` to both sides, and `target` is the table's name there.
 */
export async function difference(source, target, table, { where, columns, target: targetTable = table } = {}) {
  const [wanted, found] = await Promise.all([
    rowsOf(source, table, { where, columns }),
    rowsOf(target, targetTable, { columns }),
  ]);
  return { missing: surplus(wanted, found), extra: surplus(found, wanted) };
}

export async function assertEqual(source, target, table, options) {
  const { missing, extra } = await difference(source, target, table, options);
  if (missing.length + extra.length === 0) return;
  const sample = (rows) => rows.slice(0, 5).map((row) => `\n  ${row.slice(0, 300)}`);
  throw new Error(
    `${table} differs. The target lacks ${missing.length} rows:${sample(missing).join('')}\n` +
      `and has ${extra.length} that it should not:${sample(extra).join('')}`,
  );
}
