// Runs one pass of sslr in this process, and controls when its snapshots end and when others write.
//
// sslr announces each statement just before it sends it. At that moment the model can do two things:
// - Put the clock forward. The read then seems slow, and sslr takes a new snapshot to stay within maxSnapshotAge.
// - Hold the statement back in the proxy before the source, and commit other writes first.
// Neither involves waiting, so a case takes the same course on a fast machine and a busy one.

const MODES = { both: {}, 'update-only': { syncDeletes: false }, 'delete-only': { syncUpdates: false } };

/** For a pass with slow reads. With 10 s or more, sslr would scan a table as small as these in one statement. */
export const SHORT_SNAPSHOT_AGE = '9s';

/** Only ends a hang. */
const PASS_LIMIT_MS = 60_000;

/** sslr's settings for these cases, less the connections and the mode. */
export function settingsFor(job, cases) {
  const entries = (valueOf) =>
    Object.fromEntries(cases.map((each) => [`${each.schema}.t`, valueOf(each)]).filter(([, value]) => value));
  return {
    tables: cases.flatMap(({ schema, layout }) => layout.tables.map(({ name }) => `${schema}.${name}`)),
    filteredTables: entries(({ layout }) => layout.tables[0].where && { where: layout.tables[0].where }),
    tableOptions: entries(({ design }) => design.key === 'declared' && { key: ['id'] }),
    manageSchema: job.target !== 'own',
    ...job.settings,
    jobs: 1,
    throttlePercentage: 100,
  };
}

/** The settings under which a continuous run probes every table that it can, and scans it again and again. */
function probeSettings({ tableOptions }) {
  return { tableOptions: { ...tableOptions, '*.*': { probe: true } }, waitBetweenJobs: '1ms', rescanInterval: '0s' };
}

/**
 * Resolves to a function that tells whether every table's cursor has passed this moment, as it does after a whole scan.
 */
async function watchCursors({ db }, tables) {
  const now = await db.source.value('select txid_current()::text');
  const passed = `__sslr_state where split_part(snapshot, ':', 2)::int8 > ${now} and table_name = any ('{${tables.join()}}')`;
  return async () => (await db.target.exists('__sslr_state')) && (await db.target.count(passed)) === tables.length;
}

/** Lends `work` a function that puts `performance.now()` forward. */
async function withFastClock(work) {
  const now = performance.now.bind(performance);
  let aheadMs = 0;
  performance.now = () => now() + aheadMs;
  try {
    return await work((seconds) => (aheadMs += 1000 * seconds));
  } finally {
    delete performance.now;
  }
}

/** Follows the statements that sslr sends about one case, and slips the case's steps in between them. */
class Interleaving {
  statements = 0;
  /** Under how many snapshots the case's rows were read. */
  snapshots = 0;

  /** A run with probes takes more statements, so its steps are `spread` over that many times as many. */
  constructor(testCase, steps, spread) {
    this.testCase = testCase;
    this.waiting = steps
      .map((step) => ({ ...step, during: step.during * spread }))
      .toSorted((a, b) => a.during - b.during);
    this.pattern = new RegExp(`\\b${testCase.schema}"?\\.`);
  }

  get isDue() {
    return this.waiting.length > 0 && this.waiting[0].during <= this.statements;
  }

  /** Gives the work to do before the statement that sslr is about to send. */
  takeTurn(takesSnapshot) {
    const { statements } = this;
    const where = takesSnapshot ? 'which takes a snapshot' : 'inside a snapshot';
    return () => this.#runSteps(statements, `--   Before its statement ${statements + 1} on these tables, ${where}:`);
  }

  /** A step that needs the table to itself cannot run while sslr reads it, and waits for the next statement. */
  async #runSteps(statements, heading) {
    const { script } = this.testCase;
    const length = script.length;
    for (const step of this.waiting.filter(({ during }) => during <= statements)) {
      const done = await this.testCase.act(step.action);
      if (done || step.action.kind === 'transaction') this.waiting.splice(this.waiting.indexOf(step), 1);
    }
    if (script.length > length) script.splice(length, 0, heading);
  }
}

