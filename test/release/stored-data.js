// The second promise: what users stored with the release opens whole, and masks give the same pseudonyms.
import { expect, test } from 'vitest';
import { pace } from '../faults/scene.js';
import { fixture, numbered, proxyFor, rowsOf, tablesOf, until, versionsOf } from '../support/index.js';
import { addRows, FILTER, MASKED_TABLES, PLAIN_TABLES, SHOP } from './shop.js';
import { today } from './support.js';

const ADVISORY = `locktype = 'advisory' and database = (select oid from pg_database where datname = current_database())`;

const written = ({ json }) => json.tables.filter(({ inserted, updated, deleted }) => inserted + updated + deleted > 0);

/** Changes when a table or an index is made anew, and when a row is written, even with the same values. */
async function storageOf(target) {
  const storage = {
    relations: await target.column(`select oid::regclass || ' ' || relfilenode from pg_class
      where oid >= 16384 and relname !~ '^(__sslr|pg_)' and relpersistence <> 't' order by 1`),
  };
  for (const table of await tablesOf(target)) storage[table] = await versionsOf(target, table);
  return storage;
}

/** Runs today's sync, which must go on from the stored cursors. */
async function syncOn(db) {
  const run = await today.exits(0, db, ['sync', '--json']);
  expect(run.stderr).not.toMatch(/Comparing every row|Following a change/);
  return run;
}

async function expectShopEqual(db) {
  await db.expectAllEqual(PLAIN_TABLES);
  await db.expectEqual('filtered', { where: FILTER });
  expect((await today.exits(0, db, ['verify', '--json'])).json.equal).toBe(true);
}

