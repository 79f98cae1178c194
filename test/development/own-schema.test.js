import { expect, test } from 'vitest';
import { fixture, NOTHING, rowsOf } from '../support/index.js';

/** Both sides get `schema`, as from the same migrations. */
const twins = (schema, rows, config) =>
  fixture({ source: schema + rows, target: schema, config: { manageSchema: false, ...config } });

const definitions = (db) =>
  db.target.column(`
    select pg_get_constraintdef(oid) || convalidated from pg_constraint where connamespace = 'public'::regnamespace and conname !~ 'sslr'
    union all select tgname || tgenabled::text from pg_trigger
    union all select relname from pg_class where relnamespace = 'public'::regnamespace and relname !~ 'sslr_state' order by 1`);

test('the columns that both sides have are copied, and the rest are noted', async () => {
  const db = await fixture({
    source: `create table t (id int primary key, gone text, price numeric, code text, mood text, at timestamptz, twice int, fee numeric default 0.5);
      create index on t (code); create table only_here (id int);
      insert into t select n, 'x', 1.5, 'ab', 'ok', '2024-01-01Z', 2 * n from generate_series(1, 600) n`,
    target: `create type mood as enum ('ok'); create domain fee as numeric(6,2);
      create table t (mine text default 'kept', fee fee, mood mood, code char(4), price numeric(6,2), at timestamptz,
        id bigint generated always as identity primary key, twice float8 generated always as (2 * id) stored)`,
    config: { manageSchema: false },
  });
  const before = await definitions(db);
  expect((await db.exits(0, [])).stderr).toMatch(/only_here.*Missing.*gone.*Extra.*mine.*different type.*price/s);
  await db.target.sql(
    `update t set mine = 'edited' where id = 2; insert into t (id) overriding system value values (2 ^ 40)`,
  );
  await db.source.sql(`update t set price = 2 where id = 2; delete from t where id = 3`);
  expect(await db.sync()).toEqual({ inserted: 0, updated: 1, deleted: 2 });
  expect(await db.target.sql('select mine, code, price, twice from t where id = 2')).toEqual([
    { mine: 'edited', code: 'ab  ', price: '2.00', twice: 4 },
  ]);
  await db.exits(0, ['verify']);
  expect(await definitions(db)).toEqual(before);

  await db.target.sql('alter table t add gone text');
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 599 });
  await db.source.sql(`update t set code = 'too long' where id = 1`);
  expect((await db.exits(3, [])).stderr).toContain('too long for type');
  expect((await db.exits(3, ['sync', 'only_here'])).stderr).toContain('migrations');
});

test('foreign keys hold through cycles, self-references and cascades, with no DDL', async () => {
  const db = await twins(
    `create table team (id int primary key, name text, boss int not null);
     create table person (id int primary key, team int not null references team on delete cascade, mentor int references person on delete restrict);
     alter table team add foreign key (boss) references person;
     create table badge (person int references person on delete cascade, label text);`,
    `with t as (insert into team values (1, 'a', 1), (2, 'b', 2), (3, 'c', 3))
     insert into person select n, (n - 1) % 3 + 1, nullif(n + 3, 33) * (n < 28)::int + (n >= 28)::int * n from generate_series(1, 30) n;
     insert into badge select id, 'new' from person, generate_series(1, 2)`,
    { updateChunkSize: 4 },
  );
  const tables = ['team', 'person', 'badge'];
  const before = await definitions(db);
  await db.targetAdmin
    .sql(`create function no_ddl() returns event_trigger language plpgsql as $$ begin raise 'DDL'; end $$;
    create event trigger no_ddl on ddl_command_start when tag in ('ALTER TABLE') execute function no_ddl()`);
  await db.sync();
  await db.expectAllEqual(tables);

  await db.source.sql(`update team set name = 'renamed'`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 3 });
  // Team 2's people move to a new team, whose boss is new too; team 3 goes with its people.
  await db.source.sql(`
    with t as (insert into team values (4, 'd', 99)) insert into person values (99, 4, 99);
    update person set team = 4 where team = 2;
    update person set mentor = null where team = 3;
    delete from team where id in (2, 3); update badge set label = 'old' where person = 1`);
  await db.sync();
  await db.expectAllEqual(tables);
  expect(await definitions(db)).toEqual(before);
  await db.target.sql('delete from badge where person = 2; update team set name = null');
  await db.exits(0, ['verify', '--repair']);
  await db.expectAllEqual(tables);
});

