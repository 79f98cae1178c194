// Whatever the source's constraints allowed, the same constraints on the target must allow.
import { expect, test } from 'vitest';
import { fixture, NOTHING, privateCluster, proxyFor, rowsOf, tablesOf, until, versionsOf } from '../support/index.js';

/** Both sides get `schema`, and the source's `rows` are synced. */
async function twins(schema, rows, config) {
  const db = await fixture({
    source: `${schema}; ${rows}`,
    target: schema,
    config: { manageSchema: false, ...config },
  });
  await db.sync();
  return db;
}

async function follow(db, change) {
  await db.source.sql(change);
  const counts = await db.sync();
  await db.expectAllEqual(await tablesOf(db.source));
  return counts;
}

/** Has the target note each write to a table in `written`: the operation, and the row that it leaves. */
function audit(db, table, events = 'insert or update or delete') {
  return db.target.sql(`
    create table if not exists written (n serial, what text);
    create or replace function note() returns trigger language plpgsql as
      $$ begin insert into written (what) values (tg_op || coalesce(new::text, old::text)); return null; end $$;
    create trigger note after ${events} on ${table} for each row execute function note()`);
}

/** SQL that has the rows at the positions 1 and 2 trade them. */
const swap = (table, where = 'true') =>
  `update ${table} set pos = -pos where ${where}; update ${table} set pos = 3 + pos where ${where}`;

const written = (db) => db.target.column('select what from written order by n');

test.each(['cascade', 'set null', 'restrict', 'no action'])(
  'rows swap positions, and their children under ON UPDATE %s stay as they are',
  async (action) => {
    const db = await twins(
      `create table list (id int primary key, org int, pos int not null, unique (org, id), unique (org, pos));
       create table card (id int primary key, org int, list int, foreign key (org, list) references list (org, id) on update ${action})`,
      'insert into list values (1, 7, 1), (2, 7, 2); insert into card values (1, 7, 1), (2, 7, 2)',
    );
    await audit(db, 'list', 'insert or delete or update of org, id');
    const cards = await versionsOf(db.target, 'card');
    expect(await follow(db, swap('list'))).toEqual({ ...NOTHING, updated: 2 });
    expect(await versionsOf(db.target, 'card')).toEqual(cards);
    expect(await written(db)).toEqual([]);
  },
);

test.each(['', ', unique (a)'])(
  'a trigger for a column fires only for the rows in which it changes%s',
  async (more) => {
    const db = await twins(
      `create table t (id int primary key, a int, b int${more})`,
      'insert into t values (1, 1, 1), (2, 2, 2), (3, 3, 3)',
    );
    await audit(db, 't', 'update of id, b');
    expect(await follow(db, 'update t set a = a + 10 where id < 3; update t set b = 0 where id > 1')).toEqual({
      ...NOTHING,
      updated: 3,
    });
    expect((await written(db)).sort()).toEqual(['UPDATE(2,12,0)', 'UPDATE(3,3,0)']);
  },
);

test('a flag under a partial unique index moves by the order of the updates alone', async () => {
  const db = await twins(
    `create table users (id int primary key);
     create table address (id int primary key, user_id int not null references users, is_default bool not null, street text);
     create unique index on address (user_id) where is_default`,
    `insert into users values (1); insert into address values (1, 1, true, 'a'), (2, 1, false, 'b')`,
  );
  await audit(db, 'address');
  for (const [from, to] of [
    [1, 2],
    [2, 1],
  ]) {
    await follow(
      db,
      `update address set is_default = false where id = ${from}; update address set is_default = true where id = ${to};
       update address set street = 'old' where id = ${from}`,
    );
  }
  expect(await written(db)).toEqual(['UPDATE(1,1,f,old)', 'UPDATE(2,1,t,b)', 'UPDATE(2,1,f,old)', 'UPDATE(1,1,t,old)']);
});

test('a long chain of values shifts either way, and each row is written once', async () => {
  const db = await twins(
    'create table t (id int primary key, pos int not null unique)',
    'insert into t select n * 7 % 3001, n from generate_series(1, 3000) n',
  );
  await audit(db, 't');
  await follow(db, 'update t set pos = -pos; update t set pos = 1 - pos');
  await follow(db, 'update t set pos = -pos; update t set pos = -1 - pos');
  expect(await db.target.count('written')).toBe(6000);
});

