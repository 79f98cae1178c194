// Hosted services, imitated on a local cluster. Each database has its own pg_catalog, so a test can break its own.
import { once } from 'node:events';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import xxhash from 'xxhash-wasm';
import { fingerprint } from '../../dist/plan/hash.js';
import { fixture, freePort, NOTHING, numbered, privateCluster, SSLR, start, until, urlOf } from '../support/index.js';
import { sabotage } from './sabotage.js';

async function expectToFollow(db) {
  await db.exits(0, ['check']);
  await db.sync();
  await db.source.sql(`update t set v = 'new' where id = 1; delete from t where id = 2`);
  const { stderr, json } = await db.exits(0, ['sync', '--json']);
  expect(json.tables).toMatchObject([{ ...NOTHING, updated: 1, deleted: 1 }]);
  expect(stderr).not.toMatch(/warn|Comparing every row/);
  await db.exits(0, ['verify']);
  await db.expectEqual('t');
  await db.source.sql('delete from t where id = 3');
  await db.exits(0, ['pull']);
  await db.expectEqual('t');
}

const OPTIONAL_FUNCTIONS =
  `pg_current_wal_lsn pg_walfile_name pg_control_system pg_control_checkpoint pg_export_snapshot
  pg_stat_get_bgwriter_stat_reset_time pg_stat_get_tuples_updated pg_blocking_pids pg_stat_get_activity
  pg_terminate_backend pg_available_extensions`.split(/\s+/);

test("Aurora's pg_current_wal_lsn is granted, and raises", async () => {
  const db = await fixture({ source: numbered('t') });
  await sabotage(db.source, 'pg_current_wal_lsn');
  await expectToFollow(db);
});

test.each(['raise', 'are missing'])('all optional functions %s, on both sides', async (how) => {
  const db = await fixture({
    source: `create table t (id int primary key, v text) with (fillfactor = 10);
      insert into t select n, repeat('x', 700) from generate_series(1, 2200) n`,
  });
  for (const session of [db.source, db.targetAdmin]) {
    for (const name of OPTIONAL_FUNCTIONS) {
      if (how === 'raise' && name !== 'pg_terminate_backend') await sabotage(session, name);
      else await session.sql(`alter function pg_catalog.${name} rename to gone_${name}`);
    }
    // A view keeps calling the function that was renamed.
    await session.sql('revoke select on pg_stat_activity, pg_available_extensions from public');
  }
  await expectToFollow(db);
});

test('a function that sslr cannot do without is named', async () => {
  const db = await fixture({ source: numbered('t') });
  await db.source.sql('alter function pg_catalog.pg_postmaster_start_time rename to gone');
  expect((await db.exits(3, [])).stderr).toMatch(/pg_postmaster_start_time.*cannot do without/);
});

test('a server may refuse every optional setting, as one on Windows refuses one', async () => {
  const db = await fixture({ source: numbered('t') });
  const optional = `client_connection_check_interval|^tcp_|^idle_|transaction_timeout|jit|_cost$|^enable_|parallel|synchronous`;
  for (const session of [db.source, db.targetAdmin]) await sabotage(session, 'set_config', `$1 ~ '${optional}'`);
  await expectToFollow(db);
});

test('Supabase allows session_replication_role by SET alone', async () => {
  const schema =
    'create table p (id int primary key); create table t (id int primary key, v text, p int references p);';
  const db = await fixture({
    source: `${schema} insert into p values (1); insert into t values (1, 'a', 1), (2, 'b', 1)`,
    target: schema,
    config: { tables: ['t'], disableIntegrity: true },
  });
  const remedy =
    (await db.target.version()) < 15 ? 'needs a superuser' : 'GRANT SET ON PARAMETER session_replication_role TO';
  expect((await db.exits(4, ['check'])).stdout).toContain(remedy);
  db.configure({ target: db.targetAdmin.url });
  await sabotage(db.targetAdmin, 'set_config', `$1 = 'session_replication_role'`);
  await expectToFollow(db);
});

