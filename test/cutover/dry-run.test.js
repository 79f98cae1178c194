// A dry run that exits 0 is a cutover that can finish.
import { once } from 'node:events';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { outlineOf } from '../support/dumps.js';
import { urlOf } from '../support/index.js';
import { hosted, movable, shop, SHOP, TABLES } from './move.js';

const move = movable();

const dryRun = (db, code) => db.exits(code, ['cutover', '--dry-run', ...db.byUrl]);

test('what only a superuser may make fails the dry run, until one has made it', async (context) => {
  const db = await shop(move, context);
  await db.sync();
  const made = `
    create publication everything for all tables;
    create event trigger watch on ddl_command_end when tag in ('CREATE RULE') execute function noted()`;
  await db.source.sql(`create function noted() returns event_trigger language plpgsql as 'begin end'; ${made}`);
  await db.exits(0, ['schema', '--full', '--apply']);
  const before = await outlineOf(db.target);
  const { stderr } = await dryRun(db, 3);
  expect(stderr).toMatch(/publication everything.*must be superuser/);
  expect(stderr).toMatch(/event trigger watch.*permission denied/);
  expect((await db.cutover(3, ...db.byUrl)).stderr).not.toContain('comparing every value');

  await db.targetAdmin.sql(made);
  await dryRun(db, 0);
  expect(await outlineOf(db.target)).toEqual(before);
  await db.cutover(0, ...db.byUrl);
});

test.for([
  [
    'temporary tables',
    (db) => `revoke temporary on database ${db.target.login.database} from public, ${db.target.login.user}`,
  ],
  ['trigger orders logged', (db) => `revoke execute on function log() from public, ${db.target.login.user}`],
  ['orders_customer_fkey', (db) => `revoke references on customers from ${db.target.login.user}`],
])('a privilege that the target role lacks for %s fails the dry run', async ([named, revoke], context) => {
  const db = await shop(move, context);
  // The dump has given the source's privileges, which a cutover would give again.
  await db.source.sql('revoke execute on function log() from public');
  await db.target.sql(revoke(db));
  expect((await dryRun(db, 3)).stderr).toMatch(new RegExp(`${String(named)}.*permission denied`));
});

test("a superuser's session that the freeze role cannot see into gets the remedy for background workers", async (context) => {
  const db = await hosted(move, context, { source: SHOP });
  await db.exits(0, ['schema', '--roles', '--full', '--apply']);
  // This session stays open.
  const superuser = db.source.session();
  await superuser.sql(`revoke pg_read_all_stats from ${db.names.admin}`);
  const { stderr } = await dryRun(db, 3);
  expect(stderr).toContain(`GRANT pg_read_all_stats TO ${db.names.admin}`);
  expect(stderr).not.toContain('Close them');
  await superuser.sql(`grant pg_read_all_stats to ${db.names.admin}`);
  expect((await dryRun(db, 3)).stderr).toContain('may not end the sessions of the superuser postgres. Close them');
});

/** A proxy that gives each client a backend of its own, and announces a made-up process id for it. */
async function inventingProxy({ host, port }) {
  const BACKEND_KEY = Buffer.from([0x4b, 0, 0, 0, 12]);
  const proxy = net.createServer((client) => {
    const server = net.connect(port, host);
    let isAnnounced = false;
    server.on('data', (data) => {
      const at = isAnnounced ? -1 : data.indexOf(BACKEND_KEY);
      if (at >= 0) data.writeInt32BE(1, at + BACKEND_KEY.length);
      isAnnounced ||= at >= 0;
    });
    client.pipe(server).pipe(client);
    for (const socket of [client, server]) socket.on('error', () => [client, server].map((each) => each.destroy()));
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  return proxy.address().port;
}

test('a proxy that invents process ids is no pooler', async (context) => {
  const db = await move(context, { source: SHOP });
  const port = await inventingProxy(db.server);
  db.configure({ source: urlOf(db.reader, { port }) });
  await db.exits(0, ['schema', '--full', '--apply']);
  await db.cutover(0, '--freeze-url', urlOf(db.source.login, { port }));
  db.source = db.source.session();
  await db.expectAllEqual(TABLES);
});
