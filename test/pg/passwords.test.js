import fs from 'node:fs';
import { expect, test } from 'vitest';
import { fixture, urlOf } from '../support/index.js';

const PASSWORD = 'zqa@zqb#zqc/zqd%zqe?zqf';

test('a password with @ # / % ? works encoded, in PGPASSWORD and in .pgpass, and is never printed', async () => {
  const db = await fixture({ source: 'create table t (id int primary key); insert into t values (1)' });
  const { user, host, port, database } = db.reader;
  await db.source.sql(`alter role ${user} password '${PASSWORD}'`);
  const bare = urlOf(db.reader, { password: '' });
  const exits = async (code, source, env) => {
    db.configure({ source });
    const run = await db.exits(code, ['sync'], { env: { LOG_LEVEL: 'debug', ...env } });
    expect(run.stdout + run.stderr).not.toMatch(/zq[a-f]/);
    return run.stderr;
  };

  await exits(0, urlOf(db.reader, { password: PASSWORD }));
  await db.expectEqual('t');
  await exits(0, `host=${host} port=${port} dbname=${database} user=${user} password=${PASSWORD}`);
  await exits(0, bare, { PGPASSWORD: PASSWORD });
  expect(await exits(1, `postgres://${user}:${PASSWORD}@${host}:${port}/${database}`)).toContain('%40');
  expect(await exits(3, urlOf(db.reader, { password: `${PASSWORD}!` }))).toContain('password authentication failed');
  fs.chmodSync(db.write('.pgpass', `${host}:${port}:*:${user}:${PASSWORD}\n`), 0o600);
  await exits(0, bare);
});
