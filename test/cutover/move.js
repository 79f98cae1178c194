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
      psql: `${bin}/psql -Xq ${db.source.url}`,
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

/** What an application's migration may do, undone again so that the two sides stay alike. */
export const MIGRATION = `
  create table public.migrated (id serial primary key); create schema migrated; create temporary table scratch ();
  drop table public.migrated, scratch; drop schema migrated`;

/**
 * A source as a hosted service has it. The role `names.shop` owns the database and runs `source` in it. `byUrl` is that
 * of `names.admin`, and the target's role may make roles. None of them is a superuser.
 */
export async function hosted(move, context, { source, ...options }) {
  const db = await move(context, options);
  const { user, database } = db.reader;
  const names = { shop: `${user}_shop`, admin: `${user}_admin`, clerk: `${user}_clerk`, database };
  await db.source.sql(`
    create role ${names.shop} login password 'secret';
    create role ${names.admin} login password 'secret' in role ${names.shop}, pg_signal_backend, pg_read_all_stats;
    alter database ${database} owner to ${names.shop}; grant pg_read_all_data to ${user}`);
  await db.targetAdmin.sql(`alter role ${db.target.login.user} createrole`);
  const superusers = { source: db.source, target: db.targetAdmin };
  await db.targetAdmin.close();
  const as = (side, role) => superusers[side].session({ user: role, password: 'secret' });
  if (source) await as('source', names.shop).sql(source);
  // The freeze role could not end a superuser's session, so each statement gets one that ends with it.
  const briefly = (side) => (text) => {
    const session = superusers[side].session();
    return session.sql(text).finally(() => session.close());
  };
  await db.source.close();
  return Object.assign(db, {
    names,
    as,
    onSource: briefly('source'),
    onTarget: briefly('target'),
    byUrl: ['--freeze-url', as('source', names.admin).url],
    setPasswords: (...roles) => db.target.sql(roles.map((role) => `alter role ${role} password 'secret';`).join('')),
  });
}

/** The statements that a cutover under LOG_LEVEL=debug sent to each side during its pause. */
export function pauseLog({ stderr }) {
  const entries = stderr
    .slice(stderr.indexOf('Freezing the source'), stderr.indexOf('ready for writes'))
    .split(/^(?=.*debug)/m);
  const of = (side) => entries.filter((entry) => new RegExp(`debug +${side}: `).test(entry)).join('');
  return { source: of('source'), target: of('target') };
}
