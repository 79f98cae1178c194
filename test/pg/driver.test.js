// src/pg/driver.ts leans on what the driver does not document. Each test here fails if an upgrade moves one such thing.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { finished } from 'node:stream/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { backendKeyOf, reserveBackend, startCopyIn, withSharedReads } from '../../src/pg/driver.ts';
import { fixture, until } from '../support/index.js';

const manifest = (path) => JSON.parse(fs.readFileSync(new URL(`../../${path}package.json`, import.meta.url), 'utf8'));

/** Logs in over a socket that emits no `data` event, so the driver can hear the server only through `ondata`. */
async function logIn({ host, port, user, database, password }) {
  const buffer = Buffer.alloc(65536);
  const callback = (length) => socket.ondata(buffer.subarray(0, length));
  const socket = withSharedReads(net.connect({ host, port, onread: { buffer, callback } }));
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  const askedFor = vi.fn(() => password);
  return { backend: await reserveBackend(socket, { user, database, password: askedFor }), askedFor, socket };
}

test('the driver is pinned to the version that is installed', () => {
  expect(manifest('').dependencies.postgres).toBe(manifest('node_modules/postgres/').version);
});

test('the driver reads from a shared buffer, and its rows outlast the next read', async () => {
  const { backend } = await logIn((await fixture()).reader);
  const rows = await backend.unsafe(`select repeat(n::text, 50000)::bytea as v from generate_series(1, 9) n`);
  expect(rows.map(({ v }) => [...new Set(v.toString())].join())).toEqual([...'123456789']);
});

test('a SCRAM login is known by its second message', async () => {
  const { askedFor } = await logIn((await fixture()).reader);
  expect(askedFor.mock.calls).toEqual([[true]]);
});

test('a result names the backend, and a COPY stream counts its rows', async () => {
  const db = await fixture({ target: 'create table t (id int)' });
  const { backend } = await logIn(db.target.login);
  const result = await backend.unsafe('select pg_backend_pid() as pid');
  expect(backendKeyOf(result)).toMatchObject({ pid: result[0].pid, secret: expect.any(Number) });
  const copy = await startCopyIn(backend, 'select 1; copy t from stdin');
  await finished(copy.end('1\n2\n3\n'));
  expect(copy.count).toBe(3);
});

test('the driver takes nothing from the environment, and does not reconnect', async () => {
  const db = await fixture();
  vi.stubEnv('PGAPPNAME', 'from the environment');
  onTestFinished(() => void vi.unstubAllEnvs());
  const { backend, socket } = await logIn(db.reader);
  const [{ name, pid }] = await backend.unsafe(
    `select current_setting('application_name') as name, pg_backend_pid() as pid`,
  );
  expect(name).not.toBe('from the environment');
  await db.source.sql(`select pg_terminate_backend(${pid})`);
  await until(() => socket.destroyed);
  await expect(backend.unsafe('select 1')).rejects.toMatchObject({
    code: expect.stringMatching(/^CONNECTION_|^57P01$/),
  });
});
