// No slip in a config, no rename on the source and no error message lets a hidden value out.
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { fixture, tablesOf } from '../support/index.js';
import { expectNothingRaw } from './support.js';

const USERS = 'create table users (id int primary key, email text, zip text);';
const FILLED = `${USERS} insert into users select n, 'RAW' || n % 3, 'zip' from generate_series(1, 50) n;`;
const MASKED = { dataRules: { 'users.email': 'unique_email' }, resyncOnSchemaChange: true };

const rawStatistics = (db) =>
  db.target.count(`pg_stats where schemaname = 'public' and concat(most_common_vals, histogram_bounds) like '%RAW%'`);

const RENAMES = {
  'is renamed': ['alter table users rename email to email_address', 'email_address'],
  'is renamed beyond recognition': ['alter table users rename email to contact', 'contact'],
  'gives its name to a new column': ['alter table users rename email to old; alter table users add email text', 'old'],
  'trades names with another': [
    'alter table users rename email to x; alter table users rename zip to email; alter table users rename x to zip',
    'zip',
  ],
  'is copied and dropped': [
    'alter table users add login text; update users set login = email; alter table users drop email',
    'login',
  ],
};

test.each(Object.keys(RENAMES))('a masked column that %s stops its table until it has a rule', async (name) => {
  const [change, column] = RENAMES[name];
  const db = await fixture({ source: FILLED, config: MASKED });
  await db.sync();
  await db.source.sql(change);
  expect((await db.failures())['public.users']).toMatch(new RegExp(`${column} may be the hidden column email`));
  // A state from before the columns' numbers were recorded.
  await db.target.sql(`delete from __sslr_state where table_name = 'sslr hidden values'`);
  for (let run = 0; run < 2; run++) expect((await db.failures())['public.users']).toContain(column);
  await expectNothingRaw(db);

  db.configure({ dataRules: { ...MASKED.dataRules, [column]: 'untouched', zip: 'untouched' } });
  await db.sync();
  await db.expectEqual('users', { columns: ['id', column] });
});

test.each([
  [
    'two columns trade names',
    'alter table users rename email to x; alter table users rename zip to email; alter table users rename x to zip',
    'users.zip',
  ],
  [
    'it takes the name of a dropped column',
    'alter table users drop zip; alter table users rename email to zip',
    'users.zip',
  ],
  [
    'two tables trade names',
    'alter table users rename to x; alter table staff rename to users; alter table x rename to staff',
    'staff.email',
  ],
])('an older `untouched` does not release a masked column when %s', async (_, change, key) => {
  const dataRules = { ...MASKED.dataRules, 'users.zip': 'untouched', 'staff.email': 'untouched' };
  const db = await fixture({
    source: `${FILLED} create table staff (like users including all)`,
    config: { ...MASKED, dataRules },
  });
  const [table, column] = key.split('.');
  await db.sync();
  await db.source.sql(change);
  for (let run = 0; run < 2; run++)
    expect((await db.failures())[`public.${table}`]).toContain(`${column} was the hidden column email`);
  await expectNothingRaw(db);

  db.configure({ dataRules: { ...dataRules, [key]: 'null' } });
  await db.sync();
  await expectNothingRaw(db);
  db.configure({ dataRules });
  await db.sync();
  await db.expectEqual(table, { columns: ['id', column] });
});

test('a rule that answers a rename holds, though its table was stopped for another reason at first', async () => {
  const db = await fixture({ source: FILLED, config: MASKED });
  await db.sync();
  await db.source.sql('alter table users rename email to contact');
  db.configure({ dataRules: { 'users.contact': 'untouched' }, strictRules: true });
  expect((await db.failures())['public.users']).toContain('strictRules');
  db.configure({ strictRules: false });
  await db.sync();
  await db.expectEqual('users', { columns: ['id', 'contact'] });
});

test('a rule that lets a namesake in another table through does not release a renamed column', async () => {
  const db = await fixture({
    source: `${FILLED} create table other (contact text)`,
    config: { ...MASKED, dataRules: { ...MASKED.dataRules, contact: 'untouched' } },
  });
  await db.sync();
  await db.source.sql('alter table users rename email to contact');
  expect(Object.keys(await db.failures())).toEqual(['public.users']);
  await expectNothingRaw(db);
});

