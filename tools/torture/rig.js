import { setTimeout as sleep } from 'node:timers/promises';
import { startCluster } from '../../test/support/cluster.js';
import { Session, urlOf } from '../../test/support/database.js';
import { assertEqual } from '../../test/support/equality.js';
import { createPair } from '../../test/support/pair.js';
import { startProxy } from '../../test/support/proxy.js';
import { CONSTRAINED_SCHEMA } from './constrained.js';
import { SCHEMA, TABLES } from './workload.js';
import { writerRoles } from './writers.js';

export const HANG_MS = 120_000;
const USUAL_AGE = '30s';

export const HALF_MODE_FLAGS = { 'update-only': '--updates-only', 'delete-only': '--deletes-only' };

/** Two private clusters, a proxy before each, and `sslr -c` between them. */
export class Rig {
  /** The running `sslr -c`. */
  daemon;
  /** Of the daemons that are started from now on: `both`, `update-only` or `delete-only`. */
  mode = 'both';
  /** The share of the daemon's lives in which it probes every table that it can. */
  probeShare = 0;

  /** `log` hears what sslr says. */
  static async start(random, log) {
    const settings = { wal_writer_delay: '2s' };
    const [source, target] = await Promise.all([
      startCluster({ bin: process.env.SSLR_TEST_SOURCE_BIN || undefined, settings }),
      startCluster({ bin: process.env.SSLR_TEST_TARGET_BIN || undefined, settings }),
    ]);
    const db = await createPair(
      { source, target },
      { source: writerRoles(source.password) + SCHEMA, target: CONSTRAINED_SCHEMA },
    );
    const proxies = { source: await startProxy(source), target: await startProxy(target) };
    db.configure({
      source: urlOf(db.reader, { port: proxies.source.port }),
      target: urlOf(db.target.login, { port: proxies.target.port }),
      tables: Object.keys(TABLES),
      filteredTables: { filtered: { where: TABLES.filtered.where } },
      resyncOnSchemaChange: true,
      waitBetweenJobs: '30ms',
    });
    return new Rig({ random, log, servers: { source, target }, proxies, db });
  }

  constructor({ random, log, servers, proxies, db }) {
    this.log = log;
    this.random = random;
    this.servers = servers;
    this.proxies = proxies;
    this.db = db;
  }

  /** Each life of the daemon has other settings. A tiny maxSnapshotAge spreads a table over many snapshots. */
  startDaemon() {
    const { pick, chance } = this.random;
    const settings = {
      jobs: pick([1, 2, 2, 5]),
      maxSnapshotAge: pick([USUAL_AGE, USUAL_AGE, '60ms', '200ms']),
      updateChunkSize: pick([200, 10_000]),
      deleteChunkSize: pick([500, 50_000]),
      minDeleteChunkSize: pick([10, 250]),
      throttlePercentage: pick([75, 100]),
      rescanInterval: pick(['1ms', '1s']),
      consistent: chance(0.15),
      tableOptions: chance(this.probeShare) ? { '*': { probe: true } } : undefined,
    };
    this.db.configure(settings);
    this.log(JSON.stringify(settings));
    this.daemon = this.mode === 'both' ? this.spawn('-c') : this.spawn('-c', HALF_MODE_FLAGS[this.mode]);
  }

  /** On a busy machine, a daemon with a tiny maxSnapshotAge may rightly never get a statement through. */
  get mustCatchUp() {
    return this.mode === 'both' && this.db.config.maxSnapshotAge === USUAL_AGE;
  }

  spawn(...args) {
    this.log(`sslr ${args.join(' ')}`);
    const run = this.db.spawn(args);
    run.child.stderr.on('data', (text) => this.log(text.trimEnd()));
    return run;
  }

  async stopDaemon(signal) {
    const { daemon } = this;
    if (daemon.code !== undefined) throw new Error(`sslr -c ended by itself with ${daemon.code ?? daemon.signal}`);
    await finish(daemon, daemon.stop(signal));
    // After a turn that has failed, a pass would put the table right and so hide the fault.
    const [fault] =
      /^.* error .*(syntax error|is ambiguous|do not match|Cannot read|is not a function).*/m.exec(daemon.stderr) ?? [];
    if (fault) throw new Error(`sslr -c met a fault of its own: ${fault}`);
    // A signal that comes while Node is still loading ends the process itself.
    if (daemon.code !== 0 && daemon.signal !== signal)
      throw new Error(`sslr -c met ${signal} with exit ${daemon.code}`);
  }

  /** Resolves to true once sslr has sent that many more packets, or to false if it is backing off. */
  afterPackets(packets, patienceMs) {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, patienceMs, false);
      const count = (direction) => {
        if (direction !== 'toServer' || --packets !== 0) return;
        clearTimeout(timer);
        resolve(true);
      };
      for (const proxy of Object.values(this.proxies)) proxy.onData = count;
    });
  }

  async onePass() {
    this.db.configure({ maxSnapshotAge: USUAL_AGE });
    const run = this.spawn('sync');
    await finish(run, run.exited);
    if (run.code !== 0) throw new Error(`A pass with no fault exited with ${run.code}:\n${run.stderr}`);
  }

  /** Gives the errors of the tables that failed, by name. With `consistent`, one such table would hold back all. */
  async oneHalfPass(mode) {
    this.db.configure({ maxSnapshotAge: USUAL_AGE, consistent: false });
    const run = this.spawn('sync', HALF_MODE_FLAGS[mode], '--json');
    await finish(run, run.exited);
    const failed = run.json?.tables?.filter(({ error }) => error !== null) ?? [];
    if (run.code !== (failed.length > 0 ? 3 : 0))
      throw new Error(`A pass in mode ${mode} exited with ${run.code}:\n${run.stderr}`);
    return Object.fromEntries(failed.map(({ table, error }) => [table.replace('public.', ''), error]));
  }

  /** Throws unless every value of every table is equal. */
  compare() {
    return this.withSessions(async (source, target) => {
      for (const [table, { where }] of Object.entries(TABLES)) await assertEqual(source, target, table, { where });
    });
  }

  /** New sessions, since crashes end the old ones. */
  async withSessions(work) {
    const sessions = [this.db.source, this.db.target].map(({ login }) => new Session(login));
    try {
      return await work(...sessions);
    } finally {
      await Promise.all(sessions.map((session) => session.close()));
    }
  }

  async close() {
    await this.db.close({ drop: false });
    await Promise.all(Object.values(this.proxies).map((proxy) => proxy.close()));
    await Promise.all(Object.values(this.servers).map((server) => server.destroy()));
  }
}

/** Waits for a run to exit, and throws if it hangs. */
export async function finish(run, exited) {
  if (!(await Promise.race([exited, sleep(HANG_MS, false, { ref: false })])))
    throw new Error(`sslr hangs:\n${run.stderr}`);
}
