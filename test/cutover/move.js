import fs from 'node:fs';
import path from 'node:path';
import { afterAll, expect } from 'vitest';
import { startCluster } from '../support/cluster.js';
import { fixture, needTool, start } from '../support/index.js';

/**
 * Gives `move(context, options)`: a fixture whose source has the version of the installed pg_dump, on a server that
 * the file's tests share. `db.cutover(code, ...flags)` runs a cutover that must exit with `code`.
 */
export function movable() {
  let server;
  afterAll(async () => (await server)?.destroy());
  return async (context, { config, ...options } = {}) => {
    const bin = path.dirname(needTool(context, 'initdb'));
    server ??= startCluster({ bin });
    const db = await fixture({ sourceServer: await server, config: { tables: ['*.*'], ...config }, ...options });
    const env = { PATH: [bin, process.env.PATH].join(path.delimiter) };
    const spawn = db.spawn.bind(db);
    return Object.assign(db, {
      server: await server,
      spawn: (args, more) => spawn(args, { ...more, env: { ...env, ...more?.env } }),
      byUrl: ['--freeze-url', db.source.url],
      cutover: (code, ...flags) => db.exits(code, ['cutover', '--yes', '--json', ...flags]),
      /** Runs SQL as the application would, in a new session. */
      application: (sql) => start(path.join(bin, 'psql'), ['-XqAt', db.source.url, '-c', sql]).exited,
      completedAt: async () => (await db.exits(0, ['status', '--json'])).json.cutoverCompletedAt,
    });
  };
}

export const SHOP = `
  create table customers (id serial primary key, email text not null unique, visits int not null default 0);
  create table orders (id bigint generated always as identity primary key, customer int not null references customers);
  create table audit (what text);
  create function log() returns trigger language plpgsql as $$ begin insert into public.audit values (tg_op); return null; end $$;
  insert into customers (email) select n || '@example.org' from generate_series(1, 20) n;
  insert into orders (customer) select id from customers;
  create trigger logged after insert or update on orders for each row execute function log();`;

export const TABLES = ['customers', 'orders', 'audit'];
export const WRITE = 'insert into orders (customer) values (1)';

/** A shop whose schema is on the target. */
export async function shop(move, context) {
  const db = await move(context, { source: SHOP });
  await db.exits(0, ['schema', '--full', '--apply']);
  return Object.assign(db, {
    read: (name) => fs.readFileSync(path.join(db.dir, name), 'utf8'),
    has: (name) => fs.existsSync(path.join(db.dir, name)),
    psql: `${db.server.bin}/psql -Xq ${db.source.url}`,
    isFrozen: async () => (await db.application('show default_transaction_read_only')).stdout === 'on\n',
    /** The source takes a write, and the target gets it without firing a trigger. */
    async expectAsBefore() {
      expect(await db.application(WRITE)).toMatchObject({ code: 0 });
      await db.sync();
      db.source = db.source.session();
      await db.expectAllEqual(TABLES);
    },
  });
}
