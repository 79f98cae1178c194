import { expect, test } from 'vitest';
import { fixture, NOTHING } from '../support/index.js';

const CONTENTS = `select oid || ' ' || md5(lo_get(oid)) from pg_largeobject_metadata order by oid`;

test('large objects are followed under their own oids, and verified', async () => {
  const db = await fixture({
    source: `create table t (id int primary key);
      select lo_from_bytea(n, int4send(n)) from generate_series(1001, 1600) n;
      select lo_create(4000000000), lo_from_bytea(70, convert_to(repeat(md5('x'), 200000), 'UTF8')), lo_put(1001, 600000, 'far');`,
    config: { largeObjects: true },
  });
  const expectEqual = async () => expect(await db.target.column(CONTENTS)).toEqual(await db.source.column(CONTENTS));
  const grant = `do $$ declare o oid; begin for o in select oid from pg_largeobject_metadata loop
    execute format('grant select on large object %s to ${db.reader.user}', o); end loop; end $$`;
  expect((await db.failures())['pg_catalog.pg_largeobject']).toContain('GRANT SELECT ON LARGE OBJECT 70');
  await db.source.sql(`${grant}; grant select on large object 70 to public`);
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 602 });
  await expectEqual();
  expect(await db.target.value('select lomacl::text from pg_largeobject_metadata where oid = 70')).toContain(',=r/');
  expect(await db.sync()).toEqual(NOTHING);

  await db.source
    .sql(`select lo_put(70, 5000000, 'changed'), lo_truncate(lo_open(1001, 131072), 2), lo_put(1002, 4, 'more'),
    lo_unlink(1600), lo_unlink(4000000000), lo_from_bytea(5, 'new'); ${grant}`);
  expect(await db.sync('--updates-only')).toEqual({ inserted: 1, updated: 3, deleted: 0 });
  expect(await db.sync()).toEqual({ ...NOTHING, deleted: 2 });
  await expectEqual();

  // With this, only objects that have a page with a recent xmin are read.
  await db.source.sql(`grant select on pg_largeobject to ${db.reader.user}; select lo_put(1003, 0, 'same')`);
  await db.target.sql(`select lo_put(1004, 0, 'oops')`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  const { tables } = (await db.exits(4, ['verify', '--json'])).json;
  expect(tables[0]).toMatchObject({ table: 'pg_catalog.pg_largeobject', different: 1, sample: ['1004'] });
  await db.exits(0, ['verify', '--repair']);
  await expectEqual();
});

test('large objects that sslr did not write are kept until --adopt', async () => {
  const db = await fixture({
    source: 'create table t ()',
    target: `select lo_from_bytea(9, 'mine')`,
    config: { largeObjects: true },
  });
  expect((await db.failures())['pg_catalog.pg_largeobject']).toContain('--adopt');
  expect(await db.target.count('pg_largeobject_metadata')).toBe(1);
  expect(await db.sync('--adopt')).toEqual({ ...NOTHING, deleted: 1 });
});
