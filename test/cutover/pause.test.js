// What the pause reads, and that it misses nothing for reading so little.
import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { fixture, needTool, privateCluster, unprivileged, until } from '../support/index.js';
import { movable, pauseLog } from './move.js';

const move = movable();

const ROWS = 40_000;
const SCHEMA = `
  create table busy (id int primary key, n int not null, pad text);
  create table idle (id int primary key, n int not null, pad text);
  create table log (busy int references busy, note text);
  create table parted (id int, part int, pad text, primary key (id, part)) partition by list (part);
  create table part_1 partition of parted for values in (1);
  create table part_2 partition of parted for values in (2);
  create table part_3 partition of parted for values in (3);`;
const FILL = `
  insert into busy select n, 0, md5(n::text) from generate_series(1, ${ROWS}) n;
  insert into idle select * from busy;
  insert into log select id, pad from busy where id <= 30000;
  insert into parted select id, 1 + id % 3, pad from busy;`;
const TABLES = ['busy', 'idle', 'log', 'parted'];

/** An update, one that changes a key, a delete, an append, and a row that moves to another partition. */
const WRITES = [
  'update busy set n = 1 where id in (7, 20000)',
  'update busy set id = -1 where id = 39000',
  'delete from busy where id = 35000',
  `insert into log values (7, 'late')`,
  'update parted set part = 2 where id = 300',
];

async function large(context, { withMap }) {
  const db = await move(context, { source: SCHEMA + FILL });
  await db.exits(0, ['schema', '--full', '--apply']);
  if (withMap) await db.source.sql(`create extension pg_visibility; grant pg_stat_scan_tables to ${db.reader.user}`);
  await db.source.close();
  db.source = db.source.session();
  return db;
}

/** Runs a cutover whose freeze command first runs these statements on the source. */
async function cutOverAfter(db, statements, code = 0) {
  const command = `${db.psql} ${statements.map((sql) => `-c "${sql}"`).join(' ')}`;
  const flags = ['--freeze-command', command, '--unfreeze-command', 'true'];
  const run = await db.exits(code, ['cutover', '--yes', ...db.byUrl, ...flags], { env: { LOG_LEVEL: 'debug' } });
  db.source = db.source.session();
  return run;
}

/** A statement that digests or counts all of a table's rows on the target. */
const scanOf = (table) => new RegExp(`count\\(\\*\\)[^;\\n]*xmin as xid from (only )?"public"\\."${table}"\\) r`);

const SCAN_OF_BUSY = /as ended, [^)]* from only "public"\."busy"\) r where (true|r.tid [<>]=? ')/;

test('the pause reads no table or partition that was not written, and scans none on the target', async (context) => {
  const db = await large(context, { withMap: false });
  const run = await cutOverAfter(db, WRITES);
  const { source, target } = pauseLog(run);
  await db.expectAllEqual(TABLES);
  expect(source).toMatch(/as ended, [^)]* from only "public"\."part_1"/);
  expect(source).toMatch(SCAN_OF_BUSY);
  expect(source).not.toMatch(/from only "public"\."(idle|part_3)"/);
  for (const table of TABLES) {
    expect(run.stderr).toMatch(scanOf(table));
    expect(target).not.toMatch(scanOf(table));
  }
});

test('with the visibility map it reads only the written pages, even after a vacuum', async (context) => {
  const db = await large(context, { withMap: true });
  const { source } = pauseLog(await cutOverAfter(db, [...WRITES, 'vacuum']));
  await db.expectAllEqual(TABLES);
  const pages = [...source.matchAll(/unnest\('\{([\d,]+)\}'::int8\[\]\) page/g)].map(([, list]) => list.split(','));
  expect(pages.length).toBeGreaterThan(0);
  expect(Math.max(...pages.map(({ length }) => length))).toBeLessThan(10);
  expect(source).not.toMatch(SCAN_OF_BUSY);
});

