import fs from 'node:fs';
import path from 'node:path';
import { createDatabase, Session, urlOf } from './database.js';
import { assertEqual, difference } from './equality.js';
import { startSslr } from './process.js';
import { scratchDirectory } from './scratch.js';
import { until } from './until.js';
import { startWarmSslr } from './warm.js';

/**
 * A fresh database on each of `servers.source` and `servers.target`, and a directory with an sslr.json for them.
 *
 * - `source`, `target`: SQL to run first on that side.
 * - `config`: settings for sslr.json.
 * - `warm`: `run` may reuse a process; see warm.js.
 * - `sourceOptions`, `targetOptions`: SQL to follow `create database`, such as `encoding 'LATIN1'`.
 */
export async function createPair(servers, { source, target, config, sourceOptions, targetOptions, warm } = {}) {
  const [from, to] = await Promise.all([
    createDatabase(servers.source, { options: sourceOptions }),
    createDatabase(servers.target, { options: targetOptions, ownedByRole: true }),
  ]);
  const pair = new Pair(from, to, warm);
  try {
    await pair.source.sql(`
      revoke create on schema public from public;
      revoke temporary on database ${from.role.database} from public;
      alter default privileges grant usage on schemas to ${from.role.user};
      alter default privileges grant select on tables to ${from.role.user};
      alter default privileges grant select on sequences to ${from.role.user};`);
    if (source) await pair.source.sql(source);
    if (target) await pair.target.sql(target);
    pair.configure(config);
    return pair;
  } catch (error) {
    await pair.close();
    throw error;
  }
}

class Pair {
  #databases;
  #scratch = scratchDirectory();
  #runs = [];
  #warm;

  constructor(from, to, warm) {
    this.#warm = warm;
    this.#databases = [from, to];
    /** A superuser's session on the source. */
    this.source = new Session(from.admin);
    /** The session of the target database's owner, who is no superuser. sslr logs in as this role too. */
    this.target = new Session(to.role);
    this.targetAdmin = new Session(to.admin);
    /** The login that sslr has on the source: it may SELECT from whatever `source` creates, and nothing else. */
    this.reader = from.role;
    this.sourceUrl = urlOf(from.role);
    this.targetUrl = this.target.url;
    /** Where sslr runs; also its home. */
    this.dir = this.#scratch.dir;
    this.config = { source: this.sourceUrl, target: this.targetUrl, tables: ['*'], throttlePercentage: 100 };
  }

  /** Writes a file in `dir`, and returns its path. */
  write(name, content) {
    const file = path.join(this.dir, name);
    fs.writeFileSync(file, content);
    return file;
  }

  /** Changes some settings of sslr.json and keeps the others. `undefined` removes one. */
  configure(settings) {
    Object.assign(this.config, settings);
    return this.write('sslr.json', JSON.stringify(this.config, null, 2));
  }

  /** Starts sslr; see `start` in process.js. It is killed when the pair closes. */
  spawn(args = [], options = {}) {
    const run = startSslr(args, { cwd: this.dir, ...options });
    this.#runs.push(run);
    return run;
  }

  /** Runs sslr to its end, whatever its exit code. */
  run(args = [], options) {
    if (!this.#warm || options) return this.spawn(args, options).exited;
    const run = startWarmSslr(args, this.dir);
    this.#runs.push(run);
    return run.exited;
  }

  /** Runs sslr, and throws with its output unless it exits with `code`. */
  async exits(code, args, options) {
    const run = await this.run(args, options);
    if (run.code !== code) {
      throw new Error(`sslr ${args.join(' ')}: exit ${run.code}, not ${code}\n${run.stdout}\n${run.stderr}`);
    }
    return run;
  }

  /** One sync that must succeed. Gives `{ inserted, updated, deleted }`, summed over the tables. */
  async sync(...args) {
    const { tables } = (await this.exits(0, ['sync', '--json', ...args])).json;
    const sum = (field) => tables.reduce((total, table) => total + table[field], 0);
    return { inserted: sum('inserted'), updated: sum('updated'), deleted: sum('deleted') };
  }

  /** One sync in which some tables must fail. Gives their errors by `schema.name`. */
  async failures(...args) {
    const { tables } = (await this.exits(3, ['sync', '--json', ...args])).json;
    return Object.fromEntries(tables.filter(({ error }) => error !== null).map(({ table, error }) => [table, error]));
  }

  /** `options` are `{ where, columns, target }`; see `difference` in equality.js. */
  difference(table, options) {
    return difference(this.source, this.target, table, options);
  }

  expectEqual(table, options) {
    return assertEqual(this.source, this.target, table, options);
  }

  async expectAllEqual(tables) {
    for (const table of tables) await this.expectEqual(table);
  }

  untilEqual(table, options) {
    return until(() => this.expectEqual(table, options).then(() => true));
  }

  /** `drop: false` suits servers that are about to be destroyed, and may be down. */
  async close({ drop = true } = {}) {
    await Promise.all(this.#runs.map((run) => run.stop('SIGKILL')));
    await Promise.all([this.source.close(), this.target.close(), this.targetAdmin.close(), this.#scratch.remove()]);
    if (drop) await Promise.all(this.#databases.map((database) => database.drop()));
  }
}