test.each([
  'create table people as select *, 1 as more from users; drop table users',
  'alter table users rename to x; alter table everyone rename to users; alter table x rename to everyone',
  `alter table users add code text; update users set code = 'RAW' || pin; alter table users drop pin`,
])('nothing hidden arrives after %s', async (change) => {
  const db = await fixture({
    source: `${FILLED} alter table users add pin int; create table everyone as select id, email, 'RAW' as zip, pin from users`,
    config: { ...MASKED, dataRules: { ...MASKED.dataRules, pin: 'null' }, exclude: ['everyone'] },
  });
  await db.sync();
  await db.source.sql(change);
  await db.failures();
  await expectNothingRaw(db);
});

test('a name is no slip when what it matched is dropped, and its neighbour was being copied already', async () => {
  const db = await fixture({
    source: `create table users (id int primary key, phone text); create table devices (phone_model text);
      create table orders_bk (); create table orders_uk ()`,
    config: { dataRules: { phone: 'null' }, exclude: ['orders_bk'], resyncOnSchemaChange: true },
  });
  await db.sync();
  await db.source.sql('alter table users drop phone; drop table orders_bk');
  for (let run = 0; run < 2; run++) expect((await db.exits(0, [])).stderr.match(/warn.*matches no/g)).toHaveLength(2);
});

test('a new rule is followed on a target that withholds pg_stats', async () => {
  const db = await fixture({ source: FILLED });
  await db.targetAdmin.sql('revoke select on pg_stats from public');
  await db.sync();
  db.configure(MASKED);
  await db.sync();
  await expectNothingRaw(db);
});

test('a rule that is removed stops its table, and an unrelated column does not', async () => {
  const db = await fixture({ source: FILLED, config: MASKED });
  await db.sync();
  db.configure({ dataRules: undefined });
  expect((await db.failures())['public.users']).toMatch(/email was masked.*untouched/);
  await db.source.sql('alter table users drop email, add age int');
  await db.sync();
  await db.expectEqual('users');
});

test.each([
  ['masked', MASKED],
  ['left out', { tableOptions: { users: { omitColumns: ['email'] } } }],
  ['filtered', { filteredTables: { users: { where: `email not like 'RAW%'` } } }],
  ['excluded', { exclude: ['users'] }],
  ['excluded by a glob', { exclude: ['us*'] }],
  ['masked, under a wildcard that lets the rest through', { dataRules: { ...MASKED.dataRules, '*': 'untouched' } }],
])('a table that is renamed does not bring what was %s', async (_, config) => {
  const db = await fixture({ source: `${FILLED} create table other (id int)`, config });
  await db.sync();
  await db.source.sql(`alter table users rename to customers; ${USERS}`);
  for (let run = 0; run < 2; run++) expect((await db.failures())['public.customers']).toContain('users');
  await expectNothingRaw(db);
});

test.each([
  [{ dataRules: { 'user.email': 'null' } }, /user\.email.*public\.users\.email/],
  [{ dataRules: { 'user.email': 'null', '*': 'untouched' } }, /user\.email/],
  [{ dataRules: { 'public.email': 'null' } }, /public\.users\.email/],
  [{ dataRules: { users_email: 'null' } }, /public\.users\.email/],
  [{ dataRules: { emial: 'null' } }, /emial/],
  [{ dataRules: { '*_mial': 'null' } }, /work_mail/],
  [{ dataRules: { 'public.leads.phone': 'null' } }, /sales\.leads\.phone/],
  [{ exclude: ['employes'] }, /employes.*public\.employees/],
  [{ exclude: ['ｕｓｅｒｓ'] }, /public\.users/],
  [{ exclude: ['leads'] }, /leads.*sales\.leads/],
  [{ exclude: ['sale.*'] }, /sales\.leads/],
  [{ filteredTables: { user: { where: 'false' } } }, /filteredTables.*public\.users/],
])('nothing is copied under the slip %j', async (config, named) => {
  const db = await fixture({
    source: `${FILLED} create table employees (id int, work_mail text); create schema sales; create table sales.leads (phone text)`,
    config: { tables: ['*.*'], ...config },
  });
  expect((await db.exits(3, [])).stderr).toMatch(named);
  expect((await db.exits(4, ['check'])).stdout).toMatch(named);
  expect(await tablesOf(db.target)).toEqual([]);
});

