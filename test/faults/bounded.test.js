// No statement's cost is unbounded. A sleep in the filter stands for a disk: the table's scan outlasts a snapshot.
import { expect, test } from 'vitest';
import { fixture, NOTHING, until } from '../support/index.js';

const KEYS = {
  'a primary key': { key: 'primary key' },
  'a declared key': { options: { key: ['id'] } },
  'no key': {},
  'a primary key, for a role that may not read ctid': { key: 'primary key', columnsOnly: true },
};

test.each(Object.keys(KEYS))('a costly filter that few rows pass is followed under %s', async (name) => {
  const { key = '', options = {}, columnsOnly } = KEYS[name];
  const db = await fixture({
    source: `create table t (id int ${key}, recent bool, v int) with (fillfactor = 20);
      insert into t select n, n % 500 = 0, 0 from generate_series(1, 3000) n;
      create function slowly(id int, recent bool) returns bool language plpgsql stable as
        $$ begin if id % 10 = 0 then perform pg_sleep(0.005); end if; return recent; end $$`,
    config: { filteredTables: { t: { where: 'slowly(id, recent)' } }, tableOptions: { t: options } },
  });
  const { user } = db.reader;
  if (columnsOnly) await db.source.sql(`revoke select on t from ${user}; grant select (id, recent, v) on t to ${user}`);
  db.configure({ maxSnapshotAge: '1s' });
  await db.sync();
  await db.source.sql('delete from t where id = 500; update t set v = 1 where id = 3000');
  await db.target.sql('delete from t where id = 1500');
  await db.exits(4, ['verify']);
  expect(await db.sync('--deletes-only')).toMatchObject({ deleted: key || options.key ? 1 : 2 });
  expect(await db.sync('--updates-only')).not.toEqual(NOTHING);
  await db.expectEqual('t', { where: 'recent' });
  for (const command of [['sync'], ['verify', '--repair']]) {
    await db.target.sql('delete from t where id = 1000');
    await db.exits(0, command);
    await db.expectEqual('t', { where: 'recent' });
  }
});

test('--in-batches reads a table in short statements under a costly filter that few rows pass', async () => {
  const db = await fixture({
    source: `create table t (id int primary key); insert into t select generate_series(1, 3000);
      create function rarely(id int) returns bool language plpgsql stable as $$ begin
        if current_setting('test.statement', true) is distinct from statement_timestamp()::text then
          perform set_config('test.statement', statement_timestamp()::text, true), set_config('test.rows', '0', true);
        end if;
        if set_config('test.rows', (current_setting('test.rows')::int + 1)::text, true)::int > 2000 then
          raise 'One statement has filtered most of the table';
        end if;
        if id % 10 = 0 then perform pg_sleep(0.005); end if;
        return id % 1400 = 0;
      end $$`,
    target: 'create table t (id int primary key)',
  });
  await db.exits(0, ['pull', 't', 'where rarely(id)', '--in-batches', '--batch-size', '5', '--sleep', '600']);
  expect(await db.target.column('select id from t order by id')).toEqual([1400, 2800]);
});

test('a copy that goes on cuts anew the slices that an earlier run left unfinished', async (context) => {
  const db = await fixture({
    source: `create table t (id int primary key, pad text) with (fillfactor = 10);
      insert into t select n, repeat('x', 700) from generate_series(1, 400) n;
      create function slowly(id int) returns bool language plpgsql stable as $$ begin perform pg_sleep(0.005); return true; end $$`,
    config: { filteredTables: { t: { where: 'slowly(id)' } }, maxSnapshotAge: '1s' },
  });
  if ((await db.source.version()) < 14) context.skip('Before 14, slices go by key');
  const killed = db.spawn([]);
  await until(async () => (await db.target.exists('__sslr_state')) && db.target.count('__sslr_state'));
  await killed.stop('SIGKILL');
  // As a run would have left it whose slices had grown on cheaper rows.
  await db.target.sql(`update __sslr_state
    set detail = jsonb_set(detail, '{copy}', detail -> 'copy' || '{"open": [{"from": null, "to": 399}], "rest": {"from": 399, "to": null}}')`);
  expect((await db.exits(0, [])).stderr).toContain('Going on with the copy');
  await db.expectEqual('t');
});

test('a page whose rows outlast a snapshot is read in parts', async () => {
  const db = await fixture({
    source: `create table t (id int primary key); insert into t select generate_series(1, 400)`,
    config: {
      filteredTables: { t: { where: `case when pg_sleep(0.006)::text = '' then id > 390 end` } },
      maxSnapshotAge: '1s',
    },
  });
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 10 });
  await db.source.sql('delete from t where id = 400');
  expect(await db.sync()).toEqual({ ...NOTHING, deleted: 1 });
});
