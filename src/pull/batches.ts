import { SslrError } from '../errors.js';
import { only } from '../pg/session.js';
import { requireShape, type Work } from '../sync/pass/work.js';
import type { Plan } from '../sync/plan/plan.js';
import { cutQuery } from '../sync/scan/key-range.js';
import { keyTokens, type Key } from '../sync/scan/keys.js';
import { targetRows } from '../sync/scan/rows.js';
import { sourceSide } from '../sync/scan/sides.js';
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
    const reached: { key: Key | null } = { key: null };
    for (;;) {
      await transact(job, [{ ...planned, filter }], async (works) => {
        const work = only(works);
        // Not the highest key alone: a trigger on the target may drop a whole batch.
        const after = reached.key ?? (this.replacing ? null : await highestKey(work));
        const source = sourceSide(work);
        const [cut] = await source.ask(
          cutQuery(work.plan, source, [{ range: { after, through: null }, step: size, most: 1 }]),
        );
        reached.key = cut?.keys?.[0] ?? null;
        await bring(work, this.replacing ? 'truncate' : 'append', [{ filter, span: { from: after, to: reached.key } }]);
        await settle(works);
      });
      this.replacing = false;
      if (reached.key === null) return;
      await sleep(sleepMs, job.run.signal);
    }
  }
}
