// Faults that take many seconds of waiting and little work. They are one test, so that the waits overlap.
import { expect, test } from 'vitest';
import { fixture, privateCluster, proxyFor, until } from '../support/index.js';
import { atByte, locked, locksHeld, migrate, table } from './scene.js';

const ROWS_FLOW = { source: 'toClient', target: 'toServer' };

const silence = (side, direction) => async (servers) => {
  const db = await fixture({ ...servers, source: table('t', 5000) });
  const proxy = await proxyFor(db, side);
  const [run] = await Promise.all([
    db.exits(0, ['sync']),
    atByte(proxy, ROWS_FLOW[side], 200_000, () => proxy.silence(direction)),
  ]);
  expect(run.stderr).toMatch(new RegExp(`${side}.*Trying again`));
  await db.expectEqual('t');
};

const SCENES = {
  'silence towards the source is noticed': silence('source', 'toServer'),
  'silence from the source is noticed': silence('source', 'toClient'),
  'silence towards the target is noticed': silence('target', 'toServer'),
  'silence from the target is noticed': silence('target', 'toClient'),

  async 'a long index build is not taken for silence'(servers) {
    const db = await fixture({ ...servers, source: `${table('t', 10)} create index on t (v)` });
    await db.targetAdmin.sql(`
      create schema slow; create sequence slow.builds;
      create function slow.build() returns event_trigger language plpgsql security definer as $$ begin
        if current_query() like '%(v)%' then perform nextval('slow.builds'), pg_sleep(23); end if;
      end $$;
      create event trigger slow on ddl_command_start when tag in ('CREATE INDEX') execute function slow.build()`);
    await db.sync();
    expect(await db.targetAdmin.value(`select nextval('slow.builds')::int - 1`)).toBe(1);
    expect(await db.target.count(`pg_indexes where tablename = 't'`)).toBe(2);
  },

  async 'a stop ends sslr while both servers are silent'(servers) {
    const db = await fixture({ ...servers, source: table('t', 5000) });
    const proxies = [await proxyFor(db, 'source'), await proxyFor(db, 'target')];
    const daemon = db.spawn(['-c']);
    await atByte(proxies[0], 'toClient', 200_000, () => proxies.forEach((proxy) => proxy.stall()));
    expect((await daemon.stop()).code).toBe(0);
  },

  async 'a source that is blocked in sending lets go of its lock'(servers) {
    if (process.platform !== 'linux') return; // Only there does PostgreSQL have tcp_user_timeout.
    // More than the buffers on the way can hold.
    const source = `${table('t', 1)} update t set pad = repeat('x', 30000000)`;
    const db = await fixture({ ...servers, source, config: { maxSnapshotAge: '8s' } });
    const proxy = await proxyFor(db, 'source');
    const run = db.spawn(['sync']);
    await atByte(proxy, 'toClient', 200_000, () => proxy.silence());
    await run.stop('SIGKILL');
    expect(await locksHeld(db)).toBe(1);
    await until(async () => (await locksHeld(db)) === 0, { interval: 500 });
  },

  async 'with the source out of reach a one-shot run gives up, and -c waits for it'(servers) {
    const db = await fixture({ ...servers, source: table('t', 10), config: { waitBetweenJobs: '50ms' } });
    const proxy = await proxyFor(db, 'source');
    proxy.refuse();
    const daemon = db.spawn(['-c']);
    expect((await db.exits(3, ['sync'])).stderr).toMatch(/Cannot connect to the source/);
    proxy.resume();
    await db.untilEqual('t');
    expect((await daemon.stop()).code).toBe(0);
  },

  async 'DDL gets its lock while sslr rests under a throttle of 1'(servers) {
    const db = await fixture({ ...servers, source: table('t', 20_000) });
    // Source time is paid for a hundredfold, so the throttled run starts once the other scenes have got going.
    await db.sync();
    await db.source.sql('update t set v = 1');
    const run = db.spawn(['sync', '--throttle', '1']);
    await locked(db);
    await migrate(db);
    expect(run.code).toBeUndefined();
    await run.stop();
  },
};

test('silent connections, long statements and long rests', async () => {
  // A backend that waits for a silent client would hold up every DROP DATABASE on a shared server.
  const [sourceServer, targetServer] = await Promise.all([privateCluster(), privateCluster()]);
  const failures = await Promise.all(
    Object.entries(SCENES).map(([name, scene]) =>
      scene({ sourceServer, targetServer }).then(
        () => [],
        (error) => `${name}: ${error.stack}`,
      ),
    ),
  );
  expect(failures.flat()).toEqual([]);
});
