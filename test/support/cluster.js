import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { embeddedBin, reachableBin } from './binaries.js';
import { mustRun } from './process.js';
import { freePort, scratchDirectory, unprivileged } from './scratch.js';

export const TEST_SETTINGS = {
  fsync: 'off',
  full_page_writes: 'off',
  max_connections: 200,
  max_prepared_transactions: 20,
  shared_buffers: '64MB',
};

/**
 * Starts a private cluster on loopback. `destroy`, or the end of this process, leaves nothing of it.
 *
 * - `bin`: a directory with initdb, pg_ctl and postgres; by default the embedded PostgreSQL.
 * - `settings`: for postgresql.conf, over `TEST_SETTINGS`.
 * - `hba`: the text of pg_hba.conf; by default SCRAM over TCP and trust on the socket.
 * - `initdb`: more flags for it.
 * - `files`: `{ name: content }` to put in the data directory before the first start, such as `server.key`.
 * - `create`: `async (cluster) => {}` fills `cluster.dataDir` in place of initdb, say by pg_basebackup. Give the
 *   original's `password` with it.
 */
export async function startCluster({ bin, settings, hba, initdb = [], files = {}, create, password } = {}) {
  const scratch = scratchDirectory();
  try {
    const binDir = reachableBin(bin ?? (await embeddedBin()), path.join(scratch.dir, 'postgres'));
    const cluster = new Cluster(scratch, binDir, await freePort(), password ?? randomUUID());
    await (create ? create(cluster) : initialize(cluster, initdb));
    for (const [name, content] of Object.entries(files)) cluster.write(name, content);
    if (hba !== undefined) cluster.write('pg_hba.conf', hba);
    const address = { listen_addresses: cluster.host, port: cluster.port, unix_socket_directories: cluster.socketDir };
    cluster.configure({ ...TEST_SETTINGS, ...address, ...settings });
    await cluster.start();
    return cluster;
  } catch (error) {
    await scratch.remove();
    throw error;
  }
}

function initialize(cluster, flags) {
  return cluster.run('initdb', [
    ...['-D', cluster.dataDir, '-U', cluster.user, '--pwfile', cluster.scratch.write('password', cluster.password)],
    ...['--auth-host=scram-sha-256', '--auth-local=trust', '--encoding=UTF8', '--locale=C', '--no-sync'],
    ...flags,
  ]);
}

class Cluster {
  host = '127.0.0.1';
  user = 'postgres';

  constructor(scratch, bin, port, password) {
    this.scratch = scratch;
    this.bin = bin;
    this.port = port;
    this.password = password;
    this.socketDir = scratch.dir;
    this.dataDir = path.join(scratch.dir, 'data');
    this.logFile = path.join(scratch.dir, 'log');
  }

  /** Runs one of the cluster's own binaries, or an absolute path, as the account that owns the data. */
  run(tool, args) {
    return mustRun(path.resolve(this.bin, tool), args, { ...unprivileged, cwd: this.scratch.dir });
  }

  /** Writes a file in the data directory. */
  write(name, content) {
    return this.scratch.write(path.join('data', name), content);
  }

  /** Takes effect at the next start. */
  configure(settings) {
    const lines = Object.entries(settings).map(([name, value]) => `${name} = '${value}'\n`);
    fs.appendFileSync(path.join(this.dataDir, 'postgresql.conf'), lines.join(''));
  }

  log() {
    return fs.readFileSync(this.logFile, 'utf8');
  }

  control(...args) {
    return this.run('pg_ctl', [...args, '--wait', '--timeout=150', '-D', this.dataDir]);
  }

  async start() {
    try {
      await this.control('start', '-l', this.logFile);
    } catch (cause) {
      throw new Error(`PostgreSQL did not start:\n${this.log().slice(-2000)}`, { cause });
    }
  }

  async stop() {
    await this.control('stop', '-m', 'fast');
  }

  /** Ends the server with no checkpoint, so that the next start recovers. */
  async crash() {
    await this.control('stop', '-m', 'immediate');
  }

  async restart() {
    await this.stop();
    await this.start();
  }

  destroy() {
    return this.scratch.remove();
  }
}
