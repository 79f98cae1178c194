import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { loadPullConfig } from '../../dist/index.js';
import { saved } from '../config/support.js';
import { movable } from '../cutover/move.js';
import { fixture, mustRun, runSslr } from '../support/index.js';

const move = movable();

function withYaml(db, text) {
  fs.rmSync(path.join(db.dir, 'sslr.json'), { force: true });
  db.write('.pgsync.yml', `from: ${db.sourceUrl}\nto: ${db.targetUrl}\n${text}`);
}

test.each([
  [[], {}, '.pgsync.yml', undefined],
  [['db2'], { 'bin/rails': '' }, '.pgsync-db2.yml', ['ar_internal_metadata', 'schema_migrations']],
  [['--db', 'db2'], { 'manage.py': 'import django' }, '.pgsync-db2.yml', ['django_migrations']],
  [['--config', 'hi'], { artisan: '', 'manage.py': 'import flask' }, 'hi', ['migrations']],
])('--init %j writes a config for the project that it stands in', async (args, files, name, exclude) => {
  const { dir: cwd } = saved();
  for (const [file, text] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(cwd, file)), { recursive: true });
    fs.writeFileSync(path.join(cwd, file), text);
  }
  expect(await runSslr(['pull', '--init', ...args], { cwd })).toMatchObject({ code: 0 });
  const file = path.join(cwd, name);
  expect(parse(fs.readFileSync(file, 'utf8')).exclude).toEqual(exclude);
  expect(await loadPullConfig({ file }, { source: 'dbname=a' })).toMatchObject({
    warnings: [],
    exclude: exclude ?? [],
  });
  expect((await runSslr(['pull', '--init', ...args], { cwd })).stderr).toContain('exists already');
});

test('--init knows Heroku and takes one name, and -v prints the version', async () => {
  const { dir: cwd } = saved();
  await mustRun('git', ['init', '--quiet'], { cwd });
  await mustRun('git', ['remote', 'add', 'heroku', 'https://git.heroku.com/shop.git'], { cwd });
  expect(await runSslr(['pull', '--init', 'a', 'b'], { cwd })).toMatchObject({ code: 2 });
  await runSslr(['pull', '--init'], { cwd });
  expect(fs.readFileSync(path.join(cwd, '.pgsync.yml'), 'utf8')).toContain('$(heroku config:get DATABASE_URL)');
  expect(await runSslr(['pull', '-v'], { cwd })).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^\d+\.\d+\.\d+\n$/),
  });
});

