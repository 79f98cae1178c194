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
