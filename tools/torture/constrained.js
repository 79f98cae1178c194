// Tables that the target has with the source's own constraints, and the statements that writers run on them.

const KEYS = 600;

/** `ranked` stands alone, so a pass may read it under several snapshots. The other two move together. */
export const CONSTRAINED_TABLES = { ranked: { columns: 'id' }, account: { columns: 'id' }, entry: { columns: 'id' } };

const withUniques = (table, more = '') => `
  create table ${table} (id int primary key, v int, note text, code int not null unique,
                         team int not null, is_default bool not null ${more}) with (fillfactor = 10);
  create unique index on ${table} (team) where is_default;`;

/** For both sides. */
export const CONSTRAINED_SCHEMA = `
  ${withUniques('ranked')}
  ${withUniques('account', ', boss int references account on update cascade on delete set null')}
  create table entry (id int primary key, v int,
                      account_id int references account on update cascade on delete cascade,
                      account_code int references account (code) on update cascade on delete set null);`;

function insert(table, from, to, value) {
  const numbers = `generate_series(${from}, ${to}) n`;
  if (table === 'entry') {
    return `insert into entry select n, ${value}, id, (select code from account where id = n + 1)
            from ${numbers} join account on id = n / 2 on conflict do nothing`;
  }
  // The notes of `ranked` give each row a page, so that the table takes more than one slice to read.
  const note = `repeat('x', ${table === 'ranked' ? 450 : 1})`;
  return `insert into ${table} select n, ${value}, ${note}, n, n / 5, n % 5 = 0 from ${numbers} on conflict do nothing`;
}

const fill = (table, value) => insert(table, 1, KEYS * 0.9, value);

export const CONSTRAINED_ROWS = Object.keys(CONSTRAINED_TABLES)
  .map((table) => fill(table, 0))
  .join(';');

/** Each of the rows takes the code of the next. They pass through negative codes, as each must be unique at once. */
function rotateCodes(table, some) {
  return `update ${table} set code = -code where ${some};
          update ${table} t set code = -coalesce(next, first)
          from (select id, lead(code) over (order by id) as next, first_value(code) over (order by id) as first
                from ${table} where ${some} and code < 0) s
          where t.id = s.id`;
}

/** `{ kind, sql }` of one change to rows. */
export function constrainedRowChange(random, table) {
  const [first, other, value] = [random.between(1, KEYS), random.between(1, KEYS), random.between(1, 1e9)];
  const last = first + random.between(0, 4);
  const some = `id between ${first} and ${last}`;
  const changes = {
    update: `update ${table} set v = ${value} where ${some}`,
    insert: insert(table, first, last + 10, value),
    delete: `delete from ${table} where id = ${first}`,
    'key change': `update ${table} set id = ${other} where id = ${first}`,
  };
  if (table !== 'entry') {
    changes['rotation of unique values'] = rotateCodes(table, some);
    changes['move of the default flag'] = `
      update ${table} set is_default = false where is_default and team = (select team from ${table} where id = ${first});
      update ${table} set is_default = true where id = ${first}`;
  }
  const reference = { account: 'boss', entry: 'account_id' }[table];
  if (reference) changes['change of a reference'] = `update ${table} set ${reference} = ${other} where ${some}`;
  const kind = random.pick(Object.keys(changes));
  return { kind, sql: changes[kind] };
}

/** `{ kind, sql }` of a change that row versions do not show. The columns stay, as the target's are its owner's. */
export function constrainedTableChange(random, table) {
  const refilled = table === 'account' ? ['account', 'entry'] : [table];
  const value = random.between(1, 1e9);
  const changes = {
    'TRUNCATE and refill': `truncate ${refilled.join()}; ${refilled.map((each) => fill(each, value)).join(';')}`,
    'VACUUM FULL': `vacuum full ${table}`,
  };
  const kind = random.pick(Object.keys(changes));
  return { kind, sql: changes[kind] };
}