test.for([
  ['a truncate', ['truncate idle', 'insert into idle values (1, 1)']],
  ['a rewrite', ['update idle set n = 2 where id = 5', 'vacuum full idle']],
  [
    'a reset of the counters',
    ['update idle set n = 2 where id = 5', 'select pg_stat_force_next_flush()', 'select pg_stat_reset()'],
  ],
  ['a row removed from a table without a key', ['delete from log where busy = 9']],
  [
    'the end of the held snapshot',
    [
      `select pg_terminate_backend(pid, 5000) from pg_stat_activity where datname = current_database() and backend_xmin is not null and application_name = 'sslr' and usename <> 'postgres'`,
      ...WRITES,
      'vacuum',
    ],
  ],
  [
    'a delete of a row that another transaction had locked',
    [
      'begin',
      'select from idle where id = 8 for key share',
      'savepoint s',
      'update idle set n = 3 where id = 8',
      'commit',
    ],
  ],
])('%s just before the freeze is followed', async ([, statements], context) => {
  const db = await large(context, { withMap: true });
  await cutOverAfter(db, statements);
  await db.expectAllEqual(TABLES);
});

test('a write by a session that keeps no counters is reported after the pause', async (context) => {
  const db = await large(context, { withMap: false });
  const { stderr } = await cutOverAfter(db, ['set track_counts = off', 'update idle set n = 2 where id = 5'], 3);
  expect(stderr).toMatch(/has taken writes since, which the target lacks: public\.idle/);
});

test('a row that someone removes from the target during the freeze is brought back', async (context) => {
  const db = await large(context, { withMap: true });
  const command = `${db.server.bin}/psql -Xq ${db.targetUrl} -c 'delete from idle where id = 5' -c 'select pg_stat_force_next_flush()'`;
  await db.cutover(0, ...db.byUrl, '--freeze-command', command, '--unfreeze-command', 'true');
  expect(await db.target.count('idle')).toBe(ROWS);
});

test('a last write that lands just before a snapshot is held is not lost', async (context) => {
  const psql = needTool(context, 'psql');
  const { cutover, loadConfig } = await import('../../dist/index.js');
  const table = 'create table t (id int primary key, n int);';
  const sourceServer = await privateCluster({ settings: { autovacuum: 'off' } });
  const db = await fixture({ sourceServer, source: `${table} insert into t values (1, 1)`, target: table });
  let hasWritten = false;
  // Events come synchronously, so the write commits before the statement is sent.
  const onEvent = ({ type, text }) => {
    if (hasWritten || type !== 'sql' || !text.includes('pg_export_snapshot() as id')) return;
    hasWritten = true;
    execFileSync(psql, ['-Xq', db.source.url, '-c', 'update t set n = 2']);
  };
  await cutover(await loadConfig(db.configure()), { onEvent, freezeCommand: 'true' });
  expect(await db.target.value('select n from t')).toBe(2);
});

/** Four writers with savepoints and rollbacks, and a vacuum without pause. Resolves when they are stopped or cut off. */
function churn(db) {
  let isStopped = false;
  const repeat = async (statement) => {
    const session = db.source.session();
    for (let n = 0; !isStopped; n++) if (!(await session.sql(statement(n)).catch(() => undefined))) return;
  };
  const writer = (own) => (n) => {
    const id = 30_001 + own + 4 * ((n * 37) % 2400);
    return `begin; update busy set n = n + 1 where id = ${id}; savepoint s; delete from busy where id = ${id};
      ${n % 3 ? 'rollback to s' : 'release s'}; insert into busy values (${100_000 + 4 * n + own}, 0);
      ${n % 5 ? 'commit' : 'rollback'}; select pg_sleep(0.02)`;
  };
  const all = Promise.all([...[0, 1, 2, 3].map(writer), () => 'vacuum busy'].map(repeat));
  return () => ((isStopped = true), all);
}

