// What fast-check draws. It is all plain data, with no `map` or `chain`, so that one case can be taken out of its
// batch and shrunk by itself. The first choice of each list is the simplest, and is where shrinking leads.
import fc from 'fast-check';
import { CHANGES } from './changes.js';

const record = (fields) => fc.record(fields, { noNullPrototype: true });
const oneOf = (...choices) => fc.constantFrom(...choices);
/** Present in that share of the draws. The inner `option` is what lets a present value shrink to null. */
const maybe = (arbitrary, percent) =>
  fc.oneof(
    { arbitrary: fc.constant(null), weight: 100 - percent },
    { arbitrary: fc.option(arbitrary, { freq: 100 }), weight: percent },
  );

const pass = (...modes) =>
  record({
    mode: oneOf(...modes),
    // Against the maxSnapshotAge in pass.js, these end a snapshot never, after every third read, and after every read.
    secondsPerRead: oneOf(0, 0, 0, 2, 3, 3),
  });
const passes = (first, later) => fc.tuple(maybe(first, 97), maybe(later, 90), maybe(later, 60), maybe(later, 25));

const mixedPasses = passes(
  pass('both', 'both', 'both', 'both', 'both', 'update-only', 'delete-only'),
  pass('both', 'both', 'both', 'update-only', 'delete-only'),
);

/** What the cases of a batch share: sslr's settings, and the passes. One more pass, in mode both, ends every case. */
export const job = record({
  // A full pass mends what an update-only pass missed, so some jobs keep to update-only passes until the end.
  passes: fc.oneof(mixedPasses, mixedPasses, passes(pass('update-only'), pass('update-only'))),
  // With 'own', the target has the source's constraints. With 'own, managed', manageSchema stays on as well.
  target: oneOf('plain', 'own', 'own', 'own, managed'),
  settings: record({
    disableUserTriggers: fc.boolean(),
    followForeignKeys: fc.boolean(),
    updateChunkSize: oneOf(10_000, 10_000, 2),
    deleteChunkSize: oneOf(50_000, 4),
    minDeleteChunkSize: oneOf(250, 2),
    fullCopyThreshold: oneOf(0.5, 0),
  }),
});

const action = oneOf('no action', 'restrict', 'cascade', 'cascade', 'set null', 'set default');

/** The tables of one case; see tables.js. */
const design = record({
  spread: oneOf(null, null, null, null, 'dead pages', 'dead pages', 'free pages'),
  child: maybe(
    record({
      to: oneOf('key', 'code', 'org and id'),
      keyless: oneOf(false, false, true),
      onDelete: action,
      onUpdate: action,
    }),
    45,
  ),
  selfReference: maybe(record({ onDelete: action, onUpdate: action }), 20),
  uniqueCode: maybe(oneOf('int', 'text'), 35),
  uniquePosition: fc.boolean(),
  uniqueDefault: fc.boolean(),
  uniqueEmail: oneOf(false, false, false, true),
  orgReference: fc.boolean(),
  notNull: fc.boolean(),
  checks: fc.boolean(),
  trigger: oneOf(false, false, false, true),
  filter: oneOf(null, null, 'steady', 'varying'),
  key: oneOf('primary', 'composite', 'declared', 'none'),
  rows: fc.oneof(fc.nat(9), fc.integer({ min: 5, max: 9 })),
});

/** Chooses a row, a column or a value, by its remainder among those that there are when the step runs. */
const choice = fc.nat(11);

const change = record({
  kind: oneOf(...Object.entries(CHANGES).flatMap(([kind, { weight }]) => Array(weight).fill(kind))),
  savepoint: oneOf(null, null, null, null, null, 'release', 'release', 'rollback to'),
  a: choice,
  b: choice,
  c: choice,
});

const transaction = record({
  kind: fc.constant('transaction'),
  changes: fc.array(change, { minLength: 1, maxLength: 3 }),
  end: oneOf('commit', 'commit', 'commit', 'commit', 'commit', 'commit', 'commit', 'stay open', 'rollback'),
});

const otherAction = record({
  kind: oneOf(
    ...['commit late', 'vacuum full', 'vacuum', 'truncate', 'truncate and refill'],
    ...['delete on the target', 'delete on both sides', 'delete on both sides', 'insert on the target'],
  ),
  a: choice,
  b: choice,
});

/** The number of the pass that a step comes before. */
const passNumber = oneOf(1, 1, 1, 2, 2, 3, 4, 0);

const step = record({
  pass: passNumber,
  // If set, the step comes during that pass instead, once sslr has sent this many statements about the case's tables.
  during: maybe(fc.nat(6), 20),
  action: fc.oneof({ arbitrary: transaction, weight: 3 }, { arbitrary: otherAction, weight: 1 }),
});

/** A rewrite between two slices moves rows into pages that were already read. By chance alone it would be too rare. */
const rewrite = record({
  pass: passNumber,
  during: fc.integer({ min: 1, max: 5 }),
  action: record({ kind: fc.constant('vacuum full') }),
});

/**
 * A changed row is outside the filter when the pass begins, and is back inside, with no new xmin, while the pass runs.
 * This too would be rare by chance.
 */
const absence = record({
  pass: passNumber,
  // In a pass with slow reads, the third statement takes the second snapshot.
  during: oneOf(2, 2, 2, 3),
  action: record({ kind: fc.constant('absence'), a: choice }),
});

const steps = fc.array(
  fc.oneof({ arbitrary: step, weight: 9 }, { arbitrary: rewrite, weight: 1 }, { arbitrary: absence, weight: 2 }),
  { maxLength: 24, size: 'max' },
);

/** The steps that a drawn step stands for. An absence is two transactions: one before the pass, and one during it. */
export function spellOut(drawn) {
  const { kind, a } = drawn.action;
  if (kind !== 'absence') return [drawn];
  const transactionOf = (name) => ({ kind: 'transaction', end: 'commit', changes: [{ kind: name, a }] });
  return [
    { ...drawn, during: null, action: transactionOf('update a row and filter it out') },
    { ...drawn, action: transactionOf('filter nothing out') },
  ];
}

/** One case: its tables, and what happens to them. */
export const story = record({ steps, design });

/** Starting a run of sslr costs more than a pass over a small table, so each run carries several cases. */
export const CASES_PER_BATCH = 5;

/** The same batches for the same seed. Cases are numbered from 1, and keep their number whatever `cases` is. */
export function drawBatches(seed, cases) {
  const stories = fc.array(story, { minLength: CASES_PER_BATCH, maxLength: CASES_PER_BATCH });
  const numRuns = Math.ceil(cases / CASES_PER_BATCH);
  return fc.sample(record({ job, stories }), { seed, numRuns, unbiased: true }).map((batch, index) => {
    const before = index * CASES_PER_BATCH;
    // Two in three jobs with a plain target run continuously, with probes. No table can be probed under constraints.
    const probed = batch.job.target === 'plain' && index % 3 !== 0;
    return { job: { ...batch.job, probed }, stories: batch.stories.slice(0, cases - before), firstCase: before + 1 };
  });
}