test('a rule or an exclude that is near nothing copied gets a warning', async () => {
  const db = await fixture({
    source: `${FILLED} create table logs_2025 (name text, email_sent bool); create table legal_hold ()`,
    config: {
      dataRules: { 'admins.email': 'null', last_name: 'null', ip: 'null', 'logs_2025.email': 'null' },
      exclude: ['logs_2024', 'users_old', 'tmp_*', '*_old', 'users_*', 'staging.users'],
    },
  });
  expect((await db.exits(0, [])).stderr.match(/warn.*matches no/g)).toHaveLength(10);
});

test.each([
  ['data_rules:\n  zip: random_letter\nemail: unique_email', /email: looks like a rule/],
  ['data_rules:\nusers.email:', /looks like a rule/],
  ['masks:\n  email: unique_email', /looks like a rule/],
  ['data_rules:\n  email: unique_email\ndata_rules:\n  zip: random_letter', /data_rules: is given twice/],
  ['groups:\n  data_rules:\n    email: null', /as if it were a group/],
  ['omitColumns: [email]', /Only sslr.json has/],
  ['exlude:\n  - users', /Did you mean exclude/],
  ['exclude:\n  - user', /user in "exclude"/],
  ['data_rules:\n  user.email: unique_email', /user\.email/],
])('nothing is pulled under %j', async (yaml, named) => {
  const db = await fixture({ source: FILLED, target: USERS });
  const file = db.write('rules.yml', `from: ${db.sourceUrl}\nto: ${db.targetUrl}\n${yaml}\n`);
  const run = await db.run(['pull', '--config', file]);
  expect(run.stderr).toMatch(named);
  expect(run.code).not.toBe(0);
  expect(await db.target.count('users')).toBe(0);
});

test('a hiding setting that is given twice in JSON is a fault', async () => {
  const db = await fixture({ source: FILLED });
  const start = JSON.stringify(db.config).slice(0, -1);
  db.write('sslr.json', `${start}, "dataRules": { "email": "null" }, "dataRules": { "zip": "null" } }`);
  expect((await db.exits(1, [])).stderr).toContain('dataRules: is given twice');
  db.write(
    'sslr.json',
    `${start}, "tableOptions": { "users": { "omitColumns": ["email"] }, "users": { "key": ["id"] } } }`,
  );
  expect((await db.exits(1, [])).stderr).toContain('users: is given twice');
  db.write(
    'sslr.json',
    `${start}, "filteredTables": { "users": { "where": "false" } }, "filteredTables": { "users": {} } }`,
  );
  expect((await db.exits(1, [])).stderr).toContain('users: is given twice');
  expect(await tablesOf(db.target)).toEqual([]);
});

test('the rules of .pgsync.yml hold beside an sslr.json, and init takes them over', async () => {
  const tables = `${USERS} create table secrets (v text);`;
  const db = await fixture({ source: `${FILLED} create table secrets as select 'RAW' as v`, target: tables });
  db.configure({ dataRules: { 'users.*': 'untouched' } });
  db.write('.pgsync.yml', 'from: $(exit 1)\nexclude: [secrets]\ndata_rules:\n  email: unique_email\n');
  expect((await db.exits(0, ['pull'])).stderr).toContain('.pgsync.yml');
  await expectNothingRaw(db);

  fs.rmSync(path.join(db.dir, 'sslr.json'));
  const env = { SOURCE_DB_URL: db.sourceUrl, TARGET_DB_URL: db.targetUrl };
  await db.exits(0, ['init'], { env });
  await db.target.sql('truncate users');
  expect((await db.exits(0, ['pull'], { env })).stderr).not.toContain('warn');
  expect(await db.target.count('users')).toBe(50);
  await expectNothingRaw(db);
  await db.exits(0, ['sync', '--adopt'], { env });
  expect(await db.target.count('users')).toBe(50);
  await expectNothingRaw(db);
});