const SWAPS = {
  'an expression': ['v text not null', `'a'`, `'B'`, 'create unique index on t (lower(v))'],
  'an enum': ['v mood not null unique', `'sad'`, `'glad'`],
  'a value that a check leaves no room beside': ['v int not null unique check (v in (1, 2))', 1, 2],
  'a generated column': ['v int not null, twice int generated always as (2 * v) stored unique', 1, 2],
  'an exclusion constraint': ['v int4range not null, exclude using gist (v with &&)', `'[1,5)'`, `'[5,9)'`],
  'an array': ['v int[] not null unique', `'{1}'`, `'{1,2}'`],
};

test.each(Object.keys(SWAPS))("rows trade %s, and keep the target's own columns and referrers", async (name) => {
  const [column, a, b, more = ''] = SWAPS[name];
  const db = await twins(
    `create type mood as enum ('sad', 'glad'); create table t (id int primary key, ${column}); ${more}`,
    `insert into t values (1, ${a}), (2, ${b})`,
  );
  await db.target.sql(`alter table t add mine text; update t set mine = 'of ' || id;
    create table note (n int generated always as identity primary key, t int references t on delete cascade);
    create table reply (note int references note on delete set null);
    insert into note (t) values (1), (2); insert into reply values (1), (2)`);
  await db.source.sql(`delete from t; insert into t values (1, ${b}), (2, ${a})`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 2 });
  await db.expectEqual('t', { columns: ['id', 'v'] });
  expect(await rowsOf(db.target, 'reply join note on note = n join t on t = id', { columns: ['n', 'mine'] })).toEqual([
    '(1,"of 1")',
    '(2,"of 2")',
  ]);
});

test("rows trade values under a partition's own index", async () => {
  const db = await twins(
    `create table t (id int primary key, v int not null) partition by range (id);
     create table low partition of t for values from (0) to (10); create table high partition of t default;
     create unique index on low (v)`,
    'insert into t values (1, 1), (2, 2), (11, 1), (12, 1)',
  );
  await follow(db, 'update t set v = -v; update t set v = 3 + v');
});

test.each(['cascade', 'set null', 'set default', 'restrict', 'no action'])(
  'referenced values pass from row to row under %s',
  async (action) => {
    const db = await twins(
      `create table parent (id int primary key, code text not null unique, up text references parent (code) on update ${action} on delete ${action});
       create table child (id int primary key, code text references parent (code) on update ${action} on delete ${action});
       create table toy (child int not null references child on delete cascade)`,
      `insert into parent values (1, 'a', null), (2, 'b', 'a'), (3, 'c', 'b');
       insert into child values (1, 'a'), (2, 'b'), (3, 'c'); insert into toy values (1), (1), (2), (3)`,
    );
    const remake = (parents, children) => `truncate parent, child, toy; insert into parent values ${parents};
      insert into child values ${children}; insert into toy select id from child; insert into toy values (1)`;
    // A swap that the children follow, one that they do not, a chain, and a value whose row is removed.
    await follow(db, remake(`(1, 'b', null), (2, 'a', 'b'), (3, 'c', 'a')`, `(1, 'b'), (2, 'a'), (3, 'c')`));
    await follow(db, remake(`(1, 'a', null), (2, 'b', 'b'), (3, 'c', 'a')`, `(1, 'b'), (2, 'a'), (3, 'c'), (4, 'a')`));
    await follow(db, remake(`(1, 'b', null), (2, 'c', 'b'), (3, 'd', 'c')`, `(1, 'b'), (2, 'c'), (3, 'c')`));
    await follow(db, remake(`(2, 'b', 'c'), (3, 'd', 'c'), (9, 'c', 'b')`, `(1, 'b'), (2, 'c'), (3, 'c')`));
  },
);

test.each(['id int primary key', 'id int'])(
  'a parent with %s changes its id, and the children that refer to its code stay untouched',
  async (id) => {
    const db = await twins(
      `create table parent (${id}, code text unique);
       create table child (id int primary key, code text references parent (code) on delete cascade)`,
      `insert into parent values (1, 'a'), (2, 'b'); insert into child values (1, 'a'), (2, 'b')`,
    );
    await db.target.sql(`create table note (code text references parent (code) on delete cascade);
      insert into note values ('a'), ('b')`);
    const children = await versionsOf(db.target, 'child where id = 1');
    await follow(db, 'update parent set id = 9 where id = 1; delete from parent where id = 2');
    expect(await versionsOf(db.target, 'child')).toEqual(children);
    expect(await rowsOf(db.target, 'note')).toEqual(['(a)']);
  },
);

