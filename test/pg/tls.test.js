import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { explain } from '../../src/errors.js';
import { administer, needTool, privateCluster, scratchDirectory, start } from '../support/index.js';
import { makeCertificates } from './certificates.js';
import { open, valueOf } from './link.js';

const HBA = `
  local all all trust
  hostssl all holder 127.0.0.1/32 cert
  hostssl all tls_only 127.0.0.1/32 scram-sha-256
  hostnossl all plain_only 127.0.0.1/32 scram-sha-256
  host all old 127.0.0.1/32 md5
  host all postgres,either,wide 127.0.0.1/32 scram-sha-256`;

const ENCRYPTED = `select case when ssl then 'tls' else 'plain' end from pg_stat_ssl where pid = pg_backend_pid()`;

// A file name stands for that file among the certificates. `HOME=trusting` has ca.crt as its root.crt, and so on.
const LIKE_PSQL = [
  ['', 'tls'],
  ['sslmode=disable', 'plain'],
  ['sslmode=allow', 'plain'],
  ['sslmode=allow user=tls_only', 'tls'],
  ['user=plain_only', 'plain'],
  ['sslmode=disable user=tls_only', /pg_hba\.conf/],
  ['sslmode=require user=plain_only', /pg_hba\.conf/],
  ['user=tls_only password=wrong', /password authentication failed/],
  ['sslmode=require', 'tls'],
  ['sslmode=require sslrootcert=other.crt', /not signed by a trusted authority/],
  ['sslmode=require HOME=doubting', /not signed by a trusted authority/],
  ['sslrootcert=other.crt', 'plain'],
  ['sslmode=verify-ca', /not signed by a trusted authority.*sslrootcert/],
  ['sslmode=verify-ca sslrootcert=ca.crt', 'tls'],
  ['sslmode=verify-ca sslrootcert=absent.crt', /sslrootcert file cannot be read.*absent\.crt/],
  ['sslmode=verify-full sslrootcert=ca.crt', /is for DNS:db\.test, not for 127\.0\.0\.1/],
  ['sslmode=verify-full sslrootcert=ca.crt host=db.test hostaddr=127.0.0.1', 'tls'],
  ['sslmode=verify-full host=db.test hostaddr=127.0.0.1 HOME=trusting', 'tls'],
  ['sslmode=verify-ca sslrootcert=ca.crt sslcrl=empty.crl', 'tls'],
  ['sslmode=verify-ca sslrootcert=ca.crt sslcrl=revoked.crl', /revoked/],
  ['user=holder', /requires a valid client certificate.*sslcert/],
  ['user=holder sslcert=client.crt sslkey=client.key', 'tls'],
  ['user=holder HOME=trusting', 'tls'],
  ['user=holder sslcert=client.crt sslkey=locked.key sslpassword=sesame', 'tls'],
  ['user=holder sslcert=client.crt sslkey=locked.key sslpassword=wrong', /sslpassword/],
  ['user=holder sslcert=client.crt sslkey=server.key', /sslkey is the key of sslcert/],
  ['user=holder sslcert=stranger.crt sslkey=stranger.key sslmode=require', /refused the client certificate/],
  ['channel_binding=require', 'tls'],
  ['channel_binding=require sslmode=disable', /needs TLS and a SCRAM password/],
  ['sslmode=require ssl_max_protocol_version=TLSv1.2', /handshake failed/],
  ['sslmode=verify-full host=SOCKET', 'plain'],
  ['user=wide password=ｐass\u00a0word', 'tls'],
  ['user=old password=ｐass\u00a0word', 'tls'],
];

const BEYOND_PSQL_15 = [
  ['sslrootcert=system host=db.test hostaddr=127.0.0.1 SSL_CERT_FILE=ca.crt', 'tls'],
  ['sslmode=verify-full host=db.test hostaddr=127.0.0.1 SSL_CERT_FILE=ca.crt', 'tls'],
  ['sslmode=verify-ca SSL_CERT_FILE=ca.crt', /not for 127\.0\.0\.1/],
  ['sslmode=require sslrootcert=absent.crt', /cannot be read/],
  ['require_auth=md5', /require_auth/],
];