test.each([
  [{ tableOptions: { users: { omitColumns: ['email'] } } }, /contact derives from public.users.email/],
  [{ tableOptions: { users: { columns: ['id'] } } }, /contact derives from public.users.email/],
  [{ filteredTables: { users: { where: 'id < 0' } } }, /rows of public.users that a filter/],
  [{ exclude: ['users'] }, /rows of public.users that "exclude"/],
])('a view that shows what %j leaves out gets a warning, and is refused under strictRules', async (config, named) => {
  const db = await fixture({
    source: `${FILLED} create schema inner_views; create view inner_views.v as table users;
      create view contacts as select email as contact from inner_views.v`,
    config: { ...config, strictRules: true, dataRules: { '*': 'untouched' } },
  });
  expect((await db.failures())['public.contacts']).toMatch(named);
  await expectNothingRaw(db);
  db.configure({ strictRules: undefined, dataRules: undefined });
  expect((await db.exits(0, ['check'])).stdout).toMatch(named);
  expect((await db.exits(0, [])).stderr).toMatch(named);
});

test.each([
  'id in (select email::int from users)',
  'id = (select 1 from users where email::regclass is null limit 1)',
  'id = shout()',
])("another table's filter, %s, quotes no masked value", async (where) => {
  const db = await fixture({
    source: `${FILLED} create table orders as select 1 as id;
      create function shout() returns int language plpgsql stable as
        $$ begin raise '%', (select min(email) from users) using errcode = '42501', hint = 'RAW'; end $$`,
    config: { ...MASKED, filteredTables: { orders: { where } } },
  });
  for (const [code, command] of [
    [3, 'sync'],
    [4, 'check'],
    [0, 'status'],
  ]) {
    const run = await db.exits(code, [command], { env: { LOG_LEVEL: 'debug' } });
    expect(run.stdout + run.stderr).toContain('SQLSTATE');
    expect(run.stdout + run.stderr).not.toMatch(/raw\d|RAW/);
  }
});

test.each([
  ['a sync', 'select', ['sync']],
  ['a sync that leaves it empty', 'truncate users', ['sync']],
  ['a pull', 'select', ['pull']],
])("after %s under a new rule, the target's statistics hold no raw value", async (_, change, args) => {
  const db = await fixture({ source: FILLED });
  await db.sync();
  await db.target.sql('analyze users');
  expect(await rawStatistics(db)).toBe(1);
  await db.source.sql(change);
  db.configure(MASKED);
  await db.exits(0, args);
  expect(await rawStatistics(db)).toBe(0);
});

test('rows that keep a raw value through an update-only takeover are reported until they are removed', async () => {
  const db = await fixture({
    source: `${FILLED} delete from users where id > 40`,
    target: `${FILLED} analyze users; alter table users set (autovacuum_enabled = off)`,
    config: { ...MASKED, syncDeletes: false, adopt: true },
  });
  for (let run = 0; run < 2; run++) expect((await db.exits(0, [])).stderr).toMatch(/warn.*keep their values/);
  expect(await rawStatistics(db)).toBe(0);
  await db.sync('--deletes-only');
  expect((await db.exits(0, [])).stderr).not.toContain('warn');
  await expectNothingRaw(db);
  expect(await rawStatistics(db)).toBe(0);
});

test("a column of the user's own table that is left out after it was copied gets a warning", async () => {
  const db = await fixture({ source: FILLED, target: USERS, config: { manageSchema: false } });
  await db.sync();
  db.configure({ tableOptions: { users: { omitColumns: ['email'] } } });
  expect((await db.exits(0, [])).stderr).toMatch(/warn.*keeps the values.*email/);
});

