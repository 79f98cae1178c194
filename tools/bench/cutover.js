// Moves pgbench under load from the installed PostgreSQL to the embedded one and back, and prints the pauses.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { startCluster } from '../../test/support/cluster.js';
import { outlineOf } from '../../test/support/dumps.js';
import { createPair } from '../../test/support/pair.js';
import { mustRun, start } from '../../test/support/process.js';
import { findTool } from '../../test/support/tools.js';
import { until } from '../../test/support/until.js';

const { values } = parseArgs({ options: { rows: { type: 'string', default: '10000000' } } });
const [SMALL, LARGE] = [10_000, Number(values.rows)];
const [RATE, CLIENTS] = [300, 4];
const SETTINGS = { fsync: 'on', full_page_writes: 'on', shared_buffers: '128MB', max_wal_size: '8GB' };
const TABLES = ['accounts', 'branches', 'tellers', 'history'];

const pgbench = findTool('pgbench');
if (!pgbench) throw new Error('pgbench is not installed. On Debian: apt-get install postgresql');
const bin = path.dirname(pgbench);
const env = { PATH: [bin, process.env.PATH].join(path.delimiter), LOG_LEVEL: process.env.LOG_LEVEL };

function digestsOf(session) {
  const digests = TABLES.map(
    (table) => `select count(*) || ' ' || sum(('x' || left(md5(t::text), 15))::bit(60)::int8) from pgbench_${table} t`,
  );
  return session.column(digests.join(' union all '));
}

/** Starts pgbench's own transaction, on any of the accounts. Its result counts the commits that were answered. */
async function startLoad(db, session, rows) {
  const { stderr: builtIn } = await mustRun(pgbench, ['--show-script=tpcb-like']);
  const script = db.write('load.sql', builtIn.replace(/100000 \* :scale/, rows));
  const scale = Math.ceil(rows / 100_000);
  // The time limit only ends a run that went wrong: the freeze ends these sessions.
  const flags = ['--no-vacuum', '--log', `--scale=${scale}`, `--client=${CLIENTS}`, `--rate=${RATE}`, '--time=1800'];
  const before = await session.count('pgbench_history');
  const load = start(pgbench, [...flags, `--file=${script}`, session.url], { cwd: db.dir });
  await until(async () => (await session.count('pgbench_history')) > before);
  const answered = () => {
    const lines = fs.readFileSync(path.join(db.dir, `pgbench_log.${load.child.pid}`), 'utf8').split('\n');
    return before + lines.filter((line) => /^\d+ \d+ \d+ /.test(line)).length;
  };
  return Object.assign(load, { answered });
}

/** One cutover under load. `from` and `to` are sessions that nothing has used, as the freeze ends the others. */
async function moveUnderLoad(db, rows, { from, to, flags, prepare }) {
  const load = await startLoad(db, from.session(), rows);
  let figures;
  try {
    await prepare();
    const cutover = (...more) => db.exits(0, ['cutover', '--json', ...flags, ...more], { env });
    const { expectedPauseSeconds } = (await cutover('--dry-run')).json;
    assert.equal(load.code, undefined, `pgbench ended early:\n${load.stderr}`);
    const run = await cutover('--yes');
    process.stderr.write(run.stderr);
    figures = { expectedPauseSeconds, pauseSeconds: run.json.pauseSeconds };
    await until(() => load.code !== undefined);
  } finally {
    await load.stop();
  }
  const [left, reached] = [from.session(), to.session()];
  const [answered, moved] = [load.answered(), await reached.count('pgbench_history')];
  // A commit can land just as its session is ended, and go unanswered.
  assert.ok(moved >= answered && moved <= answered + CLIENTS, `${moved} of ${answered} were moved`);
  assert.deepEqual(...(await Promise.all([reached, left].map(digestsOf))), 'The rows differ');
  assert.deepEqual(await outlineOf(reached), await outlineOf(left), 'The schemas differ');
  await Promise.all([left.close(), reached.close()]);
  return { from: await from.version(), to: await to.version(), acknowledged: answered, ...figures };
}

/** The way there has the visibility map. The way back has none, so that one run gives both pauses. */
async function measure(db, rows) {
  await mustRun(pgbench, [
    '--initialize',
    '--quiet',
    '--foreign-keys',
    `--scale=${Math.ceil(rows / 100_000)}`,
    db.source.url,
  ]);
  await db.source.sql(`delete from pgbench_accounts where aid > ${rows}`);
  if (rows < 100_000) await db.source.sql('vacuum full pgbench_accounts');
  await db.source.sql(`create extension pg_visibility; grant pg_stat_scan_tables to ${db.reader.user}`);
  await db.targetAdmin.sql(`grant pg_signal_backend to ${db.target.login.user}`);
  await db.targetAdmin.close();
  const byUrl = ['--freeze-url', db.source.url];
  const withMap = await moveUnderLoad(db, rows, {
    ...{ from: db.source, to: db.target, flags: byUrl },
    async prepare() {
      await db.exits(0, ['schema', '--full', '--apply'], { env });
      await db.exits(0, ['sync'], { env });
    },
  });
  const withoutMap = await moveUnderLoad(db, rows, {
    ...{ from: db.target, to: db.source, flags: ['--reverse', ...byUrl] },
    prepare: () => db.exits(0, ['sync', '--reverse', ...byUrl], { env }),
  });
  return [
    { rows, map: true, ...withMap },
    { rows, map: false, ...withoutMap },
  ];
}

const [source, target] = await Promise.all([
  startCluster({ bin, settings: SETTINGS }),
  startCluster({ settings: SETTINGS }),
]);
try {
  const results = [];
  for (const rows of [SMALL, LARGE]) {
    // The default throttle, as a user would have it.
    const db = await createPair({ source, target }, { config: { throttlePercentage: undefined } });
    results.push(...(await measure(db, rows).finally(() => db.close({ drop: false }))));
  }
  console.table(results);
} finally {
  await Promise.all([source.destroy(), target.destroy()]);
}
