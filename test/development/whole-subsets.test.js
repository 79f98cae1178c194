import { expect, test } from 'vitest';
import { fixture, NOTHING, tablesOf } from '../support/index.js';

const ids = (db, table) => db.target.column(`select id::int from ${table} order by id`);
const copyOf = async (db, ...tables) => {
  const found = {};
  for (const table of tables) found[table] = await ids(db, table);
  return found;
};

test('a sample is steady, nested in a larger one, and follows writes by xmin', async () => {
  const db = await fixture({
    source: `
      create table a as select n as id, n % 2 as odd from generate_series(1, 5000) n; alter table a add primary key (id);
      create table b (id int primary key, a int references a); insert into b select id, id from a;
      create table loose as select n as id, 'x' as v from generate_series(1, 5000) n`,
    config: { followForeignKeys: true, filteredTables: { a: { sample: 10 }, loose: { sample: 2.5 } } },
  });
  await db.sync();
  const tenth = await ids(db, 'a');
  expect(Math.abs(tenth.length - 500)).toBeLessThan(70);
  expect(Math.abs((await db.target.count('loose')) - 125)).toBeLessThan(35);
  // Users' copies hold these rows, so no release may choose others.
  expect(tenth.slice(0, 5)).toEqual([23, 44, 52, 54, 55]);
  expect(await ids(db, 'b')).toEqual(tenth);
  expect(await db.sync('b')).toEqual(NOTHING);
  await db.source.sql('update a set odd = odd + 2');
  expect(await db.sync()).toEqual({ ...NOTHING, updated: tenth.length });
  await db.exits(0, ['verify']);

  db.configure({ filteredTables: { a: { sample: 20, where: 'odd = 3' } } });
  expect((await db.failures())['public.a']).toContain('resyncOnSchemaChange');
  db.configure({ resyncOnSchemaChange: true });
  await db.sync();
  expect(await ids(db, 'a')).toEqual(expect.arrayContaining(tenth.filter((id) => id % 2 === 1)));
  expect(await db.target.count('a where odd <> 3')).toBe(0);
});

test.for([
  'random() < 0.1',
  'id in (select id from parent tablesample bernoulli (10))',
  'id in (table lucky)',
  'toss()',
])('the filter %s is refused where another table follows it', async (where) => {
  const db = await fixture({
    source: `create table parent (id int primary key); create table child (id int primary key, parent int references parent);
      create view lucky as select id from parent order by random() limit 1;
      create function toss() returns bool language plpgsql as 'begin return random() < 0.5; end'`,
    config: { tables: ['parent', 'child'], followForeignKeys: true, filteredTables: { parent: { where } } },
  });
  expect((await db.exits(3, ['sync'])).stderr).toMatch(/by chance.*"sample"/);
  expect(await tablesOf(db.target)).toEqual([]);
  db.configure({ filteredTables: { child: { where } } });
  await db.sync();
});

const SHOP = `
  create table staff (id int primary key, boss int references staff, team int);
  create table teams (id int primary key, lead int references staff); alter table staff add foreign key (team) references teams;
  create table makers (id int primary key);
  create table products (id bigint primary key, maker int references makers);
  create table orders (id int primary key, keep bool, seller int references staff, product int references products)
    partition by range (id);
  create table orders1 partition of orders default;
  create table wishes (id int primary key, product bigint references products);`;
const ROWS = `
  insert into staff values (1, null), (2, 1), (3, 2), (4, 1), (5, null), (6, 6), (7, null);
  insert into teams values (1, 5), (2, 7); update staff set team = case id when 2 then 1 when 7 then 2 end;
  insert into makers values (1), (2), (3); insert into products values (1, 1), (2, 2), (3, 3), (4, null);
  insert into orders values (1, true, 3, 1), (2, false, 4, 2), (3, true, null, null); insert into wishes values (1, 3);`;
const ONLY_REFERENCED = {
  filteredTables: { orders: { where: 'keep' } },
  tableOptions: Object.fromEntries(
    ['staff', 'teams', 'makers', 'products'].map((name) => [name, { onlyReferenced: true }]),
  ),
};
const PARENTS = ['staff', 'teams', 'products', 'makers'];

test.for([
  ['sync', ''],
  ['sync', SHOP],
  ['pull', SHOP],
])('onlyReferenced keeps what copied rows need, through chains and circles, in a %s', async ([command, target]) => {
  const db = await fixture({
    source: SHOP + ROWS,
    target,
    config: { ...ONLY_REFERENCED, manageSchema: target === '' },
  });
  await db.exits(0, [command]);
  expect(await copyOf(db, ...PARENTS)).toEqual({ staff: [1, 2, 3, 5], teams: [1], products: [1, 3], makers: [1, 3] });
  await db.exits(0, [command, 'products']);
  expect(await ids(db, 'products')).toEqual([1, 3]);
  await db.exits(0, ['verify']);

  await db.source.sql('update orders set keep = not keep; delete from wishes');
  await db.exits(4, ['verify']);
  await db.exits(0, [command]);
  expect(await copyOf(db, ...PARENTS)).toEqual({ staff: [1, 4], teams: [], products: [2], makers: [2] });
});

