import { SslrError } from '../errors.js';
import { only } from '../pg/session.js';
import { requireShape, type Work } from '../sync/pass/work.js';
import type { Plan } from '../sync/plan/plan.js';
import type { Run } from '../sync/run.js';
import { cutQuery } from '../sync/scan/key-range.js';
import { keyTokens, type Key } from '../sync/scan/keys.js';
import { targetRows } from '../sync/scan/rows.js';
import { sourceSide, unfilteredSource, type Rows } from '../sync/scan/sides.js';
import { firstShare, Pace, type Cost } from '../sync/source/pace.js';
import { sleep } from '../sync/time.js';
import type { Batches } from './options.js';
import { narrowed, settle, transact, wantedOf, type Job } from './unit.js';
import { bring } from './write.js';

async function highestKey(work: Work): Promise<Key | null> {
  const { plan, tx } = work;
  const order = plan.key.map(({ alias }) => `r.${alias} desc`).join(', ');
  const [last] = await tx.session.rows<{ key: Key }>(
    `select json_build_array(${keyTokens(plan)}) as key from ${targetRows(plan, requireShape(work))} order by ${order} limit 1`,
  );
  return last?.key ?? null;
}

/**
 * Finds where each batch ends. A filter that few rows pass could make one batch read the whole table, so under a
 * filter a batch also ends with its stretch: as many keys as the source can filter in one short statement.
 */
class BatchEnds {
  private readonly pace: Pace;
  private stretch: { through: Key | null; keys: number; ms: number } | undefined;

  constructor({ statementMs, overruns }: Run, plan: Plan) {
    this.pace = new Pace(statementMs, 50_000 * firstShare(plan), 2_000_000, overruns.scale(plan.label));
  }

  /** The last key of a batch of at most `size` rows, or null for the end of the table. */
  async next(work: Work, after: Key | null, size: number): Promise<Key | null> {
    const cut = async (rows: Rows, through: Key | null, step: number, measure?: (cost: Cost) => void) => {
      const [found] = await rows.ask(
        cutQuery(work.plan, rows, [{ range: { after, through }, step, most: 1 }]),
        measure,
      );
      return found?.keys?.[0] ?? null;
    };
    if (work.plan.filter === '') return cut(sourceSide(work), null, size);
    const keys = this.pace.size;
    const stretch = (this.stretch ??= { through: await cut(unfilteredSource(work), null, keys), keys, ms: 0 });
    const end = await cut(sourceSide(work), stretch.through, size, ({ ms }) => (stretch.ms += ms));
    if (end !== null) return end;
    this.pace.record(stretch.keys, { ms: stretch.ms, bytes: 0 });
    this.stretch = undefined;
    return stretch.through;
  }
}

/** Appends a table's rows, each batch under a snapshot of its own. The target's highest key is all the state there is. */
export class Appender {
  /** The target's rows give way to the first batch. A retry must not do that again. */
  private replacing: boolean;

  constructor(
    private readonly batches: Batches,
    truncate: boolean,
  ) {
    this.replacing = truncate;
  }

  async append(job: Job, planned: Plan): Promise<void> {
    const { size = 10_000, sleepMs = 0 } = this.batches;
    // Two servers need not agree on the order of texts.
    if (planned.keyIndex?.ordered !== true || planned.key.some(({ collatable }) => collatable)) {
      throw new SslrError('--in-batches needs a primary key that grows, such as an integer, and is not masked', {
        remedy: 'Pull this table without it.',
      });
    }
    const wanted = wantedOf(job, planned);
    const filter = wanted === 'all' ? planned.filter : narrowed(planned, wanted);
    const plan = { ...planned, filter };
    // What a condition on the command line costs is not known.
    const ends = new BatchEnds(job.run, { ...plan, varies: plan.varies || wanted !== 'all' });
    const reached: { key: Key | null; rowsSincePause: number } = { key: null, rowsSincePause: 0 };
    for (;;) {
      await transact(job, [plan], async (works) => {
        const work = only(works);
        // Not the highest key alone: a trigger on the target may drop a whole batch.
        const from = reached.key ?? (this.replacing ? null : await highestKey(work));
        reached.key = await ends.next(work, from, size - reached.rowsSincePause);
        const portions = [{ filter, span: { from, to: reached.key } }];
        reached.rowsSincePause += await bring(work, this.replacing ? 'truncate' : 'append', portions);
        await settle(works);
      });
      this.replacing = false;
      if (reached.key === null) return;
      if (reached.rowsSincePause < size) continue;
      reached.rowsSincePause = 0;
      await sleep(sleepMs, job.run.signal);
    }
  }
}
