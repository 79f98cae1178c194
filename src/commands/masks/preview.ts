import { familyOf } from '../../plan/casts.js';
import type { RuleBook } from '../../plan/masks/rules.js';
import { sourceRows } from '../../plan/sql/rows.js';
import { readTable, type Source, type Table } from './plans.js';

const ROWS = 5;

export interface Preview {
  table: string;
  /** The masked columns, after those of the key that are plain numbers or uuids. */
  columns: string[];
  rows: (string | null)[][];
}

/** Some of a table's rows as these rules would mask them. A column that has no rule is not read, as it may be personal. */
export function previewTable(source: Source, table: Table, rules: RuleBook): Promise<Preview | undefined> {
  const choices = { rules, filters: source.catalog.filters, forPull: true, failure: 'There is no preview' };
  return readTable(source, table, choices, async (reader, plan) => {
    const key = plan.key.filter(({ mask, rawType }) => !mask && ['integer', 'uuid'].includes(familyOf(rawType)));
    const shown = [...key, ...plan.columns.filter(({ mask }) => mask)];
    const values = `to_json(array[${shown.map(({ alias }) => `r.${alias}::text collate "C"`).join(', ')}]::text[])`;
    const query = `select ${values} as values from ${sourceRows(plan)} limit ${ROWS}`;
    const rows = await reader.rows<{ values: (string | null)[] }>(query, 'limited');
    return { table: plan.label, columns: shown.map(({ name }) => name), rows: rows.map((row) => row.values) };
  });
}
