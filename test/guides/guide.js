// Runs a guide as its reader would: its sh blocks in one shell, with its jsonc block saved as sslr.json.
import fs from 'node:fs';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import { checkout } from '../support/binaries.js';
import { administer, mustRun, needTool, privateCluster, scratchDirectory, Session, SSLR } from '../support/index.js';

/** The `sh` and `jsonc` blocks of a page of the manual. */
export function blocksOf(page) {
  const text = fs.readFileSync(path.join(checkout, 'docs', page), 'utf8');
  const all = (kind) =>
    [...text.matchAll(new RegExp(`^\`\`\`${kind}\\n(.*?)^\`\`\``, 'gms'))].map(([, block]) => block);
  return { sh: all('sh'), jsonc: all('jsonc') };
}

/** A server with the role `admin`, which may do what a hosted service's administrator may, and is no superuser. */
export async function hostedServer(context, { newest = false } = {}) {
  const server = await privateCluster({ bin: newest ? undefined : path.dirname(needTool(context, 'initdb')) });
  const rights = ['pg_read_all_data', 'pg_signal_backend', 'pg_read_all_stats'].join();
  await administer(
    server,
    `create role admin login password 'admin' createrole createdb`,
    `grant ${rights} to admin with admin option`,
  );
  return Object.assign(server, {
    /** A session that closes with the test. */
    as(user, password, database) {
      const session = new Session({ ...server, user, password, database });
      onTestFinished(() => session.close());
      return session;
    },
  });
}

/** Makes a database that the role `app` owns, and gives that role's session in it. */
export async function appDatabase(server, name, sql) {
  await administer(server, `create role app login password 'app' role admin`, `create database ${name} owner app`);
  const app = server.as('app', 'app', name);
  await app.sql(sql);
  return app;
}

/**
 * Gives `run(...blocks)`, in which the example's hosts lead to `servers`, and exported variables last from one call to the
 * next. The PATH has only sslr and the few programs that the guides name.
 */
export function reader(context, { servers, config, env }) {
  const scratch = scratchDirectory();
  onTestFinished(() => scratch.remove());
  const { dir } = scratch;
  const bin = path.dirname(needTool(context, 'initdb'));
  const executable = process.env.SSLR_TEST_EXECUTABLE;
  if (executable) fs.copyFileSync(executable, path.join(dir, 'sslr'));
  else
    fs.writeFileSync(path.join(dir, 'sslr'), `#!/bin/sh\nexec "${process.execPath}" "${SSLR}" "$@"\n`, { mode: 0o755 });
  fs.symlinkSync(needTool(context, 'openssl'), path.join(dir, 'openssl'));
  const local = (text) => text.replace(/@(\w+)\.example\.com/g, (_, name) => `@127.0.0.1:${servers[name].port}`);
  fs.writeFileSync(path.join(dir, 'sslr.json'), local(config));
  fs.writeFileSync(path.join(dir, '.pgpass'), '*:*:*:admin:admin\n', { mode: 0o600 });
  fs.writeFileSync(path.join(dir, 'variables'), '');
  const variables = { ...env, PATH: `${dir}:${bin}`, PGPASSFILE: path.join(dir, '.pgpass') };
  return (...blocks) =>
    mustRun('/bin/sh', ['-ec', `. ./variables\n${local(blocks.join('\n'))}\nexport -p > variables`], {
      cwd: dir,
      env: variables,
    });
}
