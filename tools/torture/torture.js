import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../test/support/until.js';
import { startCompanion } from './companion.js';
import { CONSTRAINED_TABLES } from './constrained.js';
import { checkKeptToItsKind, checkOnePass, readTarget } from './half-modes.js';
import { randomStream } from './random.js';
import { HANG_MS, Rig } from './rig.js';
import { TABLES } from './workload.js';
import { startWriters } from './writers.js';

const FAULTS_PER_ROUND = 6;
const WEIGHTS = { kill: 5, cut: 5, stall: 5, refuse: 1, crash: 1 };

/** The jobs of each round, in turn. `split` is an update-only and a delete-only job side by side. */
const ROUNDS = ['both', 'update-only', 'delete-only', 'split', 'both', 'both'];
const HALF_MODES = ['update-only', 'delete-only'];

/** Each is given the side to strike, and returns its name. */
const FAULTS = {
  async kill(rig) {
    await rig.stopDaemon('SIGKILL');
    rig.startDaemon();
    return 'kill -9 of sslr';
  },
  cut(rig, side) {
    rig.proxies[side].cut();
    return `${side} connections cut`;
  },
  async stall(rig, side) {
    const [proxy, { pick, between, chance }] = [rig.proxies[side], rig.random];
    proxy.stall(pick(['toServer', 'toClient', undefined]));
    await sleep(between(50, 500));
    // With answers held back, this loses the acknowledgement of a commit that took place.
    if (chance(0.3)) proxy.cut();
    proxy.resume();
    return `${side} connections stalled`;
  },
  async refuse(rig, side) {
    rig.proxies[side].refuse();
    await sleep(rig.random.between(50, 300));
    rig.proxies[side].resume();
    return `${side} connections refused`;
  },
  async crash(rig, side) {
    await rig.servers[side].crash();
    await rig.servers[side].start();
    return `${side} crashed`;
  },
};

/**
 * Runs rounds of faults against `sslr -c` under random writers, until `faults` have struck or `seconds` have passed.
 * Every round ends in a full pass and a comparison, and the first difference throws. Resolves to counts of what
 * happened.
 */
export async function torture({
  seed,
  faults = Infinity,
  seconds = Infinity,
  probeShare = 0.5,
  onRound,
  log = () => {},
}) {
  const started = performance.now();
  const report = { faults: 0, rounds: 0, seconds: 0, jobs: {}, struck: {}, written: {} };
  const tally = (counts, name) => (counts[name] = (counts[name] ?? 0) + 1);
  const rig = await Rig.start(randomStream(seed, 'rig'), log);
  rig.probeShare = probeShare;
  const writers = startWriters(rig.db.source.login, seed, (kind) => tally(report.written, kind));
  const plan = randomStream(seed, 'faults');
  let stopCompanion;
  try {
    while (report.faults < faults && report.seconds < seconds) {
      if (report.rounds > 0 && plan.chance(0.25)) await loseTable(rig, plan);
      const jobs = ROUNDS[report.rounds % ROUNDS.length];
      const before = HALF_MODES.includes(jobs) ? await readTarget(rig) : undefined;
      writers.resume();
      stopCompanion = startJobs(rig, plan, jobs);
      for (let nth = 0; nth < FAULTS_PER_ROUND && report.faults < faults; nth++, report.faults++) {
        const fault = await strike(rig, plan, nth === 0);
        tally(report.struck, fault);
        log(`Fault: ${fault}`);
      }
      await writers.pause();
      await stopCompanion?.();
      await check(rig, plan, { jobs, before });
      tally(report.jobs, jobs);
      report.rounds++;
      report.seconds = (performance.now() - started) / 1000;
      onRound?.(report);
    }
    await writers.stop();
    await rig.onePass();
    await rig.compare();
    return report;
  } catch (cause) {
    const said = rig.daemon?.stderr.split('\n').slice(-40).join('\n');
    throw new Error(`Seed ${seed}, after ${report.faults} faults: ${cause.message}\nsslr -c last said:\n${said}`, {
      cause,
    });
  } finally {
    await Promise.allSettled([stopCompanion?.()]);
    await writers.stop().finally(() => rig.close());
  }
}

/** Starts the daemon. In a split round it takes one half, and this gives the function that stops the other. */
function startJobs(rig, plan, jobs) {
  rig.mode = jobs === 'split' ? plan.pick(HALF_MODES) : jobs;
  rig.startDaemon();
  if (jobs !== 'split') return undefined;
  return startCompanion(rig, { mode: HALF_MODES.find((mode) => mode !== rig.mode), continuous: plan.chance(0.5) });
}

/** So that first copies meet faults too. A table is not dropped if its constraints would go with it. */
function loseTable(rig, plan) {
  const table = plan.pick(Object.keys(TABLES));
  const statement =
    table in CONSTRAINED_TABLES || plan.chance(0.5) ? `truncate ${table} cascade` : `drop table ${table}`;
  return rig.withSessions((source, target) => target.sql(statement));
}

async function strike(rig, plan, opensRound) {
  let [kind, side] = [plan.weighted(WEIGHTS), plan.pick(['source', 'target'])];
  // sslr answers a crash of the source by comparing everything, which would mend unseen what it had missed before.
  // So that crash comes only straight after a comparison.
  if (opensRound && plan.chance(0.3)) [kind, side] = ['crash', 'source'];
  else if (kind === 'crash') side = 'target';
  const working = await rig.afterPackets(plan.between(5, 200), 2500);
  return FAULTS[working || kind === 'crash' ? kind : 'kill'](rig, side);
}

/** `before` is what the target held when a round of one half mode began. */
async function check(rig, plan, { jobs, before }) {
  // In some rounds the daemon must get over its faults by itself.
  if (plan.chance(0.4) && rig.mustCatchUp)
    await until(() => rig.compare().then(() => true), { timeout: HANG_MS, interval: 200 });
  await rig.stopDaemon(plan.pick(['SIGTERM', 'SIGINT']));
  if (before) checkKeptToItsKind(jobs, before, await readTarget(rig));
  if (jobs !== 'both') await checkOnePass(rig, rig.mode);
  if (jobs === 'split')
    await checkOnePass(
      rig,
      HALF_MODES.find((mode) => mode !== rig.mode),
    );
  await rig.onePass();
  await rig.compare();
}