test('a table that shares no column gets a warning, and keeps its rows', async () => {
  const db = await fixture({
    source: 'create table a as select 1 as x; create table b as select 1 as x',
    target: 'create table a as select 2 as y; create table b (x int)',
  });
  for (const args of [['-j', '0'], ['a']])
    expect((await db.exits(0, ['pull', ...args])).stderr).toMatch(/public\.a.*none of the source's columns/);
  expect(await db.target.column('table a')).toEqual([2]);
  await db.expectEqual('b');
});

const POSTS = `create table posts (id int primary key, title text unique, updated_at date);
  create table notes (id int primary key, post int references posts on delete cascade);`;
const TRIGGERS = `
  create function touch() returns trigger language plpgsql as $$
    begin if tg_op = 'UPDATE' then new.updated_at = current_date; end if; return new; end $$;
  create function forbid() returns trigger language plpgsql as $$ begin raise 'forbidden'; end $$;`;

async function withTrigger(trigger, owner = 'target') {
  const db = await fixture({
    source: `${POSTS} insert into posts values (1, 'b', '2001-01-01'), (2, 'a', '2002-01-01'), (4, 'd', null); insert into notes values (1, 1)`,
  });
  await db[owner]
    .sql(`${POSTS} ${TRIGGERS} insert into posts values (1, 'a'), (2, 'b'), (3, 'c'); insert into notes values (1, 1);
    ${trigger}; grant all on posts, notes to ${db.target.login.user}`);
  return db;
}

test.for([
  ['create trigger t before update on posts for each row execute function touch()'],
  ['create trigger t before update on posts for each row execute function touch()', 'targetAdmin'],
  ['create trigger t before insert or update on posts for each row execute function touch()'],
  ['create trigger t before update or delete on posts for each row execute function forbid()'],
  ['create trigger t after update on posts for each row execute function forbid()', 'targetAdmin'],
  ['create trigger t after update on posts execute function forbid()'],
  ['create rule t as on update to posts do instead nothing'],
])("a pull gives the source's values despite %s (%s)", async ([trigger, owner]) => {
  const db = await withTrigger(trigger, owner);
  await db.exits(0, ['pull']);
  await db.expectAllEqual(['posts', 'notes']);
  expect(await db.target.count(`pg_trigger where tgenabled = 'D'`)).toBe(0);
});

test('rows that are merged keep their values too, and a trigger that must fire is named', async () => {
  const db = await withTrigger('create trigger t before update on posts for each row execute function touch()');
  await db.exits(0, ['pull', 'posts', 'where id < 3']);
  await db.expectEqual('(select * from posts where id < 3) p');
  const mixed = await withTrigger(
    'create trigger t before insert or update on posts for each row execute function touch()',
  );
  await mixed.target.sql(`update posts set title = title || 'x'`);
  expect((await mixed.exits(0, ['pull', 'posts'])).stderr).toMatch(/trigger t fires.*--disable-user-triggers/);
});

test.for(['', 'on delete restrict', 'on delete set null'])(
  '--cascade removes the rows that refer to removed ones (%s)',
  async (action) => {
    const tables = `create table users (id int primary key); create table logins (id int primary key, who int references users ${action});`;
    const db = await fixture({
      source: `${tables} insert into users values (1)`,
      target: `${tables} create table local (id int primary key, login int references logins, parent int references local);
      insert into users values (1), (2); insert into logins values (1, 1), (2, 2); insert into local values (1, 1, null), (2, 2, null), (3, 1, 2)`,
      config: { exclude: ['logins'] },
    });
    expect((await db.exits(3, ['pull'])).stderr).toContain('--cascade');
    expect(await db.target.count('users')).toBe(2);
    expect((await db.exits(0, ['pull', '--cascade'])).stderr).toMatch(/local: Removing 2 of its rows/);
    for (const table of ['users', 'logins', 'local'])
      expect(await db.target.column(`select id from ${table}`)).toEqual([1]);
  },
);

test('--schema-first leaves a generated column to the target, and with --all-schemas brings views and functions', async (context) => {
  const db = await move(context, {
    source: `
      create schema app; create type app.mood as enum ('ok');
      create table people (id int primary key, last_name text, mood app.mood, full_name text generated always as ('Dr ' || last_name) stored);
      insert into people values (1, 'RAW', 'ok'); create table secrets (id serial); create view leaks as table secrets;
      create view app.names as select full_name from people; create view app.more as table app.names;
      create function app.first() returns people language sql as 'table public.people limit 1';`,
    config: { dataRules: { last_name: { value: 'Who' } }, exclude: ['secrets'] },
  });
  await db.exits(0, ['pull', 'people', '--schema-first']);
  expect(await db.target.column('select full_name from people')).toEqual(['Dr Who']);

  await db.target.sql(`create table secrets (mine int); insert into secrets values (7)`);
  for (const mood of ['fine', 'glad']) {
    await db.source.sql(`alter type app.mood add value '${mood}'`);
    await db.source.sql(`update people set mood = '${mood}'`);
    const { stderr } = await db.exits(0, ['pull', '--schema-first', '--all-schemas']);
    expect(stderr).toContain('Left out the view leaks');
    expect(await db.target.column('table app.more')).toEqual(['Dr Who']);
    expect(await db.target.value('select (app.first()).mood')).toBe(mood);
  }
  expect(await db.target.column('table secrets')).toEqual([7]);
});

test("a .pgsync.yml takes sslr's settings in snake case, and they hold beside an sslr.json", async () => {
  const tables = `create table users (id int primary key, email text, card text, team int); create table teams (id int primary key);
    create table posts (id int primary key, author int references users);`;
  const db = await fixture({
    source: `${tables} insert into users values (1, 'RAW', 'RAW12', 1), (2, 'RAW', 'RAW34', 2); insert into teams values (1), (2);
      insert into posts values (1, 1), (2, 2); alter table posts enable row level security; create policy everyone on posts using (true)`,
    target: tables,
  });
  const rules = 'data_rules:\n  email: fake_email\n  card: { partial: { keep_end: 2 } }\n';
  withYaml(db, `${rules}maskSecret: s`);
  const { stderr } = await db.exits(3, ['pull']);
  for (const name of ['Did you mean "mask_secret"', 'is written mask_secret', 'is written allow_row_security'])
    expect(stderr).toContain(name);

  const subset = `follow_foreign_keys: yes\nfiltered_tables: { users: { where: id = 1 } }
table_options: { teams: { only_referenced: yes } }\nreferences: [{ from: users.team, to: teams.id }]\n`;
  const expectCopy = async () => {
    await db.exits(0, ['pull']);
    expect(await db.target.sql('table users')).toEqual([
      { id: 1, email: expect.stringContaining('@example.org'), card: '***12', team: 1 },
    ]);
    for (const table of ['teams', 'posts']) expect(await db.target.column(`select id from ${table}`)).toEqual([1]);
    return db.target.value('select email from users');
  };
  withYaml(db, `${rules}${subset}mask_secret: $(echo 12)\nallow_row_security: true`);
  const email = await expectCopy();
  withYaml(db, `${rules}${subset}mask_secret: "12"`);
  db.configure({ allowRowSecurity: true });
  expect(await expectCopy()).toBe(email);
});

test('values that were written for pgsync mean what they meant there, and an unused group stops nothing', async () => {
  const table = 'create table t (id int primary key, v text);';
  const db = await fixture({
    source: `${table} insert into t values (1, 'v1'), (2, 'v2'), (3, 'it''s'), (4, 'a,b')`,
    target: table,
  });
  withYaml(
    db,
    `groups:\n  one: { t: "where v = {1}" }\n  some: { t: "where v in ({1})" }\n  ids: { t: "where id in ( {id} )" }\n  odd: { t: "where id = {other}" }`,
  );
  const pulled = async (name) => {
    await db.exits(0, ['pull', name, '--truncate']);
    return db.target.column('select id from t order by id');
  };
  expect(await pulled(`one:"'v2'"`)).toEqual([2]);
  expect(await pulled(`one:'it''s'`)).toEqual([3]);
  expect(await pulled(`some:"'v1', 'a,b'"`)).toEqual([1, 4]);
  expect(await pulled(`some:"a,b"`)).toEqual([4]);
  expect(await pulled(`ids:"1,3"`)).toEqual([1, 3]);
  expect((await db.exits(2, ['pull', `one:"'v1','v2'"`])).stderr).toContain('is a list');
  expect((await db.exits(2, ['pull', 'odd:1'])).stderr).toContain('{other}');
});
