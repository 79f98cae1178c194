import { expect, test } from 'vitest';
import { administer, fixture, NOTHING, proxyFor, Session } from '../support/index.js';
import { afresh, burn, clusterWith, table } from './scene.js';

const ROWS = 5000;
const IDS_PER_SEGMENT = 1_048_576;

async function freeze(cluster) {
  const admin = new Session(cluster);
  for (const database of await admin.column('select datname from pg_database')) {
    await admin.session({ database }).sql('vacuum freeze');
  }
  await admin.close();
}

/** Moves the next transaction id forward, by less than 2^31. */
async function hop(cluster, xid) {
  await cluster.stop();
  await cluster.run('pg_resetwal', ['-x', String(xid), '-u', String(xid), cluster.dataDir]);
  const segment = Math.floor(xid / IDS_PER_SEGMENT)
    .toString(16)
    .toUpperCase()
    .padStart(4, '0');
  cluster.write(`pg_xact/${segment}`, Buffer.alloc(256 * 1024));
  await cluster.start();
  await freeze(cluster);
}

test('changes flow as transaction ids pass 2^31 and 2^32, and frozen rows are not sent again', async (context) => {
  const sourceServer = await clusterWith(context, 'pg_resetwal', { settings: { autovacuum: 'off' } });
  const db = await fixture({ sourceServer, source: table('t', ROWS) });
  const proxy = await proxyFor(db, 'source');
  await administer(sourceServer, 'alter database template0 allow_connections true');
  await freeze(sourceServer);

  for (const boundary of [2 ** 31, 2 ** 32]) {
    await hop(sourceServer, boundary - 2 ** 30);
    await hop(sourceServer, boundary - 50);
    await db.sync();
    await afresh(db.source, async (source) => {
      const late = source.session();
      await late.sql('begin; update t set v = v + 1 where id = 1');
      await source.sql('update t set v = v + 1 where id = 2');
      await burn(source, 100);
      await source.sql('update t set v = v + 1 where id = 3');
      expect(Number(await source.value('select txid_current()::text'))).toBeGreaterThan(boundary);

      proxy.resetCounts();
      expect(await db.sync()).toEqual({ ...NOTHING, updated: 2 });
      await late.sql('commit');
      expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
      expect(proxy.bytes.toClient).toBeLessThan((ROWS * 100) / 5);
    });
    await db.untilEqual('t');
  }
});
