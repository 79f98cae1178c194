import type { Completion, CutoverRecord, FreezeRecord } from '../../target/state/records.js';

/**
 * Where a cutover stands. The record in the state table says which, so a run that follows a kill knows too.
 *
 *     syncing -> frozen -> switched -> finished
 *
 * - `syncing`: the source takes writes. The checks, the comparison and the index builds happen here (prepare.ts).
 * - `frozen`: the source's writers may have been stopped (freeze.ts), and the last changes are applied (pause.ts). Any
 *   failure leads back to `syncing`.
 * - `switched`: the target may have taken writes, so nothing is undone. The rest is still to do (aftermath.ts).
 * - `finished`: nothing is left to do.
 *
 * Going back is a cutover of its own, with its record in the old database (way-back.ts).
 */
export type CutoverState =
  | { name: 'syncing' }
  | { name: 'frozen'; freeze: FreezeRecord }
  | { name: 'switched' | 'finished'; freeze: FreezeRecord; completion: Completion };

export function stateOf(record: CutoverRecord | undefined): CutoverState {
  if (record === undefined) return { name: 'syncing' };
  const { freeze, completion } = record;
  if (!completion) return { name: 'frozen', freeze };
  return { name: completion.finished ? 'finished' : 'switched', freeze, completion };
}
