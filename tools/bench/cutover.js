// Moves pgbench under load from the installed PostgreSQL to the embedded one, and prints the pause.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { startCluster } from '../../test/support/cluster.js';
import { outlineOf } from '../../test/support/dumps.js';
import { createPair } from '../../test/support/pair.js';
import { mustRun, start } from '../../test/support/process.js';
import { findTool } from '../../test/support/tools.js';
import { until } from '../../test/support/until.js';

const [SCALE, RATE, CLIENTS] = [10, 300, 4];
const SETTINGS = { fsync: 'on', full_page_writes: 'on', shared_buffers: '128MB' };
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

/** pgbench logs a line for each transaction whose COMMIT was answered. */
function acknowledged(directory) {
  const logs = fs.readdirSync(directory).filter((name) => name.startsWith('pgbench_log'));
  const lines = logs.flatMap((name) => fs.readFileSync(path.join(directory, name), 'utf8').split('\n'));
  return lines.filter((line) => /^\d+ \d+ \d+ /.test(line)).length;
}

async function measure(db) {
  await mustRun(pgbench, ['--initialize', '--quiet', '--foreign-keys', `--scale=${SCALE}`, db.source.url]);
  // The time limit only ends a run that went wrong: the freeze ends these sessions.
  const flags = ['--no-vacuum', '--log', `--client=${CLIENTS}`, `--rate=${RATE}`, '--time=600'];
  const load = start(pgbench, [...flags, db.source.url], { cwd: db.dir });
  let cutover;
  try {
    await until(() => db.source.count('pgbench_history'));
    await db.exits(0, ['schema', '--full', '--apply'], { env });
    await db.exits(0, ['sync'], { env });
    const { expectedPauseSeconds } = (await db.exits(0, ['cutover', '--dry-run', '--json'], { env })).json;
    assert.equal(load.code, undefined, `pgbench ended early:\n${load.stderr}`);
    const run = await db.exits(0, ['cutover', '--yes', '--json', '--freeze-url', db.source.url], { env });
    process.stderr.write(run.stderr);
    cutover = { ...run.json, expectedPauseSeconds };
    await until(() => load.code !== undefined);
  } finally {
    await load.stop();
  }

  const source = db.source.session();
  const [answered, moved] = [acknowledged(db.dir), await db.target.count('pgbench_history')];
  // A commit can land just as its session is ended, and go unanswered.
  assert.ok(answered > 0 && moved >= answered && moved <= answered + CLIENTS, `${moved} of ${answered} were moved`);
  assert.deepEqual(await digestsOf(db.target), await digestsOf(source), 'The rows differ');
  assert.deepEqual(await outlineOf(db.target), await outlineOf(source), 'The schemas differ');
  await mustRun(pgbench, ['--no-vacuum', `--client=${CLIENTS}`, '--transactions=100', db.targetUrl]);
  assert.equal(await db.target.count('pgbench_history'), moved + CLIENTS * 100);

  return {
    from: await source.version(),
    to: await db.target.version(),
    scale: SCALE,
    transactionsPerSecond: Math.round(Number(/^tps = ([\d.]+)/m.exec(load.stdout)?.[1])),
    acknowledged: answered,
    moved,
    expectedPauseSeconds: cutover.expectedPauseSeconds,
    pauseSeconds: cutover.pauseSeconds,
  };
}

const [source, target] = await Promise.all([
  startCluster({ bin, settings: SETTINGS }),
  startCluster({ settings: SETTINGS }),
]);
try {
  // The default throttle, as a user would have it.
  const db = await createPair({ source, target }, { config: { throttlePercentage: undefined } });
  try {
    console.log(JSON.stringify(await measure(db), null, 2));
  } finally {
    await db.close({ drop: false });
  }
} finally {
  await Promise.all([source.destroy(), target.destroy()]);
}
