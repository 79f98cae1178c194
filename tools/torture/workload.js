// The tables, and the statements that writers run on them.

import {
  CONSTRAINED_ROWS,
  CONSTRAINED_SCHEMA,
  CONSTRAINED_TABLES,
  constrainedRowChange,
  constrainedTableChange,
} from './constrained.js';

const KEYS = 3000;

// A low fill factor spreads few rows over many pages, so that a table takes several slices to read.
const SPARSE = 'with (fillfactor = 10)';

/** For each table that sslr makes on the target: its key columns, how a number `n` becomes a key, and how a key becomes that number again. */
const PLAIN_TABLES = {
  keyed: { columns: 'id', key: 'n', number: 'id' },
  composite: { columns: 'b, a', key: `'k' || n % 7, n / 7`, number: 'a * 7 + substr(b, 2)::int' },
  scattered: {
    columns: 'id',
    key: `(left(md5(n::text), 24) || to_char(n, 'FM00000000'))::uuid`,
    number: 'right(id::text, 8)::int',
  },
  parted: { columns: 'id', key: 'n', number: 'id' },
  filtered: { columns: 'id', key: 'n', number: 'id', where: 'v % 3 <> 0 and id % 10 in (select digit from gate)' },
  keyless: { columns: 'id', key: 'n / 2', number: 'id * 2' },
};

export const TABLES = { ...PLAIN_TABLES, ...CONSTRAINED_TABLES };

function insert(table, from, to, value) {
  const { columns, key } = TABLES[table];
  return `insert into ${table} (${columns}, v, note) select ${key}, ${value}, repeat('x', 40)
          from generate_series(${from}, ${to}) n on conflict do nothing`;
}

const TOP_PARTITION = `create table if not exists parted_top partition of parted for values from (2950) to (maxvalue)`;

export const SCHEMA = `
  create table keyed (id bigint primary key, v int, note text) ${SPARSE};
  create table composite (a int, v int, b text, note text, primary key (b, a)) ${SPARSE};
  create table scattered (id uuid primary key, v int, note text) ${SPARSE};
  create table parted (id int primary key, v int, note text) partition by range (id);
  create table parted_low partition of parted for values from (minvalue) to (1000) ${SPARSE};
  create table parted_mid partition of parted for values from (1000) to (2000) ${SPARSE};
  create table parted_high partition of parted for values from (2000) to (2950) ${SPARSE};
  ${TOP_PARTITION};
  create table filtered (id int primary key, v int, note text) ${SPARSE};
  create table keyless (id int, v int, note text) ${SPARSE};
  create table gate as select generate_series(0, 6) as digit;
  ${CONSTRAINED_SCHEMA}
  ${CONSTRAINED_ROWS};
  ${Object.keys(PLAIN_TABLES)
    .map((table) => insert(table, 1, KEYS * 0.8, 'n / 2'))
    .join(';')}`;

/** `{ kind, sql }` of one change to rows. */
export function rowChange(random, table) {
  if (table in CONSTRAINED_TABLES) return constrainedRowChange(random, table);
  const { columns, key, number } = TABLES[table];
  const [first, value] = [random.between(1, KEYS), random.between(1, 1e9)];
  const last = first + (random.chance(0.03) ? 300 : random.between(0, 4));
  const some = `${number} between ${first} and ${last}`;
  const kind = random.weighted({ update: 10, insert: 5, delete: 2, 'key change': 2 });
  const sql = {
    update: `update ${table} set v = ${value} where ${some}`,
    insert: insert(table, first, last, value),
    delete: `delete from ${table} where ${some}`,
    'key change': `update ${table} set (${columns}) = (select ${key} from (select ${random.between(1, KEYS)} as n) moved)
                   where ${number} = ${first}`,
  }[kind];
  return { kind, sql };
}

/** `{ kind, sql }` of a change that row versions do not show. */
export function tableChange(random, table) {
  if (table in CONSTRAINED_TABLES) return constrainedTableChange(random, table);
  const leaf = table === 'parted' ? random.pick(['parted_low', 'parted_mid', 'parted_high']) : table;
  const value = random.between(1, 1e9);
  const changes = {
    'TRUNCATE and refill': `truncate ${leaf}; ${insert(table, 1, KEYS * 0.8, value)}`,
    TRUNCATE: `truncate ${leaf}`,
    'VACUUM FULL': `vacuum full ${leaf}`,
    'VACUUM FREEZE': `vacuum freeze ${leaf}`,
    'add a column': `alter table ${table} drop column if exists extra, add column extra int not null default ${value}`,
    'drop a column': `alter table ${table} drop column if exists extra`,
    'rewrite a column': `alter table ${table} alter column v type ${random.pick(['int', 'bigint'])} using v / 2`,
    'change a detached partition': `alter table parted detach partition parted_mid;
      update parted_mid set v = ${value} where id % 50 = 0;
      alter table parted attach partition parted_mid for values from (1000) to (2000)`,
    'drop a partition': 'drop table if exists parted_top',
    'add a partition': `${TOP_PARTITION}; ${insert('parted', 2950, KEYS, value)}`,
    "refill the filter's table": `truncate gate; insert into gate select (${value} + generate_series(0, 6)) % 10`,
  };
  const kind = random.pick([...Object.keys(changes), 'TRUNCATE and refill', 'VACUUM FULL', 'VACUUM FULL']);
  return { kind, sql: changes[kind] };
}