test('nothing cascades into rows that the source still has', async () => {
  const db = await twins(
    `create table parent (id int primary key, keep bool); create table child (id int primary key, parent int references parent on delete cascade);`,
    'insert into parent values (1, true), (2, true); insert into child values (1, 1), (2, 2)',
    { filteredTables: { parent: { where: 'keep' } } },
  );
  await db.sync();
  await db.target.sql(
    'create table note (parent int references parent on delete cascade); insert into note values (1), (2)',
  );
  await db.source.sql('update parent set keep = false where id = 2');
  for (const tables of [[], ['parent']])
    expect((await db.exits(3, ['sync', ...tables])).stderr).toContain('child_parent_fkey');
  await db.expectEqual('child');
  await db.source.sql('delete from parent where id = 2');
  await db.sync();
  expect(await rowsOf(db.target, 'note')).toEqual(['(1)']);
});

test('rows trade unique values, and reuse those of deleted rows', async () => {
  const db = await twins(
    `create table u (id int primary key, email text not null unique check (email like '%@%'), nick text, rank int not null unique check (rank > 0),
       code varchar(3) not null unique, late int not null unique deferrable initially deferred);
     create unique index on u (lower(nick));
     create table flags (id int primary key, flag bool not null constraint one_each unique);`,
    `insert into u select n, n || '@x', 'n' || n, n, 'co' || n, n from generate_series(1, 5) n; insert into flags values (1, true), (2, false)`,
    { updateChunkSize: 1 },
  );
  await db.sync();
  await db.source.sql(`
    create temp table old as table u; delete from u;
    insert into u select case id when 5 then 6 else 5 - id end, email, nick, rank, code, late from old`);
  expect(await db.sync()).toEqual({ inserted: 1, updated: 4, deleted: 1 });
  await db.expectEqual('u');

  await db.source.sql('delete from flags; insert into flags values (1, false), (2, true)');
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 2 });
  await db.expectEqual('flags');

  await db.source.sql('alter table flags drop constraint one_each; update flags set flag = true');
  expect((await db.exits(3, [])).stderr).toContain('one_each');
  expect(await rowsOf(db.target, 'flags')).toEqual(['(f,1)', '(t,2)']);
});

test('a large first copy under a unique constraint is caught up before it is published', async () => {
  const db = await twins(
    'create table u (id int primary key, email text not null unique, pad text);',
    `insert into u select n, n || '@x', repeat('p', 200) from generate_series(1, 8000) n`,
    { throttlePercentage: 25, maxSnapshotAge: '400ms' },
  );
  const run = db.spawn([]);
  let ended = false;
  void run.exited.then(() => (ended = true));
  for (let n = 1; n < 200 && !ended; n++) {
    await db.source.sql(
      `delete from u where id = ${n}; update u set email = '${n}@x' where id = ${8001 - n}; select pg_sleep(0.02)`,
    );
  }
  expect(await run.exited).toMatchObject({ code: 0 });
  await db.sync('--throttle', '100');
  await db.expectEqual('u');
});

test('triggers fire unless they are disabled, and are left as they were', async () => {
  const db = await twins(
    `create table p (id int primary key); create table t (id int primary key, p int references p) partition by hash (id);
     create table t0 partition of t for values with (modulus 1, remainder 0);`,
    'insert into p values (1), (2); insert into t values (1, 1)',
  );
  await db.target.sql(`create table fired (id int);
    create function fire() returns trigger language plpgsql as $$ begin insert into fired values (new.id); return new; end $$;
    create trigger a after insert on t for each row execute function fire();
    create trigger off after insert on p for each row execute function fire(); alter table p disable trigger off`);
  const before = await definitions(db);
  await db.sync();
  db.configure({ disableUserTriggers: true });
  await db.source.sql('insert into t values (2, 1)');
  await db.sync();
  expect(await db.target.column('table fired')).toEqual([1]);
  expect(await definitions(db)).toEqual(before);

  await db.source.sql('insert into p values (3); insert into t values (3, 3)');
  expect((await db.exits(3, ['sync', 't'])).stderr).toContain('t_p_fkey');
  db.configure({ disableIntegrity: true });
  expect((await db.exits(3, ['sync', 't'])).stderr).toContain('superuser');
  await db.sync('t', '--target', db.targetAdmin.url);
  await db.expectEqual('t');
});

test('a column that only the target computes gets a warning', async () => {
  const db = await fixture({
    source: 'create table t (id int primary key, g int)',
    target: 'create table t (id int primary key, g int generated always as (id) stored)',
    config: { manageSchema: false },
  });
  expect((await db.exits(0, [])).stderr).toContain('The target computes g itself and the source does not');
});

test.each([true, false])(
  'another expression for a generated column gets a warning, with manageSchema %s',
  async (manageSchema) => {
    const table = (g) =>
      `create table t (id int primary key, g int generated always as (${g}) stored, same int generated always as (-id) stored)`;
    const db = await fixture({ source: table('id * 2'), target: table('id * 3'), config: { manageSchema } });
    const { stderr } = await db.exits(0, []);
    expect(stderr).toContain('computes g as (id * 3) and the source as (id * 2)');
    expect(stderr).not.toContain('computes same');
  },
);
