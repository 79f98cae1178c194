import { expect, test } from 'vitest';
import { fixture, NOTHING, proxyFor, tablesOf } from '../support/index.js';

const chunk = (n) => `
  create table _timescaledb_internal._hyper_1_${n}_chunk (primary key (id)) inherits (t);
  insert into _timescaledb_internal._hyper_1_${n}_chunk select n, 'v' from generate_series(${n}0, ${n}9) n;`;

/** As TimescaleDB lays a hypertable out. */
const HYPERTABLE = `create schema _timescaledb_internal; create table t (id int primary key, v text); ${chunk(1)} ${chunk(2)}`;

const FAMILY = `create table t (id int primary key, v text); create table heir () inherits (t);
  insert into t values (1, 'own'); insert into heir values (2, 'RAW');`;

test('a hypertable arrives as one table, by sync and by pull, and its chunks are not copied again', async () => {
  const db = await fixture({ source: HYPERTABLE, config: { tables: ['*.*'] } });
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 20 });
  await db.source.sql(`update t set v = 'new' where id = 20; delete from t where id = 11`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1, deleted: 1 });
  await db.source.sql(`${chunk(3)} drop table _timescaledb_internal._hyper_1_1_chunk`);
  await db.exits(4, ['verify']);
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 10, deleted: 9 });
  expect(await tablesOf(db.target)).toEqual(['t']);

  await db.source.sql(`update t set v = 'pulled'`);
  await db.exits(0, ['pull']);
  await db.expectEqual('t');
});

test('a hypertable whose xmin the server refuses to read, as for a compressed chunk, is compared by its values', async () => {
  const db = await fixture({ source: HYPERTABLE });
  await db.sync();
  const proxy = await proxyFor(db, 'source');
  // Any statement that reads the column fails, though the catalog says that the role may.
  proxy.onData = (direction, chunk) => {
    for (const use of direction === 'toServer' ? ['xmin, ctid', 'xmin as xid'] : [])
      if (chunk.includes(use)) chunk.write('none', chunk.indexOf(use));
  };
  await db.source.sql(`update t set v = 'new' where id = 20`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.expectEqual('t');
});

test('a hypertable with a foreign chunk is compared by its values', async () => {
  const db = await fixture({ source: HYPERTABLE });
  await db.sync();
  await db.source.sql(`
    create extension file_fdw; create server files foreign data wrapper file_fdw;
    create foreign table _timescaledb_internal._hyper_1_3_chunk () inherits (t)
      server files options (program 'echo 30,packed', format 'csv')`);
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 1 });
  await db.source.sql(
    `alter foreign table _timescaledb_internal._hyper_1_3_chunk options (set program 'echo 30,changed')`,
  );
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.expectEqual('t');
});

test('a parent whose children are left out gets a warning, and withChildren brings their rows under their rules', async () => {
  const db = await fixture({ source: FAMILY, config: { tables: ['t'] } });
  expect((await db.exits(0, [])).stderr).toMatch(/warn.*public.heir.*withChildren/);
  expect(await db.target.column('select id from t')).toEqual([1]);

  db.configure({
    ...{ tables: ['*'], tableOptions: { t: { withChildren: true } } },
    ...{ dataRules: { 'heir.v': 'null' }, resyncOnSchemaChange: true },
  });
  expect((await db.exits(0, [])).stderr).not.toContain('warn');
  expect(await db.target.sql('table t order by id')).toEqual([1, 2].map((id) => ({ id, v: null })));
  expect(await tablesOf(db.target)).toEqual(['t']);
  await db.source.sql(`insert into heir values (1, 'again')`);
  expect((await db.failures())['public.t']).toContain('not unique');
});

test("the children's rows that the Go tool copied into their parent stay, and are followed", async () => {
  const db = await fixture({
    source: FAMILY,
    target: `create table __sslr_state (table_name varchar(512) primary key, last_seen_xmin bigint, where_clause varchar);
      insert into __sslr_state values ('t', 1, ''); create table t (id int not null, v text);
      create unique index t_pkey on t (id); insert into t values (1, 'own'), (2, 'RAW')`,
    config: { tables: ['t'] },
  });
  expect(await db.sync()).toEqual(NOTHING);
  await db.source.sql(`update heir set v = 'new'`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.expectEqual('t');
});

test('rows that the target has in a child of its own are not brought again', async () => {
  const db = await fixture({
    source: FAMILY,
    target: FAMILY,
    config: { tables: ['t'], tableOptions: { t: { withChildren: true } }, manageSchema: false, adopt: true },
  });
  await db.source.sql(`update heir set v = 'new'`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.exits(0, ['pull']);
  await db.expectEqual('t');
});

test("a pull knows a hypertable's chunks whatever the role's search path is", async () => {
  const db = await fixture({
    source: HYPERTABLE.replaceAll('_hyper_1_', 'piece_'),
    target: 'create table t (id int primary key, v text)',
  });
  await db.source.sql(`alter role ${db.reader.user} set search_path = public, _timescaledb_internal`);
  expect((await db.exits(0, ['pull'])).stderr).not.toContain('piece_');
  await db.expectEqual('t');
});