test('rows that only the target has are never handed to another parent', async () => {
  const db = await twins(
    'create table t (id int primary key, code text not null unique)',
    `insert into t values (1, 'a'), (2, 'b')`,
  );
  await db.target.sql(`create table note (code text references t (code) on update cascade);
    insert into note values ('a'), ('b')`);
  await db.source.sql(`delete from t; insert into t values (1, 'b'), (2, 'a')`);
  const [remedy] = /ALTER TABLE .*;/.exec((await db.failures())['public.t']);
  await db.target.sql(remedy);
  await db.sync();
  await db.expectEqual('t');
});

test('a pass that rearranges rows fails if a trigger changes another row', async () => {
  const db = await twins(
    'create table t (id int primary key, pos int not null unique, v text)',
    'insert into t values (1, 1), (2, 2), (3, 3)',
  );
  await db.target.sql(`create function meddle() returns trigger language plpgsql as
      $$ begin update t set v = 'meddled' where id = 3; return null; end $$;
    create trigger meddle after update of pos on t for each row execute function meddle()`);
  await db.source.sql(swap('t', 'id < 3'));
  expect((await db.failures())['public.t']).toMatch(/also change rows of public.t.*disableUserTriggers/);
  db.configure({ disableUserTriggers: true });
  await db.sync();
  await db.expectEqual('t');
});

test('a half job that a constraint stops names the way out', async () => {
  const db = await twins('create table t (id int primary key, v int unique)', 'insert into t values (1, 1)');
  await db.source.sql('update t set id = 2');
  expect((await db.failures('--updates-only'))['public.t']).toContain('both updates and deletes');
  await follow(db, 'select');
});

test("switching triggers off lets the target's vacuum finish", async () => {
  const db = await twins(
    `create table t (id int primary key, v int);
     create function nothing() returns trigger language plpgsql as $$ begin return null; end $$;
     create trigger nothing after update on t for each row execute function nothing()`,
    'insert into t values (1, 1)',
    { disableUserTriggers: true, waitBetweenJobs: '20ms' },
  );
  // A vacuum's lock. Whoever queues behind an autovacuum for long enough has it cancelled.
  const vacuum = db.target.session();
  await vacuum.sql('begin; lock t in share update exclusive mode');
  await db.source.sql('update t set v = 2');
  for (const args of [['-c'], []]) {
    const run = db.spawn(args);
    await until(() => run.stderr.includes('while the target vacuums'));
    expect(await db.target.count(`pg_locks where relation = 't'::regclass and not granted`)).toBe(0);
    if (args.length > 0) expect((await run.stop()).stderr).not.toMatch(/error|warn/);
    else await vacuum.sql('commit').then(() => expect(run.exited).resolves.toMatchObject({ code: 0 }));
  }
  await db.expectEqual('t');
});

test("a table of the target's that the role may not read does not stop its parent", async () => {
  const db = await twins(
    'create table t (id int primary key, pos int not null unique)',
    'insert into t values (1, 1), (2, 2), (3, 3)',
  );
  await db.targetAdmin.sql(
    'create table notes (t int references t on delete cascade on update restrict); insert into notes values (1), (3)',
  );
  await follow(db, `delete from t where id = 3; ${swap('t')}`);
  expect(await db.targetAdmin.column('table notes')).toEqual([1]);
});

test('types and collations that differ between related columns are no obstacle', async () => {
  const db = await twins(
    `create domain code as text;
     create table t (id code collate "C" primary key, pos int not null unique, low varchar(9) generated always as (lower(id)) stored unique);
     create table child (id int primary key, t text collate "POSIX" references t on delete cascade)`,
    `insert into t values ('A', 1), ('B', 2), ('C', 3); insert into child values (1, 'A'), (3, 'C')`,
  );
  await audit(db, 't', 'insert');
  await follow(db, `delete from t where id = 'C'; ${swap('t')}`);
  expect(await written(db)).toEqual([]);
});

test('rows trade partitions under indexes that each partition has for itself', async () => {
  const db = await twins(
    `create table t (id int not null, state text, pos int) partition by list (state);
     create table a partition of t (unique (pos)) for values in ('a'); create table b partition of t (unique (pos)) for values in ('b')`,
    `insert into t values (1, 'a', 1), (2, 'b', 1)`,
    { tableOptions: { t: { key: ['id'] } } },
  );
  await follow(db, `delete from t; insert into t values (1, 'b', 1), (2, 'a', 1)`);
});

