/** SQL for a table `(id int primary key, v text)` with the ids from 1 to `rows`. */
export function numbered(table, rows = 10) {
  return `create table ${table} (id int primary key, v text);
    insert into ${table} select n, md5(n::text) from generate_series(1, ${rows}) n;`;
}

/** The user's tables, less sslr's own, as they would be written in SQL. */
export async function tablesOf(session) {
  return (await allTables(session)).filter((table) => !table.includes('__sslr'));
}

async function allTables(session) {
  const tables = await session.column(`
    select c.oid::regclass::text from pg_class c join pg_namespace n on n.oid = relnamespace
    where relkind in ('r', 'p') and nspname !~ '^pg_' and nspname <> 'information_schema'`);
  return tables.sort();
}

/** Where each row lies and which transaction wrote it: this changes with any write, even of the same values. */
export function versionsOf(session, from) {
  return session.column(`select ctid || ' ' || xmin from ${from} order by ctid`);
}

/** Compared before and after, shows that nothing was created or written in a database. */
export async function contentsOf(session) {
  const contents = {};
  for (const catalog of ['pg_namespace', 'pg_class', 'pg_type']) {
    contents[catalog] = await session.column(`select oid from ${catalog} where oid >= 16384 order by oid`);
  }
  for (const table of await allTables(session)) contents[table] = await versionsOf(session, table);
  return contents;
}
