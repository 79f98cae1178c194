import { once } from 'node:events';
import net from 'node:net';
import { finished } from 'node:stream/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { fixture, freePort, proxyFor, until, urlOf } from '../support/index.js';
import { open, refusal, valueOf } from './link.js';

async function impostor(onConnection) {
  const server = net.createServer((socket) => onConnection(socket.on('error', () => {}).resume()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `postgres://u@127.0.0.1:${server.address().port}/d`;
}

test('says why a login failed, after one attempt, and whether that may pass', async () => {
  const db = await fixture();
  const proxy = await proxyFor(db, 'source');
  const via = (changes, query = '') => refusal(urlOf(db.reader, { port: proxy.port, ...changes }) + query);
  const fault = (code, text, transient = false) => ({ code, text: expect.stringMatching(text), transient });

  expect(await via({ password: 'wrong' })).toEqual(fault('28P01', /source \(test_\w+@.*Check the password/));
  expect(await via({ password: '' })).toEqual(fault('28P01', /none was given.*PGPASSWORD/));
  expect(await via({ database: 'absent' })).toEqual(fault('3D000', /"absent" does not exist/));
  expect(await via({}, '?nonsense=1')).toEqual(fault('42704', /"nonsense".*remove that parameter/));
  expect(await via({}, '?sslmode=require')).toEqual(fault('SSL_NOT_SUPPORTED', /does not offer TLS/));
  expect(await via({ port: await freePort() })).toEqual(fault('ECONNREFUSED', /refused.*is running/, true));
  await db.source.sql(`alter role ${db.reader.user} connection limit 0`);
  expect(await via({})).toEqual(fault('53300', /too many connections/, true));
  expect(proxy.connections).toBe(6);
});

test('tells a web server, a silent port and a dropped connection from PostgreSQL', async () => {
  const web = await impostor((socket) => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n'));
  for (const mode of ['prefer', 'disable']) {
    expect((await refusal(`${web}?sslmode=${mode}`)).text).toMatch(/not a PostgreSQL server/);
  }
  let drops = 0;
  const dropping = await impostor((socket) => socket.once('data', () => socket.end(() => drops++)));
  expect(await refusal(`${dropping}?sslmode=disable`)).toMatchObject({ transient: true });
  expect(drops).toBe(1);

  const silent = await impostor(() => {});
  expect(await refusal(`${silent}?connect_timeout=1`)).toMatchObject({ code: 'ETIMEDOUT', transient: true });
  await expect(open(`${silent}?connect_timeout=0`, { signal: AbortSignal.timeout(50) })).rejects.toMatchObject({
    name: 'TimeoutError',
  });
});

test('goes down the hosts until one fits, and sends the settings', async () => {
  const { reader } = await fixture();
  const hosts = `host=127.0.0.1,${reader.host} port=${await freePort()},${reader.port}`;
  const text = `${hosts} user=${reader.user} password=${reader.password} search_path=x options='-c work_mem=77kB'`;
  const link = await open(`${text} target_session_attrs=prefer-standby gssencmode=disable pgbouncer=true`);
  const settings = `select string_agg(current_setting(x), ' ') from unnest('{search_path,work_mem,application_name}'::text[]) x`;
  expect(await valueOf(link, settings)).toBe('x 77kB sslr');
  expect((await refusal(`${text} target_session_attrs=standby`)).text).toMatch(/refused; .*is not standby/);
  await open(`${text} target_session_attrs=read-only default_transaction_read_only=true`);
});

test("the driver's own reading of the environment has no effect", async () => {
  const db = await fixture();
  onTestFinished(() => void vi.unstubAllEnvs());
  const env = { PGTARGETSESSIONATTRS: 'any', PGSSLMODE: 'require', PGPASSWORD: db.reader.password };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  await open(db.sourceUrl);
  expect((await refusal(urlOf(db.reader, { password: '' }))).text).toMatch(/none was given/);
});

test('a link cancels a statement and a COPY, and never reconnects', async () => {
  const db = await fixture();
  const link = await open(db.sourceUrl);
  const pid = await valueOf(link, 'select pg_backend_pid()');
  const sleep = () => link.sql`select pg_sleep(600)`.catch((error) => error.code);
  const asleep = () => until(() => db.source.count(`pg_stat_activity where pid = ${pid} and wait_event = 'PgSleep'`));

  const sleeping = sleep();
  await asleep();
  await link.cancel();
  expect(await sleeping).toBe('57014');

  const rows = await link.sql`copy (select generate_series(1, 2000000000)) to stdout`.readable();
  const ended = finished(rows).catch((error) => error.code);
  await once(rows, 'readable');
  await link.cancel();
  rows.resume();
  expect(await ended).toBe('57014');
  expect(await valueOf(link, 'select pg_backend_pid()')).toBe(pid);

  const doomed = sleep();
  await asleep();
  link.destroy();
  expect([link.isClosed(), await doomed, await sleep()]).toEqual([true, 'CONNECTION_CLOSED', 'CONNECTION_CLOSED']);
});

test('a stalled link counts no queued bytes as moved, and still cancels and closes', async () => {
  const db = await fixture();
  const proxy = await proxyFor(db, 'source');
  const link = await open(db.config.source);
  const before = link.bytesMoved();
  expect(before).toBe(proxy.bytes.toServer + proxy.bytes.toClient);

  proxy.stall();
  const size = 64 << 20;
  const query = link.sql.unsafe(`select '${'x'.repeat(size)}'`).catch((error) => error.code);
  await until(() => link.bytesMoved() > before);
  await link.cancel();
  expect(link.bytesMoved()).toBeLessThan(size);
  await link.close();
  expect(await query).toMatch(/^CONNECTION_/);
});
