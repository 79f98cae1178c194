import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { BRISK, logged } from '../cli/support.js';
import { movable, shop, TABLES, WRITE } from '../cutover/move.js';
import { makeCertificates } from '../pg/certificates.js';
import {
  fixture,
  freePort,
  needTool,
  numbered,
  privateCluster,
  scratchDirectory,
  until,
  urlOf,
} from '../support/index.js';
import { bastion } from '../support/ssh.js';

const move = movable();

test('both sides are reached through ssh, with one login for each, and nothing is left behind', async (context) => {
  const db = await fixture({ source: numbered('a') + numbered('b') });
  const ssh = await bastion(context, db.dir);
  db.configure({ sourceSsh: 'bastion', targetSsh: ssh.address });
  await db.exits(0, ['sync'], { env: ssh.env });
  expect([await ssh.processes(), fs.readdirSync(ssh.env.TMPDIR), ssh.proxy.connections]).toEqual([0, [], 2]);
  await db.expectAllEqual(['a', 'b']);
  expect((await db.exits(0, ['check'], { env: ssh.env })).stdout).toContain('through bastion');
  // The target is on the far host's loopback, and not on this machine's.
  expect((await db.exits(1, ['pull'], { env: ssh.env })).stderr).toContain('not on this machine');
});

test('the tunnel comes back after a cut, and goes with a process that is killed', async (context) => {
  const db = await fixture({ source: numbered('t'), config: { ...BRISK, sourceSsh: 'bastion' } });
  const ssh = await bastion(context, db.dir);
  const job = db.spawn(['-c'], { env: ssh.env });
  await db.untilEqual('t');
  ssh.proxy.refuse();
  await db.source.sql('delete from t where id = 1');
  await logged(job, /ssh failed/);
  ssh.proxy.resume();
  await db.untilEqual('t');
  expect(await ssh.processes()).toBeGreaterThan(0);
  await job.stop('SIGKILL');
  await until(async () => (await ssh.processes()) === 0);
  expect(fs.readdirSync(ssh.env.TMPDIR)).toEqual([]);
});

test('each fault on the way is named', async (context) => {
  const db = await fixture({ source: numbered('t'), config: { sourceSsh: 'bastion' } });
  const ssh = await bastion(context, db.dir);
  const checked = async (env = ssh.env) => (await db.exits(4, ['check'], { env })).stdout;
  expect(await checked({ PATH: db.dir + '/none' })).toMatch(/no ssh on the PATH/);
  expect(await checked({ ...ssh.env, TMPDIR: db.dir + '/none' })).toMatch(/Set TMPDIR/);
  db.configure({ source: urlOf(db.reader, { port: await freePort() }) });
  expect(await checked()).toMatch(/SSH host cannot reach the server.*refused/);
  fs.copyFileSync(ssh.file('host_key.pub'), ssh.file('user_key.pub'));
  fs.writeFileSync(ssh.file('known_hosts'), '');
  expect(await checked()).toMatch(/ssh failed.*Host key verification failed.*`ssh bastion`/s);
  for (const sourceSsh of ['-oProxyCommand=true', 'ssh bastion', 'host:0', '']) {
    db.configure({ sourceSsh });
    expect((await db.exits(1, ['sync'])).stderr).toContain('[user@]host[:port]');
  }
  expect(await ssh.processes()).toBe(0);
});

test("pg_dump takes the tunnel too, with the password command's answer, and checks the server's own name", async (context) => {
  const certificates = scratchDirectory();
  context.onTestFinished(() => certificates.remove());
  await makeCertificates(needTool(context, 'openssl'), certificates.dir);
  const inCertificates = (name) => path.join(certificates.dir, name);
  const bin = path.dirname(needTool(context, 'initdb'));
  const sourceServer = await privateCluster({
    bin,
    settings: { ssl: 'on' },
    files: Object.fromEntries(
      ['server.crt', 'server.key'].map((name) => [name, fs.readFileSync(inCertificates(name))]),
    ),
  });
  const db = await fixture({ sourceServer, source: numbered('t') });
  const ssh = await bastion(context, db.dir);
  const { port, user, password, database } = db.reader;
  db.configure({
    source: `host=db.test hostaddr=127.0.0.1 port=${port} user=${user} dbname=${database} sslmode=verify-full sslrootcert=${inCertificates('ca.crt')}`,
    ...{ sourceSsh: 'bastion', sourcePasswordCommand: `echo ${password}` },
  });
  // This pg_dump notes where it is sent, and then does its work.
  fs.writeFileSync(
    ssh.file('pg_dump'),
    `#!/bin/sh\necho "$PGHOST $PGPORT $PGSSLMODE" > sent\nexec ${bin}/pg_dump "$@"\n`,
    { mode: 0o755 },
  );
  await db.exits(0, ['pull', '--schema-first'], { env: ssh.env });
  await db.expectEqual('t');
  expect(fs.readFileSync(path.join(db.dir, 'sent'), 'utf8')).toMatch(
    new RegExp(`^db.test (?!${port} )\\d+ verify-full`),
  );
  expect(ssh.proxy.connections).toBe(1);
});

test('a cutover and its way back reach each database by its own route and password', async (context) => {
  const db = await shop(move, context);
  const ssh = await bastion(context, db.dir);
  const env = { ...ssh.env, PATH: `${db.server.bin}:${ssh.env.PATH}` };
  db.configure({
    ...{
      source: urlOf(db.reader, { password: '' }),
      sourcePasswordCommand: `echo ${db.reader.password}`,
      sourceSsh: 'bastion',
    },
    ...{ target: urlOf(db.target.login, { password: '' }), targetPasswordCommand: `echo ${db.target.login.password}` },
  });
  await db.exits(0, ['cutover', '--yes', ...db.byUrl], { env });
  await db.target.sql(WRITE);
  const logins = ssh.proxy.connections;
  await db.exits(0, ['sync', '--reverse', ...db.byUrl], { env });
  expect(ssh.proxy.connections).toBe(logins + 1);
  db.source = db.source.session();
  await db.expectAllEqual(TABLES);
});