test.for([true, false])('writers and vacuums that go on until the freeze lose nothing (map: %s)', async (withMap) => {
  // The source has the version that the whole run is given, which may be the oldest.
  const db = await fixture({ sourceServer: await privateCluster(), source: SCHEMA + FILL, target: SCHEMA });
  if (withMap) await db.source.sql('create extension pg_visibility');
  const stop = churn(db);
  const flags = ['--yes', '--freeze-url', db.source.url];
  const run = await db.exits(0, ['cutover', ...flags], { env: { LOG_LEVEL: 'debug' } });
  await stop();
  db.source = db.source.session();
  await db.expectAllEqual(TABLES);
  expect(/pg_visibility_map\(/.test(pauseLog(run).source)).toBe(withMap);
  expect(run.stderr).not.toContain('It is scanned');
});

test('the map names every written page while a snapshot is held, and misses them where none is', async () => {
  const { findVisibilityMap } = await import('../../dist/engine/tracker/index.js');
  const sourceServer = await privateCluster({ settings: { autovacuum: 'off' } });
  const db = await fixture({ sourceServer, source: `${SCHEMA + FILL} create extension pg_visibility` });
  const map = await findVisibilityMap((query) => db.source.sql(query));
  const oid = await db.source.value(`select 'busy'::regclass::oid::int`);

  async function countMissed(mark) {
    await db.source.sql(`update busy set n = ${mark} where id % 1000 = ${mark}`);
    await db.source.sql('vacuum (index_cleanup true) busy');
    return db.source.count(
      `busy where n = ${mark} and (ctid::text::point)[0] <> all ('{${String(await map({ oid }))}}')`,
    );
  }
  await db.source.sql('vacuum busy');
  const holder = db.source.session();
  await holder.sql('begin isolation level repeatable read; select 1');
  expect(await countMissed(1)).toBe(0);
  await holder.sql('commit');
  expect(await countMissed(2)).toBe(ROWS / 1000);
});

test('the dry run gives the pause with and without the map, and the statements that it does not run', async (context) => {
  const db = await large(context, { withMap: false });
  const { stdout } = await db.exits(0, ['cutover', '--dry-run', ...db.byUrl]);
  const statements = ['CREATE EXTENSION pg_visibility;', `GRANT pg_stat_scan_tables TO ${db.reader.user};`];
  expect(stdout).toMatch(/That is \S+ where pg_visibility can be used, and \S+ where it cannot/);
  expect(stdout).toContain(statements.join('\n  '));
  await db.source.sql(statements.join(''));
  const { json } = await db.exits(0, ['cutover', '--dry-run', '--json', ...db.byUrl]);
  expect(json.expectedPauseSeconds).toBe(json.expectedPauseSecondsWithMap);
  expect(json).not.toHaveProperty('mapStatements');
});

test('a sequence that moves is a write, before the completion or after', async (context) => {
  const db = await move(context, { source: 'create sequence tickets; create table t (id int primary key)' });
  await db.exits(0, ['schema', '--full', '--apply']);
  const commands = ['--freeze-command', 'true', '--unfreeze-command', 'true'];
  const run = db.spawn(['cutover', '--yes', ...commands, '--max-pause', '4s']);
  await until(async () => (await db.source.value(`select nextval('tickets')`)) && run.code !== undefined);
  expect(run).toMatchObject({ code: 3, stderr: expect.stringMatching(/still took writes, to public\.tickets/) });

  const after = await db.cutover(3, ...commands, '--after-command', `${db.psql} -c "select nextval('tickets')"`);
  expect(after.stderr).toMatch(/has taken writes since, which the target lacks: public\.tickets/);
});

test('a target that crashes after the last sync is not switched to', async () => {
  const table = 'create unlogged table t (id int primary key);';
  const targetServer = await privateCluster();
  const db = await fixture({
    sourceServer: await privateCluster(),
    targetServer,
    source: `${table} insert into t values (1)`,
    target: table,
  });
  await db.source.close();
  const { bin, dataDir, logFile, scratch } = targetServer;
  const restart = ['restart', '-m', 'immediate', '-w', '-D', dataDir, '-l', logFile];
  let [isFrozen, looks] = [false, 0];
  const onEvent = ({ message, text }) => {
    isFrozen ||= message === 'Freezing the source';
    // The second look for open writers follows the sync in the pause.
    if (isFrozen && text?.includes('pg_prepared_xacts') && ++looks === 2)
      execFileSync(`${bin}/pg_ctl`, restart, { ...unprivileged, cwd: scratch.dir, stdio: 'ignore' });
  };
  const { cutover, loadConfig } = await import('../../dist/index.js');
  const config = await loadConfig(db.configure());
  await expect(cutover(config, { onEvent, freezeUrl: db.source.url })).rejects.toThrow(/may have lost rows/);
  await cutover(config, { freezeUrl: db.source.url });
  expect(await db.target.session().count('t')).toBe(1);
});
