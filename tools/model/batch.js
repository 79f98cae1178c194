import { Case } from './case.js';
import { spellOut } from './draws.js';
import { runPass } from './pass.js';
import { writesTarget } from './writer.js';

const LAST_PASS = { mode: 'both', secondsPerRead: 0 };

/** Runs the stories side by side under one job. Gives their cases, each of which stops at its first failure. */
export async function runBatch(lab, { job, stories }, count = () => {}) {
  await lab.clear();
  const all = stories.map((story, index) => new Case({ ...lab.slots[index], job, story, count }));
  for (const each of all) await each.create();

  for (const [number, pass] of [...job.passes, LAST_PASS].entries()) {
    const cases = all.filter(({ failure }) => failure === undefined);
    if (cases.length === 0) break;
    const isLast = pass === LAST_PASS;
    const isConcurrent = ({ during, action }) => during !== null && pass && !isLast && !writesTarget(action);
    const stepsOf = ({ steps }) => steps.filter((step) => step.pass === number).flatMap(spellOut);

    for (const each of cases) {
      for (const step of stepsOf(each)) if (!isConcurrent(step)) await each.act(step.action);
      if (isLast) await each.writer.commitLate();
      if (pass) await each.beginPass(pass);
    }
    if (!pass) continue;
    const results = await runPass(lab, { job, cases, pass, stepsOf: (each) => stepsOf(each).filter(isConcurrent) });
    for (const [index, { errors, snapshots, continuous, left }] of results.entries()) {
      const each = cases[index];
      await each.endPass(errors);
      if (continuous) count('continuous runs with probes');
      else if (snapshots > 1) count('passes that spanned snapshots');
      if (each.failure === undefined) for (const step of left) await each.act(step.action);
    }
  }
  return all;
}
