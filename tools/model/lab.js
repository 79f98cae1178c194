import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { startCluster } from '../../test/support/cluster.js';
import { urlOf } from '../../test/support/database.js';
import { createPair } from '../../test/support/pair.js';
import { startProxy } from '../../test/support/proxy.js';
import { CASES_PER_BATCH } from './draws.js';

const THIS_CHECKOUT = path.join(import.meta.dirname, '../..');

/** Autovacuum is off, so that it takes no lock at random, and the catalogs are vacuumed after this many batches. */
const BATCHES_PER_VACUUM = 20;

/** Two private clusters with a database each, and a build of sslr. Every batch reuses them. */
export class Lab {
  #batches = 0;

  /** `build` is the directory of a checkout that has been built. */
  static async start(build = THIS_CHECKOUT) {
    const sslr = await import(pathToFileURL(path.resolve(build, 'dist/index.js')).href);
    const settings = { autovacuum: 'off', jit: 'off', synchronous_commit: 'off' };
    const [source, target] = await Promise.all([
      startCluster({ bin: process.env.SSLR_TEST_SOURCE_BIN || undefined, settings }),
      startCluster({ bin: process.env.SSLR_TEST_TARGET_BIN || undefined, settings }),
    ]);
    const db = await createPair({ source, target });
    const lab = new Lab({ sslr, servers: [source, target], db, proxy: await startProxy(source) });
    lab.hasProbes = 'probe' in (await sslr.loadConfig(null, { ...lab.connections, tables: ['*'] }));
    await lab.#openSlots();
    return lab;
  }

  constructor({ sslr, servers, db, proxy }) {
    Object.assign(this, { sslr, servers, db, proxy });
    this.connections = { source: urlOf(db.reader, { port: proxy.port }), target: db.targetUrl };
    /** For each case of a batch, the name of its schema and its sessions. */
    this.slots = Array.from({ length: CASES_PER_BATCH }, (_, index) => ({
      schema: `c${index + 1}`,
      sessions: { source: db.source.session(), late: db.source.session(), target: db.target.session() },
    }));
  }

  /** A step that would have to wait for a lock is refused instead, as nothing would release the lock meanwhile. */
  async #openSlots() {
    for (const { schema, sessions } of this.slots)
      for (const session of Object.values(sessions))
        await session.sql(`set search_path = ${schema}; set lock_timeout = '2ms'`);
  }

  /** Removes what the last batch left. */
  async clear() {
    const { source, target, targetAdmin } = this.db;
    await Promise.all(this.slots.map(({ sessions }) => sessions.late.sql('rollback')));
    const drop = `drop schema if exists ${this.slots.map(({ schema }) => schema).join(', ')} cascade`;
    await Promise.all([source.sql(drop), target.sql(`${drop}; drop table if exists __sslr_state`)]);
    if (++this.#batches % BATCHES_PER_VACUUM === 0)
      await Promise.all([source.sql('vacuum'), targetAdmin.sql('vacuum')]);
  }

  async close() {
    await this.db.close({ drop: false });
    await this.proxy.close();
    await Promise.all(this.servers.map((server) => server.destroy()));
  }
}
