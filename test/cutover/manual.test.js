import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { checkout } from '../support/binaries.js';
import { mustRun, SSLR } from '../support/index.js';
import { movable, SHOP, TABLES, WRITE } from './move.js';

const move = movable();

test('the upgrade and the ways back in the manual run as written, and no role in it is a superuser', async (context) => {
  const db = await move(context);
  const owner = db.source.session({ user: `${db.reader.user}_owner`, password: 'owner' });
  await db.source.sql(`
    create role ${owner.login.user} login password 'owner' in role pg_signal_backend;
    alter database ${db.reader.database} owner to ${owner.login.user}; grant pg_read_all_data to ${db.reader.user};`);
  await Promise.all([db.source.close(), db.targetAdmin.sql(`alter role ${db.target.login.user} createrole`)]);
  await owner.close();
  const app = db.target.session(owner.login);
  await app.sql(`${SHOP} select lo_from_bytea(42, 'scan'); grant select on large object 42 to ${db.reader.user}`);

  const page = fs.readFileSync(path.join(checkout, 'docs', 'cutover.md'), 'utf8');
  const blocks = [...page.matchAll(/```sh\n(.*?)```/gs)].map(([, block]) => block);
  const PATH = [db.server.bin, process.env.PATH].join(path.delimiter);
  const env = { PATH, SOURCE_DB_URL: db.sourceUrl, TARGET_DB_URL: db.targetUrl, FREEZE_URL: owner.url };
  const shell = (lines) =>
    mustRun('sh', ['-ec', `sslr() { "${process.execPath}" "${SSLR}" "$@"; }\n${lines.join('')}`], { cwd: db.dir, env });

  const [abort, follow, goHome, discard] = blocks.splice(-4);
  const { stdout, stderr } = await shell([blocks[0], abort, ...blocks.slice(1)]);
  expect(stderr).toContain(`Now serving from ${db.target.login.host}:${db.target.login.port}`);
  expect(stdout).toContain('The cutover was completed');
  db.source = app.session();
  await db.expectAllEqual(TABLES);
  expect(await db.target.value(`select encode(lo_get(42), 'escape')`)).toBe('scan');
  expect(await db.target.value(`select tableowner from pg_tables where tablename = 'orders'`)).toBe(owner.login.user);
  await expect(app.session().sql(WRITE)).rejects.toThrow('read-only');

  await db.target.sql(WRITE);
  await db.targetAdmin.sql(`grant pg_signal_backend to ${db.target.login.user}`);
  await db.targetAdmin.close();
  expect((await shell([follow, goHome])).stderr).toContain(
    `Serving from ${owner.login.host}:${owner.login.port} again`,
  );
  expect(await app.session().value(`${WRITE} returning id::int`)).toBe(22);

  await shell(['sslr reset --yes\n', blocks.at(-1)]);
  await expect(app.session().sql(WRITE)).rejects.toThrow('read-only');
  await shell([discard]);
  await app.session().sql(WRITE);
});