async function tlsServer(context) {
  const scratch = scratchDirectory();
  const { dir } = scratch;
  onTestFinished(() => scratch.remove());
  await makeCertificates(needTool(context, 'openssl'), dir);
  const homes = {
    trusting: { 'root.crt': 'ca.crt', 'postgresql.crt': 'client.crt', 'postgresql.key': 'client.key' },
    doubting: { 'root.crt': 'other.crt' },
  };
  for (const [home, files] of Object.entries(homes)) {
    for (const [to, from] of Object.entries(files))
      fs.cpSync(path.join(dir, from), path.join(dir, home, '.postgresql', to));
  }
  const cluster = await privateCluster({
    hba: HBA,
    files: Object.fromEntries(
      ['server.crt', 'server.key', 'ca.crt'].map((x) => [x, fs.readFileSync(path.join(dir, x))]),
    ),
    settings: {
      ssl: 'on',
      ssl_ca_file: 'ca.crt',
      ssl_min_protocol_version: 'TLSv1.3',
      password_encryption: 'scram-sha-256',
    },
  });
  await administer(
    cluster,
    ...['holder', 'tls_only', 'plain_only', 'either'].map((role) => `create role ${role} login password 'pw'`),
    `create role wide login password 'ｐass\u00a0word'`,
    `set password_encryption = md5; create role old login password 'ｐass\u00a0word'`,
  );
  return (row) => {
    const located = row.replace(/(?<==)(\w+\.(crt|key|crl)|trusting|doubting)/g, (name) => path.join(dir, name));
    const words = located.replace('SOCKET', cluster.socketDir).split(' ');
    const variables = words.filter((word) => /^[A-Z]/.test(word));
    const base = `host=127.0.0.1 port=${cluster.port} dbname=postgres user=either password=pw`;
    return {
      text: [base, ...words.filter((word) => !variables.includes(word))]
        .join(' ')
        .replace(/(?<=password=)ｐ[^ ]+/, "'$&'"),
      env: { HOME: dir, ...Object.fromEntries(variables.map((word) => word.split('='))) },
    };
  };
}

test('each sslmode, certificate file and kind of login gives the expected connection', async (context) => {
  const expand = await tlsServer(context);
  for (const [row, expected] of [...LIKE_PSQL, ...BEYOND_PSQL_15]) {
    const { text, env } = expand(row);
    const outcome = await open(text, { env }).then((link) => valueOf(link, ENCRYPTED), explain);
    expect.soft(outcome, row).toMatch(expected instanceof RegExp ? expected : new RegExp(`^${expected}$`));
  }

  const link = await open(expand('sslmode=require').text);
  const before = link.bytesMoved();
  await link.sql.unsafe(`select '${'x'.repeat(100_000)}'`);
  expect(link.bytesMoved() - before).toBeGreaterThan(200_000);
  const chunks = await (
    await link.sql.unsafe('copy (select generate_series(1, 50000)) to stdout').readable()
  ).toArray();
  expect(Buffer.concat(chunks).toString()).toBe(Array.from({ length: 50_000 }, (_, n) => `${n + 1}\n`).join(''));
  expect(chunks.length).toBeLessThan(5000);
  const sleeping = link.sql`select pg_sleep(600)`.catch((error) => error.code);
  const watcher = await open(expand('').text);
  await expect
    .poll(() => valueOf(watcher, `select bool_or(wait_event = 'PgSleep') from pg_stat_activity`), { timeout: 60_000 })
    .toBe(true);
  await link.cancel();
  expect(await sleeping).toBe('57014');
});

test('psql agrees with those expectations', async (context) => {
  const psql = needTool(context, 'psql');
  const expand = await tlsServer(context);
  for (const [row, expected] of LIKE_PSQL) {
    const { text, env } = expand(row);
    const { stdout } = await start(psql, ['-XwAt', '-c', ENCRYPTED, text], { env }).exited;
    expect.soft(stdout.trim(), row).toBe(expected instanceof RegExp ? '' : expected);
  }
});