test.for(['sync', 'pull'])(
  'an excluded table keeps no rows in a %s, and a table that nothing refers to gets a warning',
  async (command) => {
    const db = await fixture({
      source: SHOP + ROWS,
      target: SHOP,
      config: { ...ONLY_REFERENCED, manageSchema: false, exclude: ['wishes'] },
    });
    await db.exits(0, [command]);
    expect(await ids(db, 'products')).toEqual([1]);
    db.configure({ exclude: [], tableOptions: { wishes: { onlyReferenced: true } }, resyncOnSchemaChange: true });
    expect((await db.exits(0, [command])).stderr).toMatch(/wishes.*no other copied table refers/);
  },
);

const BLOG = `
  create table posts (id int primary key, keep bool); create table photos (id uuid primary key, n int);
  create table comments (id int primary key, kind text, subject text, reply_to int);
  create table pages (post int, no int, primary key (post, no)); create table marks (id int primary key, post int, page int);`;
const POSTS = `
  insert into posts values (1, true), (2, false); insert into photos select md5(n::text)::uuid, n from generate_series(1, 3) n;
  insert into comments values (1, 'Post', '1', null), (2, 'Post', '2', null), (3, 'Photo', md5('2')::uuid, 1), (4, 'Other', '2', null),
    (5, 'Photo', md5('3')::uuid, 2), (6, null, '2', null), (7, 'Post', '99', null);
  insert into pages values (1, 1), (2, 1); insert into marks values (1, 1, 1), (2, 2, 1), (3, 2, null);`;
const references = [
  { from: 'comments.subject', to: 'posts.id', where: "kind = 'Post' -- polymorphic" },
  { from: 'public.comments.subject', to: 'photos.id', where: "kind = 'Photo'" },
  { from: 'comments.reply_to', to: 'comments.id' },
  { from: 'pages.post', to: 'posts.id' },
  { from: ['marks.post', 'marks.page'], to: ['pages.post', 'pages.no'] },
];

test.for(['sync', 'pull'])(
  'references stand for undeclared, composite and polymorphic foreign keys in a %s',
  async (command) => {
    const db = await fixture({
      source: BLOG + POSTS,
      target: BLOG,
      config: {
        ...{ references, manageSchema: false, followForeignKeys: true },
        ...{ filteredTables: { posts: { where: 'keep' } }, tableOptions: { photos: { onlyReferenced: true } } },
      },
    });
    await db.exits(0, [command]);
    expect(await copyOf(db, 'comments', 'marks')).toEqual({ comments: [1, 3, 4, 6], marks: [1, 3] });
    expect(await db.target.column('select n from photos')).toEqual([2]);
    await db.exits(0, ['verify']);
  },
);

test('references serve --with-parents, guard masked values, and must name what exists', async () => {
  const db = await fixture({ source: BLOG + POSTS, target: BLOG, config: { references, manageSchema: false } });
  await db.exits(0, ['pull', 'comments', 'where id in (4, 5)', '--with-parents']);
  expect(await copyOf(db, 'comments', 'posts')).toEqual({ comments: [2, 4, 5], posts: [2] });
  expect(await db.target.column('select n from photos')).toEqual([3]);

  db.configure({ maskSecret: 's', dataRules: { 'photos.id': 'hash' } });
  expect((await db.exits(3, ['pull'])).stderr).toContain('subject derives from the masked column photos.id');
  db.configure({ dataRules: {}, references: [{ from: 'comments.subjet', to: 'posts.id' }] });
  expect((await db.exits(3, ['sync'])).stderr).toMatch(/comments\.subjet.*no such column.*"subject"/);
  db.configure({
    references: [
      { from: ['marks.post', 'marks.page'], to: 'pages.post' },
      { from: 'id', to: 'posts.id' },
    ],
  });
  expect((await db.exits(1, ['sync'])).stderr).toMatch(/2 columns in from.*table\.column/s);
});

test("a sample does not depend on the source's time zone, and a reference may not draw by chance", async () => {
  const db = await fixture({
    source: `create table t as select timestamptz '2020-01-01Z' + n * interval '1 hour' as at, n from generate_series(1, 500) n`,
    config: { filteredTables: { t: { sample: 20 } } },
  });
  await db.sync();
  await db.source.sql(`alter role ${db.reader.user} set timezone = 'Asia/Tokyo'`);
  expect(await db.sync()).toEqual(NOTHING);
  db.configure({ references: [{ from: 't.n', to: 't.n', where: 'random() < 0.5' }] });
  expect((await db.exits(3, ['sync'])).stderr).toMatch(/reference from t.n chooses rows by chance/);
});

test("a reference that holds a number as text is looked up in its parent's index", async () => {
  const db = await fixture({
    source: `create table a (id int primary key); create table b (id int primary key, a text);
      insert into a values (1), (2); insert into b values (1, '1'), (2, '2'), (3, 'none'), (4, '99999999999999999999')`,
    config: {
      followForeignKeys: true,
      filteredTables: { a: { where: 'id = 1' } },
      references: [{ from: 'b.a', to: 'a.id' }],
    },
  });
  const { stderr } = await db.exits(0, ['sync'], { env: { LOG_LEVEL: 'debug' } });
  expect(await ids(db, 'b')).toEqual([1]);
  expect(stderr).toContain('select "id" as sslr_k0');
});
