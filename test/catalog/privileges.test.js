import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered } from '../support/index.js';

test('row-level security fails the table and the target keeps its rows, until it is allowed', async () => {
  const db = await fixture({ source: numbered('t') });
  await db.sync();
  await db.source.sql('alter table t enable row level security; create policy few on t using (id <= 3)');
  expect((await db.failures())['public.t']).toMatch(/row.(level )?security.*allowRowSecurity/is);
  expect(await db.target.count('t')).toBe(10);

  db.configure({ allowRowSecurity: true });
  await db.sync();
  await db.expectEqual('t', { where: 'id <= 3' });
  await db.source.sql('alter policy few on t using (id > 2)');
  await db.sync();
  await db.expectEqual('t', { where: 'id > 2' });
});

test('a role that may read only some columns gets the GRANT named, or syncs those that are configured', async () => {
  const db = await fixture({ source: `${numbered('t')} alter table t add secret text` });
  await db.source.sql(`revoke select on t from ${db.reader.user}; grant select (id, v) on t to ${db.reader.user}`);
  expect((await db.failures())['public.t']).toMatch(/grant select/i);

  db.configure({ tableOptions: { t: { columns: ['id', 'v'] } } });
  await db.sync();
  await db.source.sql(`insert into t values (11); update t set v = 'x' where id = 1; delete from t where id = 2`);
  expect(await db.sync()).toEqual({ inserted: 1, updated: 1, deleted: 1 });
  await db.expectEqual('t', { columns: ['id', 'v'] });
  await db.exits(0, ['verify']);
});

test('a table or a schema that the role may not read is named with its GRANT, not skipped', async () => {
  const db = await fixture({
    source: `create schema closed; ${numbered('closed.t')} ${numbered('hidden')} ${numbered('open')}`,
    config: { tables: ['*.*'] },
  });
  await db.source.sql(
    `revoke usage on schema closed from ${db.reader.user}; revoke select on hidden from ${db.reader.user}`,
  );
  expect(await db.failures()).toEqual({
    'closed.t': expect.stringMatching(/grant usage/i),
    'public.hidden': expect.stringMatching(/grant select/i),
  });
  await db.expectEqual('open');
});

test('a grant on a partitioned table suffices, with none on its partitions', async () => {
  const db = await fixture({
    source: `create table t (id int primary key, v text) partition by range (id); ${numbered('part')}
      alter table t attach partition part default`,
  });
  await db.source.sql(`revoke select on part from ${db.reader.user}`);
  await db.sync();
  await db.source.sql(`update t set v = 'x' where id = 1; delete from t where id = 2`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1, deleted: 1 });
  await db.expectEqual('t');
});
