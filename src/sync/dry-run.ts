import { show, showPart } from '../catalog/names.js';
import { assess, type Assessment } from './pass/assess.js';
import { noCounts, type Counts, type Work } from './pass/work.js';
import { countSourceRows, Tally } from './scan/tally.js';
import { rewritesValues } from './schema/changes.js';
import { Writer } from './write/writer.js';

function describe({ plan, shape }: Work, { course, changes, groundwork, indexes }: Assessment): string[] {
  return [
    ...groundwork.filter(({ alters }) => !alters).map(({ description }) => description),
    ...(shape === undefined && course.kind === 'copy' ? [`create table ${show(plan.target)}`] : []),
    ...changes.map(({ description }) => `follow a change: ${description}`),
    ...(indexes?.create ?? []).map(({ name }) => `create index ${showPart(name)}`),
    ...(indexes?.drop ?? []).map((name) => `drop index ${showPart(name)}`),
  ];
}

async function estimate(work: Work, { course, changes }: Assessment): Promise<Counts> {
  if (course.kind === 'rest') return noCounts();
  if (course.kind === 'copy') return { ...noCounts(), inserted: await countSourceRows(work) };
  if (changes.some(rewritesValues)) return { ...noCounts(), updated: await countSourceRows(work) };
  const tally = new Tally(work);
  await tally.compare();
  // A pass that follows its cursor does not notice a value that was altered on the target.
  const unnoticed = course.kind === 'follow' && work.plan.key.length > 0;
  const counts = {
    inserted: work.mode.updates ? tally.missing + tally.pending.missing : 0,
    updated: work.mode.updates ? tally.pending.different + (unnoticed ? 0 : tally.different) : 0,
    deleted: work.mode.deletes ? tally.extra : 0,
  };
  await new Writer(work).refuseExcess(counts, noCounts());
  return counts;
}

/** What a pass would do to a table. It refuses what a pass would refuse. */
export async function rehearse(work: Work): Promise<{ counts: Counts; planned: string[] }> {
  const assessment = await assess(work);
  return { planned: describe(work, assessment), counts: await estimate(work, assessment) };
}
