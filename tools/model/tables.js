// Turns a drawn design into tables. Each constraint is written twice: as SQL for the servers, and as data for the judge.
//
// The main table is `t`. A design may add `child`, which refers to it, `gate`, which its filter reads, and `orgs`,
// to which it refers. `orgs` never changes, and is not synced: both sides are given the same rows.

/** sslr's first slice of a table is this many pages at most. */
const FIRST_SLICE_PAGES = 512;

/**
 * Gives `{ tables, foreignKeys, sourceSql, targetSql }`. A table is `{ name, columns, key, indexed, uniques, where }`.
 * Each of its `uniques` maps a row to the values that must not repeat, in which a null exempts the row.
 */
export function layOut(design, schema) {
  const main = mainTable(design, schema);
  const foreignKeys = [];
  const tables = [main];
  const refer = (from, columns, parentColumns, { onDelete, onUpdate }) => {
    if (parentColumns.join() !== main.primaryKey?.join()) addUnique(main, parentColumns);
    foreignKeys.push({ table: from.name, columns, parentColumns });
    from.constraints.push(
      `foreign key (${columns.join(', ')}) references t (${parentColumns.join(', ')}) on delete ${onDelete} on update ${onUpdate}`,
    );
  };
  const keyColumns = main.primaryKey ?? ['id'];

  if (design.selfReference) {
    main.columns.parent = 'int default 1';
    refer(main, [...keyColumns.slice(0, -1), 'parent'], keyColumns, design.selfReference);
  }
  if (design.child) {
    const parentColumns = { key: keyColumns, code: ['code'], 'org and id': ['org', 'id'] }[design.child.to];
    const child = newTable('child', { id: 'int', v: 'int' }, design.child.keyless ? [] : ['id']);
    child.indexed = !design.child.keyless;
    if (child.indexed) child.constraints.push('primary key (id)');
    for (const column of parentColumns)
      child.columns[`t_${column}`] = `${main.columns[column].split(' ')[0]} default '1'`;
    refer(
      child,
      parentColumns.map((column) => `t_${column}`),
      parentColumns,
      design.child,
    );
    tables.push(child);
  }

  const orgs = design.orgReference
    ? ['create table orgs (id int primary key)', 'insert into orgs values (1), (2)']
    : [];
  const sourceSql = [...orgs, ...tables.flatMap((table) => createTable(table, design.spread && table === main))];
  const targetSql = [...orgs, ...tables.flatMap((table) => createTable(table, false))];
  // This keeps the writers from repeating a declared key, and is no index that sslr could take for a key.
  if (design.key === 'declared') sourceSql.push('alter table t add exclude (id with =)');
  if (design.filter === 'varying') sourceSql.push('create table gate as select generate_series(1, 3) as digit');
  return { tables, foreignKeys, sourceSql, targetSql };
}

function newTable(name, columns, key) {
  return { name, columns, key, uniques: [], constraints: [], indexes: [] };
}

function mainTable(design, schema) {
  const key = { primary: ['id'], composite: ['org', 'id'], declared: ['id'], none: [] }[design.key];
  const table = newTable('t', { id: 'int', org: design.notNull ? 'int not null' : 'int', v: 'int' }, key);
  // sslr would take a unique constraint on NOT NULL columns for the key of a table that is meant to have none.
  const notNull = design.notNull && design.key !== 'none' ? ' not null' : '';
  const check = (condition) => design.checks && table.constraints.push(`check (${condition})`);

  if (design.key === 'primary' || design.key === 'composite') {
    Object.assign(table, { primaryKey: key, indexed: true });
    table.constraints.push(`primary key (${key.join(', ')})`);
  }
  if (design.orgReference) table.constraints.push('foreign key (org) references orgs');
  if (design.uniqueCode || design.child?.to === 'code') {
    table.columns.code = (design.uniqueCode ?? 'int') + notNull;
    addUnique(table, ['code']);
    check(design.uniqueCode === 'text' ? `code ~ '^[0-9]+$'` : 'code between 1 and 999');
  }
  if (design.uniquePosition) {
    table.columns.pos = `int${notNull}`;
    addUnique(table, ['org', 'pos']);
    check('pos between 1 and 13');
  }
  if (design.uniqueDefault) {
    table.columns.is_default = 'bool not null';
    table.indexes.push('create unique index on t (org) where is_default');
    table.uniques.push((row) => [row.is_default ? row.org : null]);
  }
  if (design.uniqueEmail) {
    table.columns.email = `text${notNull}`;
    table.indexes.push('create unique index on t (lower(email))');
    table.uniques.push((row) => [row.email?.toLowerCase() ?? null]);
    check(`email like '%@%'`);
  }
  // No page holds two rows of this width, so every update moves its row to another page.
  if (design.spread) table.columns.pad = `text default repeat('x', 4100)`;
  table.where = { steady: 'v % 3 <> 0', varying: `id % 4 in (select digit from ${schema}.gate)` }[design.filter];
  return table;
}

function addUnique(table, columns) {
  const constraint = `unique (${columns.join(', ')})`;
  if (table.constraints.includes(constraint)) return;
  table.constraints.push(constraint);
  table.uniques.push((row) => columns.map((column) => row[column]));
}

function createTable({ name, columns, constraints, indexes }, sparse) {
  const parts = [...Object.entries(columns).map((column) => column.join(' ')), ...constraints];
  const create = `create table ${name} (${parts.join(', ')})`;
  if (!sparse) return [create, ...indexes];
  return [`${create} with (fillfactor = 10)`, `alter table ${name} alter pad set storage plain`, ...indexes];
}

/** Fills pages of `t` and rolls back. The rows on either side of these pages are then read in different slices. */
export function leaveDeadPages(table, { orgReference }) {
  const filler = {
    id: 'n',
    org: 'n',
    v: 'n',
    code: 'n',
    pos: '1',
    is_default: 'false',
    email: `n || '@'`,
    parent: 'null',
  };
  const values = Object.keys(table.columns).map((column) => filler[column] ?? `repeat('x', 450)`);
  const numbers = `generate_series(200, ${200 + FIRST_SLICE_PAGES}) n`;
  const orgs = orgReference ? `insert into orgs select n from ${numbers}; ` : '';
  return `begin; ${orgs}insert into t select ${values.join(', ')} from ${numbers}; rollback`;
}

/** A trigger for the target, which records that it fired. If sslr is to switch it off, it also spoils the row. */
export function triggerSql(schema, spoils) {
  return [
    'create table fired (operation text)',
    `create function on_write() returns trigger language plpgsql as $$ begin insert into ${schema}.fired values (tg_op); ` +
      `if tg_op = 'DELETE' then return old; end if; ${spoils ? 'new.v = -1; ' : ''}return new; end $$`,
    'create trigger on_write before insert or update or delete on t for each row execute function on_write()',
  ];
}