test.each([
  [{ tables: ['*'], exclude: ['secret'] }, 'public.users'],
  [{ tables: ['users', 'secret'], tableOptions: { users: { omitColumns: ['email'] } } }, 'public.secret'],
  [{ tables: ['secret'], filteredTables: { users: { where: 'false' } } }, 'public.secret'],
])('a partition and its table do not bring what %j leaves out of the other in silence', async (config, table) => {
  const db = await fixture({
    source: `create table users (id int primary key, email text) partition by list (id);
      create table secret partition of users default; insert into users values (1, 'RAW')`,
    config: { ...config, strictRules: true, dataRules: { '*': 'untouched' } },
  });
  expect(Object.keys(await db.failures())).toEqual([table]);
  await expectNothingRaw(db);
  db.configure({ strictRules: undefined, dataRules: undefined });
  expect((await db.exits(0, [])).stderr).toMatch(/warn.*(leaves|is left) out/);
});

test('a partition that is detached, and a view of a column that is renamed, stay hidden', async () => {
  const db = await fixture({
    source: `create table users (id int primary key, email text) partition by list (id);
      create table part partition of users default; insert into users values (1, 'RAW');
      create schema apart; create table apart.staff as select 'RAW' as phone; create view phones as select phone as nr from apart.staff`,
    config: { dataRules: { 'users.email': 'null', 'staff.phone': 'null' } },
  });
  expect(Object.keys(await db.failures())).toEqual(['public.phones']);
  await db.source.sql('alter table users detach partition part; alter table apart.staff rename phone to contact');
  for (let run = 0; run < 2; run++)
    expect(Object.keys(await db.failures()).sort()).toEqual(['public.part', 'public.phones']);
  await expectNothingRaw(db);
});

test('a table that is loaded under a provisional name is copied once it has its own', async () => {
  const db = await fixture({
    source: `${USERS} create table tmp_sales as select 1 as n`,
    config: { exclude: ['tmp_*'] },
  });
  await db.sync();
  await db.source.sql('alter table tmp_sales rename to sales');
  await db.sync();
  await db.expectEqual('sales');
});

test('an heir that has a column which its parent leaves out gets a warning', async () => {
  const db = await fixture({
    source: `${USERS} create table admins () inherits (users)`,
    config: { tableOptions: { users: { omitColumns: ['email'] } } },
  });
  expect((await db.exits(0, [])).stderr).toMatch(/warn.*admins.*email.*left out/);
});

const PARTITIONED = `create table o (id int primary key, who text) partition by range (id);
  create table o1 partition of o for values from (0) to (10) partition by range (id);
  create table o11 partition of o1 for values from (0) to (10);
  create table o2 partition of o for values from (10) to (20);`;

test('a foreign key that only a partition has does not let a masked value through its table or a view', async () => {
  const db = await fixture({
    source: `${USERS} ${PARTITIONED} create view seen as select * from o;
      create unique index on users (email); alter table o11 add foreign key (who) references users (email);
      insert into users values (1, 'RAW'); insert into o values (1, 'RAW')`,
    config: MASKED,
  });
  const refusal = expect.stringContaining('who derives from the masked column users.email');
  expect(await db.failures()).toEqual({ 'public.o': refusal, 'public.seen': refusal });
  await expectNothingRaw(db);
});

test("a child's own foreign key counts only where the parent is read with its children", async () => {
  const db = await fixture({
    source: `${USERS} create unique index on users (email); create table parent (who text);
      create table child (foreign key (who) references users (email)) inherits (parent);
      insert into users values (1, 'RAW'); insert into child values ('RAW')`,
    config: { ...MASKED, tables: ['users', 'parent'] },
  });
  await db.sync();
  db.configure({ tableOptions: { parent: { withChildren: true } } });
  expect(await db.failures()).toEqual({ 'public.parent': expect.stringContaining('who derives from') });
  await expectNothingRaw(db);
});

test("one partition's `untouched` does not lift the mask of another", async () => {
  const db = await fixture({
    source: `${PARTITIONED} insert into o values (1, 'open'), (11, 'RAW')`,
    config: { dataRules: { 'o1.who': 'untouched', 'o2.who': 'null' } },
  });
  expect((await db.sync()).inserted).toBe(2);
  await expectNothingRaw(db);
});
