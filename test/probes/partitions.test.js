// Adding, dropping or writing a partition costs that partition alone.
import { expect, test } from 'vitest';
import { fixture, NOTHING, until } from '../support/index.js';
import { counted, follow, partition, partitioned, probing, stateOf, turns } from './support.js';

const FIVE = [1, 2, 3, 4, 5];

/** Only a comparison of all values can find this. */
const alter = (db) => db.target.sql(`update t set v = 'altered' where id = 30500`);

/** SQL for a table whose rows are older than the next cursor. */
const OUTSIDE = `create table outside (v text, id int not null); insert into outside select 'old', n from generate_series(70000, 70999) n;`;
const ATTACH = 'alter table t attach partition outside for values from (70000) to (80000);';

test.each([
  ['each partition', ''],
  ['only the table', 'revoke all on p1, p2, p3, p4, p5, outside from ROLE;'],
])('partitions come and go with no comparison of the others, for a role that may read %s', async (_, revoke) => {
  const db = await fixture({ source: partitioned(FIVE) + OUTSIDE, config: { tables: ['t'] } });
  await db.source.sql(revoke.replace('ROLE', db.reader.user) + 'select');
  await db.sync();
  await alter(db);
  await db.source.sql(`${ATTACH} ${partition(6)} drop table p2; update t set id = 60000 + 5000 where id = 10001`);
  expect(await db.sync()).toEqual({ inserted: 3001, updated: 0, deleted: 2001 });
  expect(await db.sync()).toEqual(NOTHING);
  expect(await db.difference('t')).toEqual({ missing: ['(30500,v)'], extra: ['(30500,altered)'] });
});

test('where the bounds cannot tell, a dropped partition is looked for between the keys of the others', async () => {
  const stray = `create table others partition of t default; insert into t values (99999, 'v')`;
  const db = await fixture({ source: partitioned(FIVE) + stray });
  await db.sync();
  await db.source.sql('drop table p2');
  const { stderr } = await db.exits(0, [], { env: { LOG_LEVEL: 'debug' } });
  const cuts = stderr.match(/source: .*sslr_cut.*/g);
  // These keys are 100 from the ends of its neighbours.
  expect(cuts[0]).toMatch(/'11899'.*'30100'/);
  expect(cuts.filter((cut) => !cut.includes("'30100'"))).toEqual([]);
  await db.expectEqual('t');
});

test('a partition that is exchanged, or whose keys lie among the others, is followed', async () => {
  const db = await fixture({
    source: `create table t (id int, kind int, v text, primary key (id, kind)) partition by list (kind);
      ${FIVE.map((n) => `create table p${n} partition of t for values in (${n});`).join('')}
      insert into t select n, 1 + n % 5, 'v' from generate_series(1, 5000) n;
      create table other as select id, kind, 'other' as v from p3 where id > 100; alter table other alter id set not null, alter kind set not null`,
    config: { tables: ['t'] },
  });
  await db.sync();
  await db.source.sql('drop table p2, p3; alter table t attach partition other for values in (3)');
  expect(await db.sync()).toEqual({ inserted: 0, updated: 980, deleted: 1020 });
  await db.expectEqual('t');
});

test('a delete-only job vouches for no new partition', async () => {
  const db = await fixture({ source: partitioned(FIVE) + OUTSIDE, config: { tables: ['t'] } });
  await db.source.sql(ATTACH);
  await db.sync();
  await db.source
    .sql(`alter table t detach partition outside; alter table outside drop v; alter table outside add v text default 'new';
    ${ATTACH} drop table p1`);
  expect(await db.sync('--deletes-only')).toEqual({ ...NOTHING, deleted: 2000 });
  expect(await db.sync('--updates-only')).toEqual({ ...NOTHING, updated: 1000 });
  await db.expectEqual('t');
});

test('without a key, a new partition is appended, and a dropped one is followed', async () => {
  const db = await fixture({ source: partitioned(FIVE, '') + OUTSIDE, config: { tables: ['t'] } });
  await db.sync();
  await db.source.sql(ATTACH + partition(6));
  const { stderr } = await db.exits(0, [], { env: { LOG_LEVEL: 'debug' } });
  expect(stderr).not.toContain('hashtextextended(row(');
  await db.expectEqual('t');
  await db.source.sql('drop table p1');
  expect(await db.sync()).toEqual({ ...NOTHING, deleted: 2000 });
  await db.expectEqual('t');
});

