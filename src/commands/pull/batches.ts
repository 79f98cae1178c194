import { refuseMismatch } from '../../engine/pass/index.js';
import type { Run } from '../../engine/run.js';
import { SslrError } from '../../errors.js';
import { firstOf } from '../../pg/session.js';
import { withFilter, type Plan } from '../../plan/plan.js';
import { keyTokens, type Key } from '../../plan/sql/keys.js';
import { targetRows } from '../../plan/sql/rows.js';
import { sleep } from '../../runtime/time.js';
import { Pace } from '../../source/pace.js';
import { findCut, sourceSide, unfilteredSource, type SourceTable } from '../../source/table.js';
import type { TargetTable } from '../../target/schema/table.js';
import type { PullContext } from './context.js';
import type { Batches } from './options.js';
import { withQuietTriggers } from './triggers.js';
import { bring, chosenRowsOf, finishWriting, narrowed, transact } from './unit.js';

async function highestKey({ plan, tx, shape }: TargetTable): Promise<Key | null> {
  const order = plan.key.map(({ alias }) => `r.${alias} desc`).join(', ');
  const [last] = await tx.session.rows<{ key: Key }>(
    `select json_build_array(${keyTokens(plan)}) as key from ${targetRows(plan, shape)} order by ${order} limit 1`,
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

  constructor(run: Run, plan: Plan) {
    this.pace = new Pace(run, plan, { first: 50_000, most: 2_000_000 });
  }

  /** The last key of a batch of at most `size` rows, or null for the end of the table. */
  async next(source: SourceTable, after: Key | null, size: number): Promise<Key | null> {
    const { plan } = source;
    const range = { after, through: null };
    if (plan.filter === '') return findCut(plan, sourceSide(source), { range, step: size });
    const keys = this.pace.size;
    this.stretch ??= { through: await findCut(plan, unfilteredSource(source), { range, step: keys }), keys, ms: 0 };
    const { stretch } = this;
    const cut = { range: { after, through: stretch.through }, step: size };
    const end = await findCut(plan, sourceSide(source), cut, { measure: ({ ms }) => (stretch.ms += ms) });
    if (end !== null) return end;
    this.pace.record(stretch.keys, { ms: stretch.ms, bytes: 0 });
    this.stretch = undefined;
    return stretch.through;
  }
}

/**
 * Appends a table's rows, each batch under a snapshot of its own. The target's highest key is all the state there is.
 */
export class Appender {
  constructor(
    private readonly batches: Batches,
    /** The target's rows give way to the first batch. A retry must not do that again. */
    private replacing: boolean,
  ) {}

  async append(context: PullContext, planned: Plan): Promise<void> {
    const { size = 10_000, sleepMs = 0 } = this.batches;
    // Two servers need not agree on the order of texts.
    if (planned.keyIndex?.ordered !== true || planned.key.some(({ collatable }) => collatable)) {
      throw new SslrError('--in-batches needs a primary key that grows, such as an integer, and is not masked', {
        remedy: 'Pull this table without it.',
      });
    }
    const wanted = chosenRowsOf(context, planned);
    const filter = wanted === 'all' ? planned.filter : narrowed(planned, wanted);
    const plan = withFilter(planned, filter);
    const ends = new BatchEnds(context.run, plan);
    const reached: { key: Key | null; rowsSincePause: number } = { key: null, rowsSincePause: 0 };
    for (;;) {
      const written = this.replacing ? withQuietTriggers(context, [plan], plan, 'truncate') : plan;
      await transact(context, [written], async (tables) => {
        const table = firstOf(tables);
        // The target's highest key alone would not do, as a trigger there may drop a whole batch.
        const from = reached.key ?? (this.replacing ? null : await highestKey(table.target));
        reached.key = await ends.next(table.source, from, size - reached.rowsSincePause);
        const portions = [{ filter, range: { from, to: reached.key } }];
        const { sink, outcome } = await bring(table, { existingRows: this.replacing ? 'truncate' : 'none', portions });
        reached.rowsSincePause += outcome.expected?.count ?? 0;
        await finishWriting(context, tables, [sink]);
        if (this.replacing) refuseMismatch(context.run.mode, outcome, await table.target.keyDigest());
      });
      this.replacing = false;
      if (reached.key === null) return;
      if (reached.rowsSincePause < size) continue;
      reached.rowsSincePause = 0;
      await sleep(sleepMs, context.run.signal);
    }
  }
}
