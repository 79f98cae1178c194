// The other ways to copy a database.
import fs from 'node:fs';
import path from 'node:path';
import { urlOf } from '../../test/support/database.js';
import { mustRun } from '../../test/support/process.js';
import { until } from '../../test/support/until.js';
import { tool } from './lab.js';
import { createOrders } from './orders.js';

function runWithTools({ lab }, program, args) {
  return mustRun(program, args, { cwd: lab.scratch.dir, env: { PATH: lab.bin + path.delimiter + process.env.PATH } });
}

export async function dumpAndRestore(pair, ...flags) {
  const script = 'pg_dump --no-owner --no-acl --no-publications "${@:3}" "$1" | psql -qX -v ON_ERROR_STOP=1 "$2"';
  const urls = [pair.url('source'), pair.url('target')];
  await runWithTools(pair, 'bash', ['-o', 'pipefail', '-c', script, 'dump', ...urls, ...flags]);
}

/**
 * The least work that two servers can do for a first copy of `orders`: binary COPY in two halves, and then both indexes
 * side by side. It has no snapshot in common, no progress and no check.
 */
export async function bareCopy(pair) {
  const script = `
    set -e -o pipefail
    half() { psql -qX "$1" -c "copy (select * from orders where ctid $3 '($4,0)') to stdout binary" | psql -qX "$2" -c 'copy orders from stdin binary'; }
    half "$1" "$2" '<' "$3" & half "$1" "$2" '>=' "$3"; wait $!
    psql -qX "$2" -c 'create unique index on orders (id)' & psql -qX "$2" -c 'create index on orders (customer_id)'; wait $!`;
  const middle = await pair.on('source', `select pg_relation_size('orders')::float8 / 16384`);
  await pair.on('target', createOrders({ rows: 0 })[0]);
  await runWithTools(pair, 'bash', ['-c', script, 'copy', pair.url('source'), pair.url('target'), middle.toFixed(0)]);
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
