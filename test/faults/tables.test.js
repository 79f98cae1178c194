import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { fixture, privateCluster } from '../support/index.js';
import { skipFor } from '../support/tools.js';
import { fill, hold, table, WAITS } from './scene.js';

const errors = (run) => Object.fromEntries(run.json.tables.map(({ table, error }) => [table, error]));

test('a target that rejects the last row fails that table alone, and nothing is lost', async () => {
  const db = await fixture({ source: table('a', 0) + table('b', 0) });
  await db.sync();
  for (const last of [3000, 4000]) {
    await db.target.sql(`alter table a add constraint picky check (id <> ${last})`);
    await db.source.sql(['a', 'b'].map((name) => `${fill(name, 1, last)} on conflict do nothing`).join(';'));
    const before = await db.target.count('a');
    const run = await db.exits(3, ['sync', '--json']);
    expect(errors(run)).toEqual({ 'public.a': expect.stringContaining('picky'), 'public.b': null });
    expect(await db.target.count('a')).toBe(before);
    await db.expectEqual('b');
    await db.target.sql('alter table a drop constraint picky');
    await db.sync();
    await db.expectEqual('a');
  }
});

test('a full disk fails that table alone, and nothing is lost', async (context) => {
  if (!fs.existsSync('/dev/full')) skipFor(context, 'There is no /dev/full');
  const targetServer = await privateCluster();
  const db = await fixture({ targetServer, source: table('a', 0) + table('b', 0) });
  await db.sync();
  const file = path.join(targetServer.dataDir, await db.target.value(`select pg_relation_filepath('a')`));
  fs.renameSync(file, `${file}.real`);
  fs.symlinkSync('/dev/full', file);
  await db.source.sql(`${fill('a', 1, 20)}; ${fill('b', 1, 20)}`);
  const run = await db.exits(3, ['sync', '--json']);
  expect(errors(run)).toEqual({ 'public.a': expect.stringMatching(/No space left.*Free some disk/), 'public.b': null });
  fs.renameSync(`${file}.real`, file);
  await db.sync();
  await db.expectEqual('a');
});

test('under -c, a table that fails and one that is locked hold up no other, and both recover', async () => {
  const names = ['broken', 'locked', 'well'];
  const db = await fixture({
    source: names.map((name) => table(name, 10)).join(''),
    config: { jobs: 1, waitBetweenJobs: '50ms' },
  });
  await db.sync();
  await db.target.sql('alter table broken add constraint picky check (v = 0)');
  await db.source.sql('update broken set v = 1; update locked set v = 1');
  const migration = db.source.session();
  await migration.sql('begin; lock table locked');
  const daemon = db.spawn(['-c']);
  for (const value of [1, 2, 3]) {
    await db.source.sql(`update well set v = ${value}`);
    await db.untilEqual('well');
  }
  await migration.sql('commit');
  await db.target.sql('alter table broken drop constraint picky');
  for (const name of names) await db.untilEqual(name);
  expect((await daemon.stop()).stderr).toContain('picky');
});

test('an update-only and a delete-only job that overlap both finish', async () => {
  const db = await fixture({ source: table('t', 1000), config: { filteredTables: { t: { where: WAITS } } } });
  await db.sync();
  await db.source.sql(`update t set v = 1 where id <= 10; delete from t where id > 980; ${fill('t', 2001, 2005)}`);
  const brake = await hold(db.source);
  const updates = db.sync('--updates-only');
  await brake.reached();
  const deletes = db.spawn(['sync', '--json', '--deletes-only'], { env: { LOG_LEVEL: 'debug' } });
  await expect.poll(() => deletes.stderr, { timeout: 90_000 }).toMatch(/advisory_lock/);
  await brake.release();
  expect(await updates).toEqual({ inserted: 5, updated: 10, deleted: 0 });
  expect((await deletes.exited).json.tables).toMatchObject([{ inserted: 0, updated: 0, deleted: 20, error: null }]);
  await db.expectEqual('t');
});

test('maxDeletePercentage fails a table rather than remove more, however small the batches', async () => {
  const config = { maxDeletePercentage: 30, deleteChunkSize: 100, updateChunkSize: 50, minDeleteChunkSize: 10 };
  const db = await fixture({ source: `${table('t', 1000)} create table keyless as table t`, config });
  await db.sync();
  const both = (statement) => db.source.sql(['t', 'keyless'].map((name) => statement.replace('$', name)).join(';'));
  await both('delete from $ where id > 800');
  expect((await db.sync()).deleted).toBe(400);
  for (const statement of ['delete from $ where id % 2 = 0', 'truncate $']) {
    await both(statement);
    const refusal = expect.stringContaining('maxDeletePercentage');
    expect(errors(await db.exits(3, ['sync', '--json']))).toEqual({ 'public.t': refusal, 'public.keyless': refusal });
    expect([await db.target.count('t'), await db.target.count('keyless')]).toEqual([800, 800]);
  }
  db.configure({ maxDeletePercentage: 100 });
  expect((await db.sync()).deleted).toBe(1600);
});

test('a column that is dropped while a filtered table awaits its turn fails nothing', async () => {
  const filteredTables = { a: { where: WAITS }, b: { where: 'id > 0' } };
  const db = await fixture({ source: table('a', 10) + table('b', 10), config: { jobs: 1, filteredTables } });
  const brake = await hold(db.source);
  const pass = db.sync();
  await brake.reached();
  await db.source.sql('alter table b drop column pad');
  await brake.release();
  await pass;
  await db.expectEqual('b');
});
