import { indexesQuery } from '../../catalog/indexes.js';
import { show } from '../../catalog/names.js';
import { withRemedy } from '../../errors.js';
import { hasCode } from '../../pg/codes.js';
import type { Unit } from '../../plan/plan.js';
import type { Run } from '../run.js';
import type { Survey } from '../survey/index.js';

const PROGRAM_LIMIT_EXCEEDED = '54000';

/**
 * The server may refuse a value as too long for an index, and not say which. It can only be one that the source does
 * not have, such as the b-tree that the Go tool made for a GIN index. Any other error is given back as it is.
 */
export async function nameOversizedIndex(run: Run, survey: Survey, unit: Unit, error: unknown): Promise<unknown> {
  if (!hasCode(error, PROGRAM_LIMIT_EXCEEDED)) return error;
  const suspects: string[] = [];
  for (const { source, target } of unit) {
    const shape = survey.targetShape(target);
    if (shape === undefined) continue;
    const theirs = await run.ask('source', indexesQuery(source.oid));
    for (const { name, body } of await run.ask('target', indexesQuery(shape.oid))) {
      const isKey = shape.indexes.some((index) => index.name === name && index.primary);
      if (!isKey && body.startsWith('USING btree') && !theirs.some((index) => index.body === body))
        suspects.push(show({ schema: shape.schema, name }));
    }
  }
  if (suspects.length === 0) return error;
  const drops = suspects.map((name) => `DROP INDEX ${name};`).join(' ');
  const remedy = `${suspects.length > 1 ? 'Run on the target the one that covers the long column' : 'Run on the target'}: ${drops}`;
  return withRemedy(error, remedy, `A value is too long for an index that only the target has. ${error.message}`);
}
