// Changes that alter values and leave every row's xmin as it was.
import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, privateCluster, until } from '../support/index.js';

test('two tables swap names', async () => {
  const db = await fixture({ source: `${numbered('live')} ${numbered('staged')} update staged set v = 'next'` });
  await db.sync();
  await db.source.sql(
    'alter table live rename to old; alter table staged rename to live; alter table old rename to staged',
  );
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 20 });
  await db.expectAllEqual(['live', 'staged']);
});

test('columns and types change under the same names', async () => {
  const tables = ['readded', 'defaulted', 'swapped', 'rewritten', 'moods', 'nested', 'places'];
  const db = await fixture({
    source: `
      ${numbered('readded')} ${numbered('defaulted')} ${numbered('rewritten')}
      create table swapped (id int primary key, a text, b text);
      insert into swapped values (1, 'a', 'b');
      create type mood as enum ('sad', 'glad');
      create table moods (id int primary key, v mood);
      insert into moods values (1, 'sad'), (2, 'glad');
      create type size as enum ('s', 'm');
      create domain sizes as size[];
      create type parcel as (contents sizes);
      create table nested (id int primary key, v parcel[]);
      insert into nested values (1, array[row('{s,m}')::parcel]);
      create type place as (city text, zip text);
      create table places (id int primary key, v place);
      insert into places values (1, ('Oslo', '0150'))`,
    config: { resyncOnSchemaChange: true },
  });
  await db.sync();
  await db.source.sql(`
    alter table readded drop v, add v text;
    alter table defaulted drop v, add v text default 'stored once';
    alter table swapped rename a to c; alter table swapped rename b to a; alter table swapped rename c to b;
    alter table rewritten alter v type text using upper(v);
    alter type mood rename value 'sad' to 'x'; alter type mood rename value 'glad' to 'sad';
    alter type mood rename value 'x' to 'glad';
    alter type size rename value 's' to 'small';
    alter type place drop attribute zip; alter type place add attribute zip text`);
  await db.sync();
  await db.expectAllEqual(tables);
  expect(await db.sync()).toEqual(NOTHING);
});

test('a partition is exchanged for one with the same keys', async () => {
  const db = await fixture({
    source: `
      create table t (id int primary key, v text) partition by range (id);
      ${numbered('first')} ${numbered('second')} update second set v = 'other';
      alter table t attach partition first for values from (0) to (100)`,
    config: { tables: ['t'] },
  });
  await db.sync();
  await db.source.sql(
    'alter table t detach partition first; alter table t attach partition second for values from (0) to (100)',
  );
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 10 });
  await db.expectEqual('t');
});

test('a restart of the source, or a reset of its statistics, has every value compared', async () => {
  const sourceServer = await privateCluster();
  const db = await fixture({ sourceServer, source: numbered('t') });
  const events = [
    () => sourceServer.restart(),
    async () => {
      const session = db.source.session();
      const resetAt = () => session.value('select stats_reset::text from pg_stat_bgwriter');
      const before = await resetAt();
      await session.sql(`select pg_stat_reset_shared('bgwriter')`);
      // Before PostgreSQL 15 another process keeps the statistics, and shows the reset up to half a second later.
      await until(async () => (await resetAt()) !== before);
    },
  ];
  await db.sync();
  for (const happen of events) {
    // Stands for a row that was read and that the source then lost.
    await db.target.sql(`update t set v = 'undone' where id = 1`);
    await happen();
    expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  }
});

test('the URL leads to another database of the same cluster, with older rows', async () => {
  const other = await fixture({ source: `${numbered('t')} update t set v = 'other'` });
  const db = await fixture({ source: numbered('t') });
  await db.sync();
  db.configure({ source: other.sourceUrl });
  await db.sync('--accept-new-source');
  expect(await db.target.count(`t where v = 'other'`)).toBe(10);
});

test('a partition whose column was replaced while it was detached', async () => {
  const db = await fixture({
    source: `create table t (id int primary key, a int) partition by range (id);
      create table p partition of t for values from (0) to (10); insert into t values (1, 1)`,
  });
  await db.sync();
  await db.source.sql(`alter table t detach partition p; alter table p drop a; alter table p add a int default 7;
    alter table t attach partition p for values from (0) to (10)`);
  expect((await db.sync()).updated).toBe(1);
  await db.expectEqual('t');
});

test('renamed labels of an enum that only the filter reads', async () => {
  const db = await fixture({
    source: `create type state as enum ('live', 'next'); create table t (id int primary key, s state);
      insert into t values (1, 'live'), (2, 'next')`,
    config: { filteredTables: { t: { where: `s = 'live'` } }, tableOptions: { t: { omitColumns: ['s'] } } },
  });
  await db.sync();
  await db.source.sql(`alter type state rename value 'live' to 'old'; alter type state rename value 'next' to 'live'`);
  await db.sync();
  expect(await db.target.column('select id from t')).toEqual([2]);
});

test('a new collation of a column that only the filter reads', async () => {
  const db = await fixture({
    source: `create table t (id int primary key, s text collate "C"); insert into t values (1, 'B'), (2, 'a')`,
    config: {
      filteredTables: { t: { where: `s < case id when 1 then 'a' else 'B' end` } },
      tableOptions: { t: { omitColumns: ['s'] } },
    },
  });
  await db.sync();
  expect(await db.target.column('select id from t')).toEqual([1]);
  await db.source.sql('alter table t alter s type text collate "und-x-icu"');
  await db.sync();
  expect(await db.target.column('select id from t')).toEqual([2]);
});