test('many ranges shift under an exclusion constraint, and a long chain of rows is set aside', async () => {
  const db = await twins(
    `create table slots (id int primary key, during int4range, exclude using gist (during with &&));
     create table chain (id int primary key, pos int not null unique check (pos between 1 and 20000), after int unique references chain)`,
    `insert into slots select n, int4range(n, n + 1) from generate_series(1, 20000) n;
     insert into chain select n, n, nullif(n - 1, 0) from generate_series(1, 20000) n`,
  );
  await follow(
    db,
    `truncate slots, chain; insert into slots select n, int4range(n + 1, n + 2) from generate_series(1, 20000) n;
     insert into chain select n, case when n < 3 then 3 - n else n end, nullif(n - 1, 0) from generate_series(1, 20000) n`,
  );
});

test('rows that refer by a period are set aside with their parent', async (context) => {
  const db = await fixture();
  if (Math.min(await db.source.version(), await db.target.version()) < 18)
    context.skip('Periods came with PostgreSQL 18');
  const schema = `
    create table room (id int4range, valid int4range, lit bool not null unique, primary key (id, valid without overlaps));
    create table stay (n int primary key, room int4range, valid int4range, foreign key (room, period valid) references room (id, period valid))`;
  const rows = (
    lit,
  ) => `truncate room, stay; insert into room values ('[1,2)', '[0,9)', ${lit}), ('[2,3)', '[0,9)', not ${lit});
    insert into stay values (1, '[1,2)', '[2,4)'), (2, '[2,3)', '[2,4)')`;
  await db.source.sql(schema);
  await db.target.sql(schema);
  db.configure({ manageSchema: false, tableOptions: { room: { key: ['id'] } } });
  await follow(db, rows(true));
  await follow(db, rows(false));
});

test('a key is respelled under a second index that takes both spellings for one', async () => {
  const schema = `create collation alike (provider = icu, locale = '@colStrength=secondary', deterministic = false);
    create table t (name text primary key); create unique index on t (name collate alike);`;
  const db = await fixture({
    source: `${schema} insert into t values ('ann')`,
    target: schema,
    config: { manageSchema: false },
  });
  await db.sync();
  await db.source.sql(`update t set name = 'Ann'`);
  await db.sync();
  await db.expectEqual('t');
});

test('a gathered row that the source deletes while the pass spans snapshots does not arrive', async () => {
  const schema = 'create table t (id int primary key, u int unique);';
  const db = await fixture({
    // Where nothing else commits, the next sync trusts this one and does not read the table.
    sourceServer: await privateCluster({ settings: { autovacuum: 'off' } }),
    source: `${schema} insert into t values (0, 0)`,
    target: schema,
    config: { manageSchema: false, maxSnapshotAge: '2s', updateChunkSize: 2 },
  });
  await db.sync();
  await db.source.sql('insert into t select n, n from generate_series(1, 200) n');
  const proxy = await proxyFor(db, 'target', { record: true });
  const sync = db.exits(0, []);
  await until(() => proxy.recorded('toServer').includes('insert into pg_temp.sslr_rows'), { interval: 5 });
  proxy.stall('toServer');
  const reading = `pg_stat_activity where datname = current_database() and usename = '${db.reader.user}' and xact_start is not null`;
  await until(async () => (await db.source.count(reading)) === 0);
  await db.source.sql('delete from t where id = 1');
  proxy.resume();
  await sync;
  await db.sync();
  await db.expectEqual('t');
});

test.each([true, false])(
  'a row that is deleted and made again gets its new GENERATED ALWAYS identity, with syncDeletes %s',
  async (syncDeletes) => {
    const db = await twins(
      `create table t (code text primary key, n int generated always as identity, v text);
       create table alone (like t including all); create table child (code text references t on delete cascade)`,
      `insert into t (code) values ('a'), ('b'); insert into alone (code) values ('a'); insert into child values ('a')`,
      { syncDeletes },
    );
    await db.source
      .sql(`delete from t where code = 'a'; insert into t (code) values ('a'); insert into child values ('a');
      update t set v = 'new'; delete from alone; insert into alone (code) values ('a')`);
    expect(await db.sync()).toEqual({ ...NOTHING, updated: 3 });
    await db.expectAllEqual(['t', 'alone', 'child']);
  },
);

test('an index that tells apart what its column takes for equal is no key', async () => {
  const schema = `create collation alike (provider = icu, locale = '@colStrength=secondary', deterministic = false);
    create table t (name text collate alike not null, v int); create unique index on t (name collate "C")`;
  const db = await twins(schema, `insert into t values ('ann', 1)`);
  await follow(db, `insert into t values ('Ann', 2)`);
  await follow(db, 'update t set v = 3 where v = 2');
  await follow(db, 'delete from t where v = 1');
});
