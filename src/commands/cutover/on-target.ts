import { MATERIALIZED_VIEWS_QUERY } from '../../catalog/views.js';
import type { Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import { explain, SslrError } from '../../errors.js';
import type { Transaction } from '../../target/transaction.js';
import { restoringFrom } from '../dump/steps.js';
import { OUTRANK_AUTOVACUUM } from './database-freeze.js';

/** Runs `use` in a transaction on the target, under the settings that the source's schema was written for. */
export function onTarget<T>(run: Run, { servers }: Survey, use: (tx: Transaction) => Promise<T>): Promise<T> {
  return run.transact({ ...restoringFrom(servers), synchronous_commit: 'on', lock_timeout: '0' }, async (tx) => {
    await tx.session.run(OUTRANK_AUTOVACUUM);
    return use(tx);
  });
}

/** The target's materialized views that the source has filled, each after those that it reads. */
export async function filledViews(run: Run): Promise<{ name: string; populated: boolean }[]> {
  const views = await run.ask('target', MATERIALIZED_VIEWS_QUERY);
  const sources = views.length > 0 ? await run.ask('source', MATERIALIZED_VIEWS_QUERY) : [];
  return views.filter(({ name }) => sources.some((source) => source.name === name && source.populated));
}

export async function refreshViews(run: Run, survey: Survey): Promise<void> {
  for (const { name, populated } of await filledViews(run)) {
    await onTarget(run, survey, async (tx) => {
      await tx.session.run('set local row_security = on');
      // CONCURRENTLY keeps no reader waiting, but needs a unique index.
      if (!populated || (await tx.attempt(`refresh materialized view concurrently ${name}`)))
        await tx.session.run(`refresh materialized view ${name}`);
      await tx.session.run(`analyze ${name}`);
    }).catch((cause: unknown) => {
      throw new SslrError(`Could not refresh ${name}. ${explain(cause)}`, { cause });
    });
  }
}