/**
 * Runs the pass over `cases`, and `stepsOf(case)` during it. Gives, for each case, the `errors` of its tables by name,
 * the number of `snapshots` that it was read under, and the steps that were `left` because the pass ended first.
 */
export async function runPass(lab, { job, cases, pass, stepsOf }) {
  const settings = settingsFor(job, cases);
  const age = pass.secondsPerRead > 0 ? { maxSnapshotAge: SHORT_SNAPSHOT_AGE } : {};
  const continuous = job.probed === true && lab.hasProbes && pass.mode !== 'delete-only';
  const probes = continuous ? probeSettings(settings) : {};
  const config = await lab.sslr.loadConfig(null, {
    ...lab.connections,
    ...settings,
    ...age,
    ...probes,
    ...MODES[pass.mode],
  });
  const haveCaughtUp = continuous && (await watchCursors(lab, settings.tables));
  const [caughtUp, failures] = [new AbortController(), new Map()];
  let looks = Promise.resolve();
  const interleavings = cases.map((each) => new Interleaving(each, stepsOf(each), continuous ? 3 : 1));
  const toolFault = new AbortController();
  const hang = new AbortController();
  const hangTimer = setTimeout(() => hang.abort(), PASS_LIMIT_MS);
  let writes = Promise.resolve();
  let holds = 0;

  function holdBack(work) {
    if (holds++ === 0) lab.proxy.stall('toServer');
    writes = writes
      .then(work)
      .catch((error) => toolFault.abort(error))
      .finally(() => --holds === 0 && lab.proxy.resume());
  }

  const result = await withFastClock((skipSeconds) => {
    function onStatement(text) {
      const concerned = interleavings.filter(({ pattern }) => pattern.test(text));
      const begins = /^\s*begin\b/i.test(text);
      // sslr's checks of its own locks name the tables too, but read no rows.
      const reads = !begins && !/pg_locks/.test(text);
      if (reads && concerned.length > 0) skipSeconds(pass.secondsPerRead);
      for (const each of concerned) {
        if (begins && /\block\b/i.test(text)) each.snapshots++;
        if (each.isDue) holdBack(each.takeTurn(begins));
        each.statements++;
      }
    }
    return lab.sslr.sync(config, {
      continuous,
      signal: AbortSignal.any([toolFault.signal, caughtUp.signal, hang.signal]),
      onEvent(event) {
        // A continuous run would get over a failure, and leave it out of its result.
        if (continuous && event.type === 'table' && event.result.error !== null)
          failures.set(event.result.table, event.result);
        if (continuous && event.type === 'cycle')
          looks = looks.then(async () => (failures.size > 0 || (await haveCaughtUp())) && caughtUp.abort());
        if (event.type === 'retry') skipSeconds(event.delaySeconds);
        if (event.type === 'sql' && event.side === 'source') onStatement(event.text);
      },
    });
  }).catch((error) => ({
    tables: settings.tables.map((table) => ({ table, error: `The job failed: ${error.message}` })),
  }));
  clearTimeout(hangTimer);
  await Promise.all([writes, looks]);
  toolFault.signal.throwIfAborted();
  if (continuous && !caughtUp.signal.aborted)
    throw new Error(`A run with probes did not catch up: ${JSON.stringify(result)}`);

  return interleavings.map(({ testCase, snapshots, waiting }) => {
    const failed = [...result.tables, ...failures.values()].filter(
      ({ table, error }) => error !== null && table.startsWith(`${testCase.schema}.`),
    );
    const errors = Object.fromEntries(failed.map(({ table, error }) => [table.split('.')[1], error]));
    return { errors, snapshots, continuous, left: waiting };
  });
}
