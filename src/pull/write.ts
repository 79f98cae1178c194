import { ownRows } from '../catalog/shape.js';
import { SslrError } from '../errors.js';
import { Fetcher } from '../sync/pass/fetcher.js';
import { EVERYTHING, fill } from '../sync/pass/fill.js';
import { repair } from '../sync/pass/repair.js';
import { requireShape, type Work } from '../sync/pass/work.js';
import { isMasked, type Plan } from '../sync/plan/plan.js';
import type { Survey } from '../sync/plan/survey.js';
import { isTied } from '../sync/plan/ties.js';
import { aliases, targetRows, writableColumns } from '../sync/scan/rows.js';
import { uniqueOn } from '../sync/schema/target-key.js';
import { WHOLE, type Span } from '../sync/source/slices.js';
import { Pending } from '../sync/write/pending.js';
import { Writer } from '../sync/write/writer.js';
import type { Mode } from './options.js';

/** Some of a table's rows, to be read in one statement. */
export interface Portion {
  filter: string;
  span?: Span;
}

/** The table's own copy of its plan, with a key by which the target's rows can be found. */
export function fitPlan(plan: Plan, { targetShape }: Survey, mode: Mode): Plan {
  const shape = targetShape(plan.target);
  const keyed = (names: readonly string[]): Plan => ({
    ...plan,
    key: names.flatMap((name) => plan.columns.filter((column) => column.name === name)),
    keyIndex: undefined,
    definition: { ...plan.definition, key: [...names] },
    slicing: plan.slicing === 'keys' ? 'whole' : plan.slicing,
  });
  const primary = shape?.indexes.find((index) => index.primary)?.uniqueColumns ?? [];
  const isCopied = (name: string) => plan.columns.some((column) => column.name === name);
  if (plan.key.length === 0 && primary.length > 0 && primary.every(isCopied)) return keyed(primary);
  if (plan.key.length === 0 && mode !== 'truncate') {
    throw new SslrError('The table has no key by which to match its rows', {
      remedy: 'Add --truncate to replace them all, or declare a "key" in "tableOptions".',
    });
  }
  // The target may hold a key twice, and both rows would stay.
  const mayRepeat = shape && uniqueOn(shape, plan.definition.key).length === 0 && plan.ties.referrers.length === 0;
  return mode === 'truncate' && mayRepeat ? keyed([]) : { ...plan };
}

/** Without `portions`, the whole table in slices. Resolves to the number of rows. */
async function copy(work: Work, portions: readonly Portion[] | undefined): Promise<number> {
  const { plan, pending, shape } = work;
  const sink = { into: pending ?? plan.target, columns: pending ? plan.columns : writableColumns(plan, shape) };
  if (portions === undefined) return fill(work, { ...sink, remaining: EVERYTHING });
  let rows = 0;
  for (const [at, { filter, span = WHOLE }] of portions.entries()) {
    const remaining = { open: [span], rest: null, fraction: at / portions.length };
    rows += await fill({ ...work, plan: { ...plan, filter } }, { ...sink, remaining, rowsBefore: rows });
  }
  return rows;
}

/** Whether each reading gives the same rows, which the scanner needs to send only those that differ. */
function isSteady({ plan, run }: Work): boolean {
  const computed = [...run.config.dataRules.values()].some((rule) => typeof rule === 'object' && 'statement' in rule);
  return plan.keyIndex !== undefined && !plan.varies && !(computed && isMasked(plan));
}

/**
 * Brings a table's rows. What is left in `work.pending` awaits the rest of its unit. `append` promises rows that the
 * target lacks. Resolves to the number of rows that the source has of those chosen.
 */
export async function bring(work: Work, mode: Mode | 'append', portions?: readonly Portion[]): Promise<number> {
  const { plan, tx } = work;
  const shape = requireShape(work);
  const tied = isTied(plan, shape);
  const empty = mode === 'append' || (await tx.session.rows(`select from ${ownRows(shape)} limit 1`)).length === 0;
  if (empty && !tied) {
    const rows = await copy(work, portions);
    work.counts.inserted += rows;
    return rows;
  }
  const pending = new Pending(plan, shape);
  if (mode === 'truncate' && !empty && portions === undefined && isSteady(work)) {
    if (tied) work.pending = pending;
    const { expected } = await repair(work, new Fetcher(work, new Writer(work)));
    if (expected === undefined) throw new Error('A pinned reader has changed its snapshot');
    return expected.count;
  }

  work.pending = pending;
  await tx.session.run(...pending.open());
  const rows = await copy(work, portions);
  const { rows: stage, gone } = pending;
  await tx.session.run(`analyze ${stage.name}`);
  if (mode === 'preserve')
    await tx.session.run(`delete from ${stage.name} s using ${stage.table} t where ${stage.sameKey('s')}`);
  if (plan.key.length > 0) await new Writer(work).refuseUnfitRows(stage);
  // Not TRUNCATE, which would block readers or show them an empty table, and is refused under a foreign key.
  if (mode === 'truncate') {
    const [key, absent] = plan.key.length > 0 ? [`${aliases(plan.key)},`, `not ${stage.holdsKey('r')}`] : ['', 'true'];
    await tx.session.run(
      `insert into ${gone} select ${key} r.leaf, r.tid from ${targetRows(plan, shape)} where ${absent}`,
    );
  }
  return rows;
}
