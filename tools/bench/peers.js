// The other ways to copy a database.
import fs from 'node:fs';
import path from 'node:path';
import { urlOf } from '../../test/support/database.js';
import { mustRun } from '../../test/support/process.js';
import { until } from '../../test/support/until.js';
import { tool } from './lab.js';

function runWithTools({ lab }, program, args) {
  return mustRun(program, args, { cwd: lab.scratch.dir, env: { PATH: lab.bin + path.delimiter + process.env.PATH } });
}

export async function dumpAndRestore(pair, ...flags) {
  const script = 'pg_dump --no-owner --no-acl --no-publications "${@:3}" "$1" | psql -qX -v ON_ERROR_STOP=1 "$2"';
  const urls = [pair.url('source'), pair.url('target')];
  await runWithTools(pair, 'bash', ['-o', 'pipefail', '-c', script, 'dump', ...urls, ...flags]);
}

/** With as many jobs as sslr has, and the table split between them. */
export async function pgcopydb(pair) {
  const dir = fs.mkdtempSync(path.join(pair.lab.scratch.dir, 'pgcopydb-'));
  await runWithTools(pair, tool('pgcopydb'), [
    ...['clone', '--source', pair.url('source'), '--target', pair.url('target'), '--dir', path.join(dir, 'work')],
    ...['--table-jobs', '2', '--index-jobs', '2', '--split-tables-larger-than', '80MB', '--no-owner', '--no-acl'],
  ]);
}

/** Logical replication, which needs more than a reading role. It is at its fastest with the indexes made last. */
export async function subscribe(pair) {
  await pair.on('source', 'create publication bench for all tables');
  await dumpAndRestore(pair, '--section=pre-data');
  await pair.on('target', `create subscription bench connection '${urlOf(pair.login('source'))}' publication bench`);
  const ready = `do $$ begin
    while exists (select from pg_subscription_rel where srsubstate not in ('s', 'r')) loop perform pg_sleep(0.01); end loop;
  end $$`;
  await pair.on('target', `set statement_timeout = '10min'`, ready);
  await dumpAndRestore(pair, '--section=post-data');
}

export async function unsubscribe(pair) {
  await pair.on('target', 'drop subscription if exists bench');
  await pair.on('source', 'drop publication if exists bench');
  await until(async () => (await pair.lab.admin.source.count('pg_replication_slots')) === 0);
}
