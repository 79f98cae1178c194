import path from 'node:path';
import { startCluster } from '../../test/support/cluster.js';
import { Session } from '../../test/support/database.js';
import { scratchDirectory } from '../../test/support/scratch.js';
import { findTool } from '../../test/support/tools.js';
import { createOrders } from './orders.js';
import { Pair } from './pair.js';

const SETTINGS = {
  fsync: 'on',
  full_page_writes: 'on',
  shared_buffers: '128MB',
  // Neither a checkpoint nor a vacuum may fall into one tool's run and not another's.
  max_wal_size: '8GB',
  checkpoint_timeout: '1h',
  autovacuum: 'off',
  // Or a new subscription would idle for up to 5 s before it starts.
  wal_retrieve_retry_interval: '50ms',
  log_line_prefix: '%n ',
};

const PACKAGES = { pgcopydb: 'pgcopydb', time: 'time' };

/** The path of a program, or an error that says how to get it. */
export function tool(name) {
  const found = findTool(name);
  if (found) return found;
  throw new Error(`${name} is not installed. On Debian: apt-get install ${PACKAGES[name] ?? 'postgresql'}`);
}

/** Two servers, and the databases that the sections make on them. */
export class Lab {
  scratch = scratchDirectory();
  servers = {};
  /** Sessions in the `postgres` database, whose time is in no figure. */
  admin = {};
  #templates = new Set();
  #pairs = [];
  #made = 0;

  constructor({ rows, runs }) {
    this.rows = rows;
    this.runs = runs;
  }

  async start() {
    this.bin = path.dirname(tool('initdb'));
    const start = async (side, settings) => {
      this.servers[side] = await startCluster({ bin: this.bin, settings: { ...SETTINGS, ...settings } });
      this.admin[side] = new Session(this.servers[side]);
    };
    await Promise.all([start('source', { wal_level: 'logical' }), start('target')]);
    if ((await this.admin.source.version()) < 15) throw new Error(`${this.bin} is older than PostgreSQL 15`);
    const { password } = this.servers.source;
    await this.admin.source.sql(`create role reader login password '${password}' in role pg_read_all_data`);
  }

  /** A source database, and an empty target for it. */
  async pair(template = 'template0') {
    const pair = new Pair(this, `bench_${++this.#made}`);
    this.#pairs.push(pair);
    await this.admin.source.sql(`create database ${pair.name} template ${template} strategy file_copy`);
    await pair.emptyTarget();
    return pair;
  }

  /** A pair whose source has `orders`. The table is made once for each kind of key, and then cloned. */
  async orders(key = 'bigint') {
    const template = `orders_${key}`;
    if (!this.#templates.has(template)) {
      await this.admin.source.sql(`create database ${template}`);
      await new Pair(this, template).change(...createOrders({ key, rows: this.rows }));
      this.#templates.add(template);
    }
    return this.pair(template);
  }

  /** Commits a transaction, as any other use of the source would, without touching a table. */
  moveSnapshot() {
    return this.admin.source.value('select txid_current()::text');
  }

  async dropPairs() {
    for (const pair of this.#pairs.splice(0)) await pair.drop();
  }

  async close() {
    await Promise.all(Object.values(this.admin).map((session) => session.close()));
    await Promise.all([...Object.values(this.servers).map((server) => server.destroy()), this.scratch.remove()]);
  }
}
