// The pg_dump that sslr runs must reach the server as sslr does, and spell its script as sslr expects.
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { clusterWith } from '../faults/scene.js';
import { makeCertificates } from '../pg/certificates.js';
import { fixture, needTool, scratchDirectory, urlOf } from '../support/index.js';

test("pg_dump trusts the system's authorities as sslr does, and ignores how the role spells SQL", async (context) => {
  const scratch = scratchDirectory();
  const { dir } = scratch;
  onTestFinished(() => scratch.remove());
  await makeCertificates(needTool(context, 'openssl'), dir);
  const files = Object.fromEntries(
    ['server.crt', 'server.key'].map((name) => [name, fs.readFileSync(path.join(dir, name))]),
  );
  const sourceServer = await clusterWith(context, 'initdb', { files, settings: { ssl: 'on' } });
  const db = await fixture({
    sourceServer,
    source: String.raw`create table t (id int primary key, v text default 'a\b')`,
  });
  await db.source.sql(`alter role ${db.reader.user} set quote_all_identifiers = on;
    alter role ${db.reader.user} set standard_conforming_strings = off`);
  db.configure({ source: `${urlOf(db.reader, { host: 'db.test' })}?hostaddr=127.0.0.1&sslmode=verify-full` });

  const env = {
    PATH: [sourceServer.bin, process.env.PATH].join(path.delimiter),
    SSL_CERT_FILE: path.join(dir, 'ca.crt'),
  };
  const { statements } = (await db.exits(0, ['schema', '--full', '--apply', '--json'], { env })).json;
  expect(statements.join()).toContain('CREATE TABLE public.t');
  expect(await db.target.value('insert into t (id) values (1) returning v')).toBe(String.raw`a\b`);
});