test('under probes, a partition that is written, added or dropped is followed with no scan of the table', async () => {
  const { db } = await probing({
    source: partitioned(FIVE) + OUTSIDE,
    config: { tables: ['t'], tableOptions: { t: { probe: true } } },
  });
  const { snapshot } = await stateOf(db);
  for (const change of [
    `update t set v = 'new' where id = 10500`,
    'delete from t where id = 20500',
    'update t set id = 25000 where id = 10600',
    'update t set id = 15000 where id = 10700',
    ATTACH.replace('from (70000)', 'from (60000)'),
    partition(0),
    'drop table p3',
    'truncate p1',
  ]) {
    await counted(db, change);
    await db.untilEqual('t');
  }
  await turns(db);
  expect((await stateOf(db)).snapshot).toBe(snapshot);
  expect(await db.sync()).toEqual(NOTHING);
});

test('a dry run counts the rows of partitions that have come and gone, and verify does not call them equal', async () => {
  const db = await fixture({ source: partitioned(FIVE) + OUTSIDE, config: { tables: ['t'] } });
  await db.sync();
  await db.source.sql(`${ATTACH} drop table p2`);
  await db.exits(4, ['verify']);
  const changes = { inserted: 1000, updated: 0, deleted: 2000 };
  expect(await db.sync('--dry-run')).toEqual(changes);
  expect(await db.sync()).toEqual(changes);
});

test('a dry run counts the rows that an exchanged partition changes', async () => {
  const other = `create table other (id int not null, v text); insert into other select id, 'other' from p2`;
  const db = await fixture({ source: partitioned(FIVE) + other, config: { tables: ['t'] } });
  await db.sync();
  await db.source.sql('drop table p2; alter table t attach partition other for values from (20000) to (30000)');
  expect(await db.sync('--dry-run')).toEqual({ ...NOTHING, updated: 2000 });
});

test.each([
  [
    'keeps the cursor if it is empty',
    'create table p6 partition of t for values from (60000) to (70000)',
    { missing: ['(30500,v)'], extra: ['(30500,altered)'] },
  ],
  [
    'has every row compared if it has rows',
    `create table p6 (like t); insert into p6 values (60001, 'wrong'); alter table t attach partition p6 for values from (60000) to (70000)`,
    { missing: [], extra: [] },
  ],
])("a new partition of the target's own table %s", async (_, onTarget, left) => {
  const db = await fixture({
    source: partitioned(FIVE),
    target: `${partitioned(FIVE)} truncate t`,
    config: { manageSchema: false },
  });
  await db.sync();
  await alter(db);
  await db.source.sql(`${partition(6)} drop table p1`);
  await db.target.sql(`${onTarget}; drop table p1`);
  await db.sync();
  expect(await db.difference('t')).toEqual(left);
});

test('the rows of a partition that only the target has replaced by an empty one are brought again', async () => {
  const db = await fixture({ source: partitioned(FIVE), target: `${partitioned(FIVE)} truncate t` });
  await db.sync();
  await db.target.sql('drop table p2; create table p2 partition of t for values from (20000) to (30000)');
  expect(await db.sync()).toEqual({ ...NOTHING, inserted: 2000 });
  await db.expectEqual('t');
});

test.each([
  ['replaced', 'drop table p2; create table p2 partition of t for values from (20000) to (30000)'],
  ['truncated', 'truncate p2'],
])('under probes, a partition that was %s on the target is filled again at once', async (_, change) => {
  const { db } = await probing({
    source: partitioned(FIVE),
    target: `${partitioned(FIVE)} truncate t`,
    config: { tableOptions: { t: { probe: true } } },
  });
  await db.target.sql(change);
  await db.untilEqual('t');
});

test('a scan starts again if the target has lost a partition while no job was running', async () => {
  const db = await fixture({
    source: partitioned(FIVE),
    target: `${partitioned(FIVE)} truncate t`,
    config: { tableOptions: { t: { probe: true } }, waitBetweenJobs: '30ms', rescanInterval: '1h' },
  });
  await db.sync();
  const { snapshot, synced_at: startedAt } = await stateOf(db);
  const scan = { snapshot, startedAt, by: 'key', deletes: true, after: ['40000'], rows: 6001 };
  await db.target
    .sql(`update __sslr_state set detail = detail || '${JSON.stringify({ scan })}' where snapshot is not null;
    drop table p2; create table p2 partition of t for values from (20000) to (30000);
    create table vouched as select 0::int8 as rows limit 0;
    create function note() returns trigger language plpgsql as $$ begin insert into vouched select count(*) from t; return new; end $$;
    create trigger note after update on __sslr_state for each row when (new.deletes_at > old.deletes_at) execute function note()`);
  follow(db);
  await until(() => db.target.count('vouched'));
  expect(await db.target.value('select min(rows)::int from vouched')).toBe(10_000);
});
