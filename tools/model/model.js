import { runBatch } from './batch.js';
import { drawBatches } from './draws.js';
import { Lab } from './lab.js';
import { describe, kindOf } from './report.js';
import { shrink } from './shrink.js';

/**
 * Runs the first `cases` cases of a seed. Resolves to `{ cases, counts, failures }`: how many ran, what they did, and
 * `{ number, kind, text }` for each that broke a promise.
 *
 * - `build`: the directory of another checkout, whose build is tried in place of this one's.
 * - `keepGoing`: shrink nothing and run every case. Otherwise the first failure is shrunk, and ends the run.
 * - `only`: run just the batch that holds the case of this number, and judge just that case.
 * - `share`: `{ index, of }`, for one of several workers that divide the batches among them.
 * - `signal`: ends the run after the present batch.
 * - `onBatch`: hears how many cases a batch had, and whether one failed.
 */
export async function runModel(options) {
  const {
    seed,
    cases,
    build,
    keepGoing,
    only,
    shrinkSeconds = 90,
    share = { index: 0, of: 1 },
    onBatch,
    signal,
  } = options;
  const report = { cases: 0, counts: {}, failures: [] };
  const count = (name) => (report.counts[name] = (report.counts[name] ?? 0) + 1);
  const all = drawBatches(seed, only ?? cases);
  const batches = only ? all.slice(-1) : all.filter((_, index) => index % share.of === share.index);
  const lab = await Lab.start(build);
  try {
    for (const batch of batches) {
      if (signal?.aborted) break;
      const ran = await runBatch(lab, batch, count);
      report.cases += ran.length;
      const failed = ran
        .map((each, index) => ({ each, number: batch.firstCase + index }))
        .filter(({ each, number }) => each.failure && number === (only ?? number));
      onBatch?.({ cases: ran.length, failed: failed.length > 0 });
      for (const { each, number } of failed) {
        const shown = keepGoing ? each : await shrink(lab, each, shrinkSeconds);
        report.failures.push({ number, kind: kindOf(shown), text: `Seed ${seed}, case ${number}. ${describe(shown)}` });
        if (!keepGoing) return report;
      }
    }
    return report;
  } finally {
    await lab.close();
  }
}
