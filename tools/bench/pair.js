import { Session, urlOf } from '../../test/support/database.js';
import { mustRun, SSLR, startSslr } from '../../test/support/process.js';
import { startProxy } from '../../test/support/proxy.js';
import { until } from '../../test/support/until.js';

const SIDES = ['source', 'target'];

/** A database of one name on both servers. No session stays open in it, so its statistics are the tool's alone. */
export class Pair {
  /** The source's digests, until it is changed. */
  #expected = new Map();
  #proxies = {};
  #daemons = [];

  constructor(lab, name) {
    this.lab = lab;
    this.name = name;
  }

  /** A superuser's. */
  login(side) {
    const { host, port, user, password } = this.lab.servers[side];
    return { host, port, user, password, database: this.name };
  }

  /** What a tool is given: on the source, a role that can only read. */
  url(side) {
    const port = this.#proxies[side]?.port ?? this.login(side).port;
    return urlOf(this.login(side), { port, ...(side === 'source' && { user: 'reader' }) });
  }

  /** Runs statements one by one in a session of their own, and gives the first value of the last. */
  async on(side, ...statements) {
    const session = new Session(this.login(side));
    try {
      let value;
      for (const statement of statements) value = await session.value(statement);
      return value;
    } finally {
      await session.close();
    }
  }

  change(...statements) {
    this.#expected.clear();
    return this.on('source', ...statements);
  }

  async emptyTarget() {
    await this.lab.admin.target.sql(`drop database if exists ${this.name} with (force)`);
    await this.lab.admin.target.sql(`create database ${this.name}`);
  }

  /** Compares the number of rows, a sum of hashes of whole rows, and the number of indexes. */
  async expectEqual(tables = ['orders']) {
    const digests = tables.map(
      (table) => `(select count(*) || ' rows, hash ' || coalesce(sum(hash_record_extended(t, 0)), 0) from ${table} t),
        (select count(*) || ' indexes' from pg_index where indrelid = '${table}'::regclass and indisvalid)`,
    );
    const query = `select string_agg(digest, '; ') from unnest(array[${digests.join()}]) digest`;
    const [expected, found] = await Promise.all([
      this.#expected.get(query) ?? this.on('source', query),
      this.on('target', query),
    ]);
    this.#expected.set(query, expected);
    if (found !== expected) throw new Error(`The target differs.\nSource: ${expected}\nTarget: ${found}`);
  }

  /** A backend reports its time at the latest as it exits, and does so before it leaves pg_stat_activity. */
  async #activeSeconds() {
    const { source } = this.lab.admin;
    const backends = `pg_stat_activity where datname = '${this.name}' and backend_type = 'client backend'`;
    await until(async () => (await source.count(backends)) === 0, { interval: 5 });
    return source.value(`select active_time / 1000 from pg_stat_database where datname = '${this.name}'`);
  }

  /** Adds `seconds` and `sourceSeconds` to what `work` gives. */
  async timed(work) {
    await Promise.all(SIDES.map((side) => this.lab.admin[side].sql('checkpoint')));
    const before = await this.#activeSeconds();
    const start = performance.now();
    const outcome = await work();
    const seconds = (performance.now() - start) / 1000;
    return { ...outcome, seconds, sourceSeconds: (await this.#activeSeconds()) - before };
  }

  /** Sends the tools' connections through loopback proxies while `work` runs. */
  async proxied(latency, work) {
    for (const side of SIDES) this.#proxies[side] = await startProxy(this.login(side), { latency });
    try {
      return await work(this.#proxies);
    } finally {
      await Promise.all(Object.values(this.#proxies).map((proxy) => proxy.close()));
      this.#proxies = {};
    }
  }

  /** Writes a config, and gives its path. */
  config(settings) {
    const [source, target] = SIDES.map((side) => this.url(side));
    const config = { source, target, tables: ['*'], throttlePercentage: 100, ...settings };
    return this.lab.scratch.write('sslr.json', JSON.stringify(config));
  }

  /** Runs sslr to its end, and gives its results for each table. `under` is a command to run it with. */
  async sslr(args = ['sync'], { settings, under = [] } = {}) {
    const [program, ...rest] = [...under, process.execPath, SSLR, ...args, '--json', '--cfg', this.config(settings)];
    return { tables: (await mustRun(program, rest, { cwd: this.lab.scratch.dir })).json.tables };
  }

  /** Runs `sslr -c` for as long as `work` takes. */
  async continuously(settings, work) {
    const daemon = startSslr(['sync', '-c', '--cfg', this.config(settings)], { cwd: this.lab.scratch.dir });
    this.#daemons.push(daemon);
    const outcome = await work(daemon);
    const { code, stderr } = await daemon.stop();
    if (code !== 0) throw new Error(`sslr -c ended with ${code}:\n${stderr}`);
    return outcome;
  }

  async drop() {
    await Promise.all(this.#daemons.map((daemon) => daemon.stop('SIGKILL')));
    await Promise.all(
      SIDES.map((side) => this.lab.admin[side].sql(`drop database if exists ${this.name} with (force)`)),
    );
  }
}
