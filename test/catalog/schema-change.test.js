import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, versionsOf } from '../support/index.js';

const indexesOf = (session) => session.column(`select indexdef from pg_indexes where tablename = 't'`);

test("an added column is refused by name, or followed with the target's views, grants and indexes kept", async () => {
  const db = await fixture({ source: numbered('t') });
  await db.sync();
  await db.target.sql(
    'create view report as select id, v from t; grant select on t to public; create index mine on t (v)',
  );
  await db.source.sql('alter table t add tier int not null default 7');
  const before = await versionsOf(db.target, 't');
  expect((await db.failures())['public.t']).toMatch(/tier.*resyncOnSchemaChange/s);
  expect(await versionsOf(db.target, 't')).toEqual(before);

  db.configure({ resyncOnSchemaChange: true });
  await db.sync();
  await db.expectEqual('t');
  expect(await db.target.count('report')).toBe(10);
  expect(await db.target.value(`select has_table_privilege('public', 't', 'select')`)).toBe(true);
  expect(await db.target.exists('mine')).toBe(true);
  expect(await db.sync()).toEqual(NOTHING);
});

const CHANGES = {
  dropped: ['drop v', /\bv\b/],
  renamed: ['rename v to label', /label/],
  relaxed: ['alter n drop not null', /\bn\b/],
  widened: ['alter n type bigint', /bigint/],
  converted: ['alter v type int using length(v)', /\bv\b/],
  narrowed: ['alter v type varchar(3) using left(v, 3)', /\bv\b/],
  key_retyped: [`alter id type uuid using md5(id::text)::uuid`, /uuid/],
  key_moved: ['drop constraint key_moved_pkey, add primary key (n, v)', /key/],
  key_added: ['drop constraint key_added_pkey, add uid serial primary key', /uid/],
  key_dropped: ['drop constraint key_dropped_pkey', /key/],
};

test('dropped, renamed and retyped columns and a changed key are refused, or followed in place', async () => {
  const tables = Object.keys(CHANGES);
  const db = await fixture({
    source: tables.map((table) => `${numbered(table)} alter table ${table} add n int not null default 1;`).join(''),
  });
  await db.sync();
  const oids = `select oid from pg_class where relname in ('${tables.join(`', '`)}') order by relname`;
  const before = await db.target.column(oids);
  for (const table of tables) await db.source.sql(`alter table ${table} ${CHANGES[table][0]}`);
  await db.source.sql('update key_moved set id = 1; insert into key_dropped select * from key_dropped');
  expect(await db.failures()).toEqual(
    Object.fromEntries(tables.map((table) => [`public.${table}`, expect.stringMatching(CHANGES[table][1])])),
  );

  db.configure({ resyncOnSchemaChange: true });
  await db.sync();
  await db.expectAllEqual(tables);
  expect(await db.target.column(oids)).toEqual(before);
  const columns = `select table_name, column_name, data_type, character_maximum_length, is_nullable
    from information_schema.columns where table_schema = 'public' and table_name !~ '^__' order by 1, 2`;
  expect(await db.target.sql(columns)).toEqual(await db.source.sql(columns));

  for (const table of tables)
    await db.source.sql(`update ${table} set n = 2; delete from ${table} where id::text < '4'`);
  await db.sync();
  await db.expectAllEqual(tables);
});

test('an index that the source dropped to retype its column goes on the target too', async () => {
  const db = await fixture({
    source: `${numbered('t')} create index prefixes on t (v text_pattern_ops)`,
    config: { resyncOnSchemaChange: true },
  });
  await db.sync();
  await db.source.sql(
    'drop index prefixes; alter table t alter v type int using length(v); create index prefixes on t (v)',
  );
  await db.sync();
  await db.expectEqual('t');
  expect(await indexesOf(db.target)).toContain('CREATE INDEX prefixes ON public.t USING btree (v)');
});

test('a view on the changed column is named, and nothing cascades', async () => {
  const db = await fixture({ source: numbered('t'), config: { resyncOnSchemaChange: true } });
  await db.sync();
  await db.target.sql('create view report as select v from t');
  await db.source.sql('alter table t drop v');
  expect(await db.failures()).toEqual({ 'public.t': expect.stringContaining('report') });
  expect(await db.target.count('report where v is not null')).toBe(10);

  await db.target.sql('drop view report');
  await db.sync();
  await db.expectEqual('t');
});

test('a new index follows unasked, once', async () => {
  const db = await fixture({ source: numbered('t') });
  await db.sync();
  await db.source.sql('create unique index by_v on t (v desc)');
  expect(await db.sync()).toEqual(NOTHING);
  expect(await indexesOf(db.target)).toContain('CREATE INDEX by_v ON public.t USING btree (v DESC)');
  await db.sync();
  expect(await indexesOf(db.target)).toHaveLength(2);
});

test('a column that was dropped or retyped on the target is noticed', async () => {
  const db = await fixture({ source: numbered('dropped') + numbered('retyped') + numbered('readded') });
  await db.sync();
  await db.target.sql(`
    alter table dropped drop v; alter table retyped alter v type varchar(3) using left(v, 3);
    alter table readded drop v, add v text`);
  expect(Object.keys(await db.failures())).toEqual(expect.arrayContaining(['public.dropped', 'public.retyped']));
  db.configure({ resyncOnSchemaChange: true });
  await db.sync();
  await db.expectAllEqual(['dropped', 'retyped', 'readded']);
});
