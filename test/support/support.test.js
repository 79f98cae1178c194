import fs from 'node:fs';
import { expect, test } from 'vitest';
import { fixture, privateCluster, proxyFor, Session, start, until } from './index.js';

test('the equality check sees values, duplicates and columns, whatever the sessions are set to', async () => {
  const table = `create table t (a float8, b timestamptz); insert into t values (0.1::float8 + 0.2, '2020-01-02Z');`;
  const db = await fixture({ source: table, target: table });
  await db.target.sql(`set timezone = 'Asia/Tokyo'; set extra_float_digits = 0`);
  await db.expectEqual('t');

  await db.target.sql('insert into t select * from t');
  expect(await db.difference('t')).toEqual({ missing: [], extra: ['(0.30000000000000004,"2020-01-02 00:00:00+00")'] });
  await db.source.sql('insert into t select 0.3, b from t');
  await expect(db.expectEqual('t')).rejects.toThrow('lacks 1 rows');
  await db.expectEqual('t', { columns: ['b'] });
});

test('the source role can read and do nothing else', async () => {
  const db = await fixture({ source: 'create schema s; create table s.t as select 1 as id' });
  const reader = db.source.session(db.reader);
  expect(await reader.count('s.t')).toBe(1);
  for (const write of ['delete from s.t', 'create table u ()', 'create temp table u ()']) {
    await expect(reader.sql(write)).rejects.toThrow('permission denied');
  }
});

test('the proxy records, stalls and cuts', async () => {
  const db = await fixture();
  const proxy = await proxyFor(db, 'source', { record: true, latency: 4 });
  const session = db.source.session({ host: proxy.host, port: proxy.port });
  expect(await session.value(`select repeat('ab', 5000000)`)).toHaveLength(10_000_000);
  expect(proxy.bytes.toClient).toBeGreaterThan(10_000_000);

  proxy.stall('toClient');
  let answer;
  const asked = session.value(`select 'la' || 'te'`).then((value) => (answer = value));
  await until(() => proxy.recorded('toClient').includes('late'));
  expect(answer).toBeUndefined();
  proxy.resume();
  expect(await asked).toBe('late');

  proxy.onData = () => proxy.cut();
  await expect(session.value('select 1')).rejects.toThrow();
});

test('a private cluster recovers from a crash', async () => {
  const cluster = await privateCluster();
  const db = await fixture({ sourceServer: cluster, source: 'create unlogged table t as select 1 as id' });
  await cluster.crash();
  await cluster.start();
  expect(await db.source.session().count('t')).toBe(0);
});

test('a cluster goes with its owner, even one that is killed', async () => {
  const script = `
    const { startCluster } = await import(${JSON.stringify(new URL('cluster.js', import.meta.url))});
    console.log(JSON.stringify(await startCluster()));
    setTimeout(() => {}, 120_000);`;
  const owner = start(process.execPath, ['--input-type=module', '-e', script]);
  const cluster = await until(() => owner.json);
  await owner.stop('SIGKILL');
  await until(() => !fs.existsSync(cluster.socketDir));
  const session = new Session(cluster);
  await expect(session.value('select 1')).rejects.toThrow('ECONNREFUSED');
  await session.close();
});
