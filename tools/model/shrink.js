import fc from 'fast-check';
import { runBatch } from './batch.js';
import * as draws from './draws.js';
import { kindOf } from './report.js';

/** Gives the smallest case that fast-check finds, within `seconds`, to fail in the same way as this one. */
export async function shrink(lab, failed, seconds) {
  const kind = kindOf(failed);
  const stopAt = Date.now() + 1000 * seconds;
  let smallest = failed;

  async function fails(story, job) {
    if (Date.now() > stopAt) return false;
    const [tried] = await runBatch(lab, { job, stories: [story] });
    if (tried.failure === undefined || kindOf(tried) !== kind) return false;
    smallest = tried;
    return true;
  }

  // fast-check simplifies each step before it tries to do without the next, so whole steps are dropped here first.
  let story = { steps: failed.steps, design: failed.design };
  for (const step of failed.steps.toReversed()) {
    const shorter = { ...story, steps: story.steps.filter((other) => other !== step) };
    if (await fails(shorter, failed.job)) story = shorter;
  }
  const { probed, ...drawn } = failed.job;
  const property = fc.asyncProperty(
    draws.job,
    draws.story,
    async (job, story) => !(await fails(story, { ...job, probed })),
  );
  await fc.check(property, { examples: [[drawn, story]], numRuns: 1 });
  return smallest;
}
