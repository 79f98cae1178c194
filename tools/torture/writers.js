import { setTimeout as sleep } from 'node:timers/promises';
import { Session } from '../../test/support/database.js';
import { randomStream } from './random.js';
import { rowChange, tableChange, TABLES } from './workload.js';

// Writers collide with each other, miss a partition that was dropped, and their server crashes. Any other error is a
// fault of this tool.
const COLLISION = /^(55P03|40P01|40001|23503|23505|42704|55000|53200|3B001|25P01)$/;
const NO_PARTITION = /^no partition of relation /;
const LOST = /^(57P0\d|CONNECTION_\w+|ECONN\w+|EPIPE)$/;

/** The timeouts belong to roles, since a session reconnects unseen after a crash, and would lose its own. */
export function writerRoles(password) {
  return `
    create role writer superuser login password '${password}'; alter role writer set lock_timeout = '30ms';
    create role migrator superuser login password '${password}'; alter role migrator set lock_timeout = '900ms';`;
}

/**
 * Random writers on the source. `pause` stops them between statements and leaves their transactions open, so what is
 * committed stands still while late commits stay pending. `count(kind)` hears of what succeeded.
 */
export function startWriters(login, seed, count) {
  const running = new Set();
  let gate;
  let stopped = false;

  async function work(name, script) {
    const random = randomStream(seed, name);
    let session;
    const run = async (sql, kind) => {
      while (gate) await gate.opened;
      session ??= new Session({ ...login, user: name === 'ddl' ? 'migrator' : 'writer' });
      const statement = session.column(sql);
      running.add(statement);
      const rows = await statement.finally(() => running.delete(statement));
      if (kind) count(kind);
      return rows;
    };
    try {
      while (!stopped) {
        try {
          await script(run, random);
        } catch (error) {
          if (!COLLISION.test(error.code) && !NO_PARTITION.test(error.message) && !LOST.test(error.code)) throw error;
          await session.sql('rollback').catch(async () => {
            await session.close();
            session = undefined;
          });
        }
        await sleep(random.between(10, 50));
      }
    } finally {
      await session?.close();
    }
  }

  const scripts = { a: short, b: short, c: long, d: long, twoPhase, ddl };
  const finished = Promise.all(Object.entries(scripts).map(([name, script]) => work(name, script)));
  finished.catch(() => {}); // Thrown by `pause` and `stop`.

  const writers = {
    async pause() {
      gate = {};
      gate.opened = new Promise((resolve) => (gate.open = resolve));
      await Promise.race([finished, Promise.allSettled(running)]);
    },
    resume() {
      gate?.open();
      gate = undefined;
    },
    stop() {
      stopped = true;
      writers.resume();
      return finished;
    },
  };
  return writers;
}

const anyTable = (random) => random.pick(Object.keys(TABLES));

async function changeRows(run, random, table) {
  const nested = random.chance(0.4);
  if (nested) await run('savepoint s', 'savepoint');
  const { kind, sql } = rowChange(random, table);
  await run(sql, kind);
  if (nested) await run(random.chance(0.3) ? 'rollback to s' : 'release s');
}

async function short(run, random) {
  // A crash undoes asynchronous commits that sslr has already read, and their ids are then used again.
  await run(`begin; set local synchronous_commit = ${random.pick(['on', 'off', 'off'])}`);
  for (let left = random.between(1, 3); left > 0; left--) await changeRows(run, random, anyTable(random));
  await (random.chance(0.15) ? run('rollback', 'rollback') : run('commit'));
}

async function long(run, random) {
  const table = anyTable(random);
  await run('begin');
  for (let left = random.between(1, 3); left > 0; left--) {
    await changeRows(run, random, table);
    await sleep(random.between(50, 600));
  }
  await run('commit', 'long transaction');
}

async function twoPhase(run, random) {
  // What was prepared before a crash is still there after it.
  for (const gid of await run('select gid from pg_prepared_xacts')) {
    await run(`${random.chance(0.8) ? 'commit' : 'rollback'} prepared '${gid}'`, 'prepared transaction');
  }
  await run('begin');
  await changeRows(run, random, anyTable(random));
  await run(`prepare transaction 'pending'`);
  await sleep(random.between(50, 900));
}

/** Rare, since most of these have sslr compare the table in full, which would hide a change that it had missed. */
async function ddl(run, random) {
  await sleep(random.between(300, 2000));
  const { kind, sql } = tableChange(random, anyTable(random));
  await run(sql, kind);
}
