import { randomBytes } from 'node:crypto';
import postgres from 'postgres';

/** The URL of a server or a login, with any of its parts replaced: `urlOf(db.reader, { port: proxy.port })`. */
export function urlOf(login, changes) {
  const { user, password, host, port, database = 'postgres' } = { ...login, ...changes };
  const secret = password ? `:${encodeURIComponent(password)}` : '';
  return `postgres://${encodeURIComponent(user)}${secret}@${host}:${port}/${encodeURIComponent(database)}`;
}

/** One connection, so that `begin` holds from one call to the next. It opens on first use, and again after a loss. */
export class Session {
  #client;
  #others = [];

  constructor({ host, port, user, password, database = 'postgres' }) {
    this.login = { host, port, user, password, database };
    this.url = urlOf(this.login);
    this.#client = postgres({ ...this.login, max: 1, ssl: false, max_lifetime: null, onnotice: () => {} });
  }

  async #last(text, parameters) {
    const result = await this.#client.unsafe(text, parameters);
    return Array.isArray(result[0]) ? result.at(-1) : result;
  }

  /** Runs one statement with parameters, or several without. Gives the last result's rows. */
  async sql(text, parameters = []) {
    return [...(await this.#last(text, parameters))];
  }

  /** The first column of every row. */
  async column(text, parameters) {
    return (await this.sql(text, parameters)).map((row) => Object.values(row)[0]);
  }

  async value(text, parameters) {
    return (await this.column(text, parameters))[0];
  }

  /** `from` is anything that can follow `from`, such as `orders where id > 5`. */
  count(from) {
    return this.value(`select count(*)::int from ${from}`);
  }

  exists(table) {
    return this.value('select to_regclass($1) is not null', [table]);
  }

  async columnNames(table) {
    return (await this.#last(`select * from ${table} limit 0`, [])).columns.map((column) => column.name);
  }

  async version() {
    return Math.floor(Number(await this.value('show server_version_num')) / 10_000);
  }

  /** Another connection, closed with this one. */
  session(changes) {
    const other = new Session({ ...this.login, ...changes });
    this.#others.push(other);
    return other;
  }

  async close() {
    await Promise.all([this.#client.end({ timeout: 0 }), ...this.#others.map((other) => other.close())]);
  }
}

/** Runs statements one by one as the server's superuser. */
export async function administer(server, ...statements) {
  const admin = new Session({ ...server, database: 'postgres' });
  try {
    for (const statement of statements) await admin.sql(statement);
  } finally {
    await admin.close();
  }
}

/** A new database and a new plain role of the same name. `options` follow `create database`, as SQL. */
export async function createDatabase(server, { options = '', ownedByRole = false } = {}) {
  const name = `test_${randomBytes(6).toString('hex')}`;
  const password = randomBytes(12).toString('hex');
  await administer(
    server,
    `create role ${name} login password '${password}'`,
    `create database ${name} template template0 owner ${ownedByRole ? name : server.user} ${options}`,
  );
  const superuser = { host: server.host, port: server.port, user: server.user, password: server.password };
  return {
    admin: { ...superuser, database: name },
    role: { ...superuser, database: name, user: name, password },
    drop: () =>
      administer(
        server,
        `alter database ${name} allow_connections false`,
        `select pg_terminate_backend(pid) from pg_stat_activity where datname = '${name}'`,
        `drop database ${name}`,
        `drop role ${name}`,
      ),
  };
}
