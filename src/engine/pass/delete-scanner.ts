// The delete scanner: a deleted row leaves no xmin behind, so it is found by comparing the two sides' keys.
import type { SourceTable } from '../../source/table.js';
import type { Sink } from '../../target/rows/sink.js';
import { scan, type ScanOptions } from '../scanner/scanner.js';
import { Fetcher } from './fetcher.js';

type Scope = Pick<ScanOptions, 'differing' | 'within'>;

/**
 * Finds the keys that only one side has, and asks the source for each. A row that the source does not send is removed,
 * and one that the target lacks is brought.
 */
export async function runDeleteScanner(source: SourceTable, sink: Sink, scope: Scope): Promise<void> {
  const fetcher = new Fetcher(source, sink);
  await sink.removeImpossibleKeys();
  // A row that was gathered under an earlier snapshot may have been deleted since, and the table does not show it.
  const targetKeys = source.reader.hasSpanned ? sink.futureKeys() : undefined;
  await scan(source, sink.target, { by: 'key', ...scope, targetKeys, onDifference: (found) => fetcher.mend(found) });
}