/** `sourceServer` must be quiet: another test's open transaction would have unchanged rows read again. */
export function testStoredData(needRelease, sourceServer) {
  async function filledByRelease(context, options) {
    const release = needRelease(context);
    const db = await fixture({ sourceServer, ...options });
    await release.exits(0, db, ['sync']);
    return { release, db };
  }

  test('the state reads the same, and a sync writes nothing', async (context) => {
    const { release, db } = await filledByRelease(context, SHOP);
    const status = async (sslr) =>
      (await sslr.exits(0, db, ['status', '--json'])).json.tables.map(({ table, phase, rows, syncedAt }) => ({
        table,
        phase,
        rows,
        syncedAt,
      }));
    expect(await status(today)).toEqual(await status(release));

    const before = await storageOf(db.target);
    expect(written(await syncOn(db))).toEqual([]);
    await expectShopEqual(db);
    expect(await storageOf(db.target)).toEqual(before);
  });

  test('every table goes on from its cursor, with no repair', async (context) => {
    const { db } = await filledByRelease(context, SHOP);
    // Only a comparison of all rows can find a value that was altered on the target. Without a key, the values are
    // what tells rows apart, so every pass finds it there.
    const keyed = [...PLAIN_TABLES.filter((table) => table !== 'keyless'), 'filtered'];
    const altered = [...keyed.map((table) => [table, 'v']), ['people', 'nick'], ['members', 'nick']];
    for (const [table, column] of altered)
      await db.target.sql(`update ${table} set ${column} = 'altered' where id = 1`);
    await db.source.sql(addRows(101, 110));
    for (const table of [...keyed, 'keyless']) {
      await db.source.sql(`update ${table} set v = 'new' where id = 2; delete from ${table} where id = 4`);
    }

    await syncOn(db);
    for (const [table, column] of altered)
      expect(await db.target.count(`${table} where ${column} = 'altered'`), table).toBe(1);
    const { json } = await today.exits(0, db, ['verify', '--repair', '--json']);
    const total = (field) => json.tables.reduce((sum, table) => sum + table[field], 0);
    expect(['missing', 'extra', 'different', 'pending'].map(total)).toEqual([0, 0, altered.length, 0]);
    await expectShopEqual(db);
  });

  test('masks give the same pseudonyms for old rows and for new ones', async (context) => {
    const { release, db } = await filledByRelease(context, SHOP);
    // Old rows are written again, so that today's sslr masks them too.
    await db.source.sql(
      `${MASKED_TABLES.map((table) => `update ${table} set city = 'Bergen' where id > 50;`).join('')}${addRows(101, 200)}`,
    );
    await syncOn(db);

    const other = await fixture({ sourceServer, config: { ...SHOP.config, source: db.sourceUrl } });
    await release.exits(0, other, ['sync', ...MASKED_TABLES]);
    for (const table of MASKED_TABLES) {
      const rows = await rowsOf(db.target, table);
      expect(rows).toHaveLength(200);
      expect(rows.join()).not.toContain('raw');
      expect(rows).toEqual(await rowsOf(other.target, table));
    }
  });

  test("the user's own schema with foreign keys goes on from its cursor", async (context) => {
    const schema = `
      create table teams (id int primary key, v text);
      create table players (id int primary key, team int not null references teams, mentor int references players);`;
    const { db } = await filledByRelease(context, {
      source: `${schema} insert into teams values (1, 'a'), (2, 'b'); insert into players values (1, 1, null), (2, 2, 1)`,
      target: schema,
      config: { manageSchema: false, stateTable: 'My_State' },
    });
    await db.target.sql(`update teams set v = 'altered' where id = 1`);
    const before = await storageOf(db.target);
    await syncOn(db);
    expect({ ...(await storageOf(db.target)), my_state: [] }).toEqual({ ...before, my_state: [] });

    await db.source.sql(
      `insert into teams values (3, 'c'); update players set team = 3 where id = 2; delete from teams where id = 2`,
    );
    await syncOn(db);
    expect(await db.difference('teams')).toEqual({ missing: ['(1,a)'], extra: ['(1,altered)'] });
    await db.target.sql(`update teams set v = 'a' where id = 1`);
    await db.expectAllEqual(['teams', 'players']);
    await today.exits(0, db, ['verify']);
  });

  test('a subset that follows foreign keys, also in a circle, goes on from its cursor', async (context) => {
    const { db } = await filledByRelease(context, {
      source: `create table teams (id int primary key, v text, captain int);
        create table players (id int primary key, team int not null references teams, mentor int references players);
        alter table teams add foreign key (captain) references players;
        create table goals (id int primary key, player int references players);
        insert into teams values (1, 'in'), (2, 'out'); insert into players values (1, 1, null), (2, 2, null), (3, 1, 2);
        insert into goals values (1, 1), (2, 2), (3, null)`,
      config: { filteredTables: { teams: { where: "v = 'in'" } }, followForeignKeys: true },
    });
    expect(written(await syncOn(db))).toEqual([]);
    expect(await rowsOf(db.target, 'goals')).toEqual(['(1,1)', '(3,)']);
    await db.source.sql(`update teams set v = 'in'`);
    await syncOn(db);
    await db.expectAllEqual(['teams', 'players', 'goals']);
  });

  test('a table keeps a key that came from an index with a collation of its own', async (context) => {
    const { db } = await filledByRelease(context, {
      source: `create collation alike (provider = icu, locale = '@colStrength=secondary', deterministic = false);
        create table t (name text collate alike not null, v int); create unique index on t (name collate "C");
        insert into t values ('ann', 1)`,
    });
    await db.source.sql('update t set v = 2');
    expect(written(await syncOn(db))).toMatchObject([{ updated: 1 }]);
    await db.expectEqual('t');
  });

  test('a first copy that was killed goes on from its checkpoint', async (context) => {
    const release = needRelease(context);
    const rows = 100_000;
    const db = await fixture({ sourceServer, source: numbered('t', rows) });
    const proxy = await proxyFor(db, 'source', { record: true });
    const copied = () => db.target.value('select row_count::int from __sslr_state');
    pace(proxy, 1_000_000);
    const killed = release.spawn(db, ['sync']);
    await until(async () => (await copied()) > rows / 3, { interval: 10 });
    expect((await killed.stop('SIGKILL')).signal, killed.stderr).toBe('SIGKILL');
    proxy.onData = undefined;
    await until(async () => (await db.target.count(`pg_locks where ${ADVISORY}`)) === 0);
    const done = await copied();
    expect(done).toBeLessThan(rows);

    await db.source.sql(`update t set v = 'new' where id in (1, ${rows}); delete from t where id = 2`);
    proxy.resetCounts();
    await syncOn(db);
    // Each row's value is 32 hex digits, so this counts the rows that were read. A few may be read twice.
    const read = proxy
      .recorded('toClient')
      .toString('latin1')
      .match(/[\da-f]{32}/g).length;
    expect(read).toBeGreaterThan(0);
    expect(read).toBeLessThan(rows - done + 1000);
    await db.expectEqual('t');
    expect(await db.target.count(`pg_class where relname ~ '^__sslr' and relname !~ 'state'`)).toBe(0);
    await today.exits(0, db, ['verify']);
  });

  test.for(['the release', "today's sslr"])(
    'a job of %s keeps the other version out of its table',
    async (holder, context) => {
      const table = '"Odd Name"';
      const { release, db } = await filledByRelease(context, { source: numbered(table) });
      const [first, second] = holder === 'the release' ? [release, today] : [today, release];
      const locks = (granted) =>
        db.targetAdmin.column(
          `select classid || ' ' || objid from pg_locks where ${ADVISORY} and granted = ${granted}`,
        );
      await db.source.sql(`update ${table} set v = 'new' where id = 1`);
      // The first job takes the table's advisory lock, and then waits for this row.
      await db.target.sql(`begin; select from ${table} where id = 1 for update`);
      const holding = first.spawn(db, ['sync']);
      await until(() =>
        db.targetAdmin.count(`pg_stat_activity where datname = current_database() and wait_event = 'transactionid'`),
      );
      const waiting = second.spawn(db, ['sync', '--json']);
      const wanted = await until(async () => (await locks(false))[0]);
      expect(await locks(true)).toContain(wanted);

      await db.target.sql('rollback');
      expect((await holding.exited).code, holding.stderr).toBe(0);
      expect((await waiting.exited).code, waiting.stderr).toBe(0);
      expect(written(waiting)).toEqual([]);
      await db.expectEqual(table);
    },
  );
}
