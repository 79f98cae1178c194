import { expect, test } from 'vitest';
import { fixture, proxyFor, until } from '../support/index.js';
import { atByte, hold, table, WAITS } from './scene.js';

const ROWS = { source: 'toClient', target: 'toServer' };

test.for(['source', 'target'])('a one-shot run outlives a %s connection that is cut in a COPY', async (side) => {
  const db = await fixture({ source: table('t', 5000) });
  const proxy = await proxyFor(db, side);
  for (const change of ['select', 'update t set v = 1']) {
    await db.source.sql(change);
    proxy.resetCounts();
    await Promise.all([db.sync(), atByte(proxy, ROWS[side], 200_000, () => proxy.cut())]);
    await db.expectEqual('t');
  }
});

test('with the source out of reach a one-shot run gives up, and -c waits for it', async () => {
  const db = await fixture({ source: table('t', 10), config: { waitBetweenJobs: '50ms' } });
  const proxy = await proxyFor(db, 'source');
  proxy.refuse();
  const daemon = db.spawn(['-c']);
  expect((await db.exits(3, ['sync'])).stderr).toMatch(/Cannot connect to the source/);
  proxy.resume();
  await db.untilEqual('t');
  expect((await daemon.stop()).code).toBe(0);
});

test('too many connections, a terminated backend and a deadlock are tried again', async () => {
  const db = await fixture({ source: table('t', 10), config: { filteredTables: { t: { where: WAITS } } } });
  await db.sync();
  await db.source.sql(`update t set v = 1; alter role ${db.reader.user} connection limit 0`);
  await db.target.sql(`
    create sequence tries;
    create function once() returns bool language plpgsql as $$ begin
      if nextval('public.tries') = 1 then raise 'deadlock detected' using errcode = '40P01'; end if;
      return true;
    end $$;
    alter table t add check (once()) not valid`);
  const brake = await hold(db.source);
  const daemon = db.spawn(['-c']);
  await until(() => daemon.stderr.includes('too many connections'));
  await db.source.sql(`alter role ${db.reader.user} connection limit -1`);
  await brake.reached();
  await db.source.sql(`select pg_terminate_backend(pid) from pg_stat_activity where usename = '${db.reader.user}'`);
  await brake.release();
  await db.untilEqual('t');
  expect(daemon.stderr).toContain('deadlock detected');
});

async function silence(side, direction) {
  const db = await fixture({ source: table('t', 5000) });
  const proxy = await proxyFor(db, side);
  const [run] = await Promise.all([
    db.exits(0, ['sync']),
    atByte(proxy, ROWS[side], 200_000, () => proxy.silence(direction)),
  ]);
  expect(run.stderr, `${side} ${direction}`).toMatch(new RegExp(`connection to the ${side}`));
  await db.expectEqual('t');
}

async function longIndexBuild() {
  const db = await fixture({ source: `${table('t', 10)} create index on t (v)` });
  await db.targetAdmin.sql(`
    create schema slow; create sequence slow.builds;
    create function slow.build() returns event_trigger language plpgsql security definer as
      $$ begin perform nextval('slow.builds'), pg_sleep(25); end $$;
    create event trigger slow on ddl_command_start when tag in ('CREATE INDEX') execute function slow.build()`);
  await db.sync();
  expect(await db.targetAdmin.value(`select nextval('slow.builds')::int - 1`)).toBe(1);
  expect(await db.target.count(`pg_indexes where tablename = 't'`)).toBe(2);
}

async function stopWhileStalled() {
  const db = await fixture({ source: table('t', 5000) });
  const proxies = [await proxyFor(db, 'source'), await proxyFor(db, 'target')];
  const daemon = db.spawn(['-c']);
  await atByte(proxies[0], 'toClient', 200_000, () => proxies.forEach((proxy) => proxy.stall()));
  expect((await daemon.stop()).code).toBe(0);
}

// One test, so that the long waits overlap.
test('silence in either direction on either side is noticed, and a long index build is not taken for it', async () => {
  const silences = ['source', 'target'].flatMap((side) => ['toServer', 'toClient'].map((way) => silence(side, way)));
  const outcomes = await Promise.allSettled([...silences, longIndexBuild(), stopWhileStalled()]);
  expect(outcomes.flatMap((outcome) => outcome.reason ?? [])).toEqual([]);
});
