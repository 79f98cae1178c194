// A large first copy goes into an interim table, which outlasts a kill. Readers see the rows only when all are there.
import { namesOf } from '../../catalog/names.js';
import { createTable } from '../../catalog/table-ddl.js';
import { identifiers, qualified, type QualifiedName } from '../../pg/quote.js';
import { fingerprint } from '../../plan/hash.js';
import { COPY_PREFIX } from '../../plan/selection.js';
import type { TargetTable } from './table.js';

/** The interim table stands beside a target table that is yet to be made, and otherwise beside the state table. */
export function interimName(target: QualifiedName, beside: QualifiedName): QualifiedName {
  return { schema: beside.schema, name: `${COPY_PREFIX}${fingerprint([target.schema, target.name])}` };
}

export function dropInterim(target: QualifiedName, stateTable: QualifiedName): string {
  return `drop table if exists ${[target, stateTable].map((beside) => qualified(interimName(target, beside))).join(', ')}`;
}

export function createInterim({ plan, shapeIfAny }: TargetTable, interim: QualifiedName): string {
  if (shapeIfAny === undefined) return createTable(interim, plan.columns, plan.target.name);
  const columns = identifiers(namesOf(plan.columns));
  return `create table ${qualified(interim)} as select ${columns} from ${qualified(plan.target)} with no data`;
}
