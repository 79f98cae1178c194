import type { Side } from '../pg/codes.js';
import type { Answers, Query } from '../pg/session.js';
import type { Statement } from '../pg/settings.js';
import type { Run } from './run.js';
import { BEGIN_READING } from './source/snapshot.js';
import { settingsStatement } from './write/transaction.js';

/** Runs the statements in a read-only transaction of their own, in one round trip. On the source it is governed. */
export function readOnce(run: Run, side: Side, statements: readonly Statement[]): Promise<Answers> {
  const all = [BEGIN_READING, ...statements, 'commit'];
  if (side === 'target') return run.targets.use((session) => session.batch(all));
  return run.sources.use((session) => run.governor.run(() => session.batch(all)));
}

/** One query, under sslr's settings. */
export async function askOnce<Row>(run: Run, side: Side, query: Query<Row>): Promise<Row[]> {
  return (await readOnce(run, side, [settingsStatement(side), query]))(query);
}