test('the settings that a role has for spelling SQL change nothing', async () => {
  const db = await fixture({
    source: String.raw`create table t (id int primary key, v text); create index slashed on t (replace(v, '\', '/'));
      insert into t values (1, 'a\b'), (2, 'a\b'), (3, 'other')`,
    config: { filteredTables: { t: { where: String.raw`v in ('a\b', 'new')` } } },
  });
  for (const [session, { user }] of [
    [db.source, db.reader],
    [db.targetAdmin, db.target.login],
  ]) {
    await session.sql(`alter role ${user} set standard_conforming_strings = off;
      alter role ${user} set backslash_quote = off; alter role ${user} set quote_all_identifiers = on`);
  }
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 2 });
  const definition = `select pg_get_indexdef('slashed'::regclass)`;
  expect(await db.targetAdmin.value(definition)).toBe(await db.source.value(definition));
});

/** Passes connections on, or while `asleep` answers them as Neon's proxy does when it cannot wake the server. */
async function startNeonProxy({ host, port }) {
  const fields = Buffer.from("SERROR\0VERROR\0CXX000\0MCouldn't connect to compute node\0\0");
  const refusal = Buffer.concat([Buffer.from([69, 0, 0, 0, fields.length + 4]), fields]);
  const sockets = new Set();
  const proxy = { asleep: false, cut: () => sockets.forEach((socket) => socket.destroy()) };
  const server = net.createServer((client) => {
    sockets.add(client.on('error', () => {}));
    if (proxy.asleep) return void client.once('data', () => client.end(refusal));
    const backend = net.connect({ host, port }).on('error', () => {});
    sockets.add(backend);
    client.pipe(backend).pipe(client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void (proxy.cut(), server.close()));
  return Object.assign(proxy, { port: server.address().port });
}

test('once it has connected, -c outlasts a sleeping proxy, an expired password and a target that is a standby', async () => {
  const targetServer = await privateCluster();
  const db = await fixture({ targetServer, source: numbered('t'), config: { waitBetweenJobs: '50ms' } });
  const proxy = await startNeonProxy(db.reader);
  db.configure({ source: `${urlOf(db.reader, { host: '127.0.0.1', port: proxy.port })}?sslmode=disable` });
  const daemon = db.spawn(['-c']);
  await db.untilEqual('t');
  const expiry = (time) => db.source.sql(`alter role ${db.reader.user} valid until '${time}'`).then(proxy.cut);
  const faults = {
    'compute node': [() => ((proxy.asleep = true), proxy.cut()), () => (proxy.asleep = false)],
    'authentication failed': [() => expiry('2000-01-01'), () => expiry('infinity')],
    'is a standby': [
      () => (targetServer.write('standby.signal', ''), targetServer.restart()),
      () => targetServer.control('promote'),
    ],
  };
  for (const [said, [begin, end]] of Object.entries(faults)) {
    await begin();
    await until(() => daemon.stderr.includes(said) || daemon.code !== undefined);
    await end();
    await db.source.sql(`update t set v = '${said}'`);
    expect(daemon.code).toBeUndefined();
    await db.untilEqual('t');
  }
});

test('it runs in 4 GB of address space', async () => {
  const db = await fixture({ source: numbered('t') });
  const args = [process.execPath, SSLR, '--listen', String(await freePort())];
  const run = await start('bash', ['-c', 'ulimit -v 4000000 && exec "$@"', 'bash', ...args], { cwd: db.dir }).exited;
  expect(run).toMatchObject({ code: 0 });
  await db.expectEqual('t');
});

test('fingerprints are XXH64, as stored states have them', async () => {
  const reference = await xxhash();
  for (let length = 0; length < 200; length++) {
    const text = 'aé𝄞0'.repeat(length).slice(0, length);
    expect(fingerprint(text)).toBe(reference.h64ToString(JSON.stringify(text)));
  }
});

test('a search path that begins with pg_temp makes nothing on the source', async () => {
  const db = await fixture({
    source: numbered('t'),
    config: { filteredTables: { t: { where: 'id in (select id from t)' } } },
  });
  await db.source.sql(`alter role ${db.reader.user} set search_path = "$user", pg_temp, public;
    grant temporary on database ${db.reader.database} to ${db.reader.user}`);
  await db.sync();
  await db.exits(0, ['pull', 't']);
  await db.expectEqual('t');
  expect(await db.source.count(`pg_namespace where nspname ~ '^pg_temp'`)).toBe(0);
});
