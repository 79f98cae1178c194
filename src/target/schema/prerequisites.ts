import { collationsQuery, createCollation } from '../../catalog/collations.js';
import type { Ask } from '../../catalog/features.js';
import { includesName, namesOf, parseParts, show, showPart } from '../../catalog/names.js';
import { alignType, createExtension, createSchema, createTypeSql, inSchema, type Ddl } from '../../catalog/type-ddl.js';
import { EXTENSIONS_QUERY, namedTypesQuery } from '../../catalog/types.js';
import { explain, withRemedy, type SslrError } from '../../errors.js';
import { hasCode, INSUFFICIENT_PRIVILEGE } from '../../pg/codes.js';
import { firstOf, type Query } from '../../pg/session.js';
import { LOCK_PREREQUISITES } from '../locks.js';
import type { StateTable } from '../state/state.js';
import { createStatements, isReady, locateQuery } from '../state/state-table.js';
import type { Transaction } from '../transaction.js';
import type { TargetTable } from './table.js';

const SCHEMAS_QUERY: Query<{ name: string }> = 'select nspname as name from pg_namespace';

export interface Prerequisite extends Ddl {
  /** Only an index needs it, so the table can do without. */
  optional?: boolean;
}

/** The schemas that a transaction has found, so that its other tables need not ask again. */
const foundSchemas = new WeakMap<Transaction, string[]>();

function collationNames({ plan }: TargetTable): string[] {
  const users = [...plan.columns, ...plan.types, ...plan.types.flatMap(({ attributes }) => attributes)];
  return [...new Set(users.flatMap(({ collation }) => collation ?? []))];
}

/** The schemas, extensions, collations and types that a table needs and the target lacks, in order of creation. */
export async function findPrerequisites(target: TargetTable, askSource: Ask): Promise<Prerequisite[]> {
  const { plan, tx, indexes } = target;
  const names = collationNames(target);
  const collations = collationsQuery(names);
  const types = namedTypesQuery(plan.types.map(({ sql }) => plan.respell(sql)));
  const needed = [names.length > 0 && collations, plan.types.length > 0 && types].filter((query) => query !== false);
  if (needed.length + indexes.extensions.length === 0 && foundSchemas.get(tx)?.includes(plan.target.schema)) return [];
  const has = await tx.catalog(SCHEMAS_QUERY, EXTENSIONS_QUERY, ...needed);
  foundSchemas.set(tx, namesOf(has(SCHEMAS_QUERY)));
  const schemas = new Set(namesOf(has(SCHEMAS_QUERY)));
  const extensions = new Set(namesOf(has(EXTENSIONS_QUERY)));
  const steps: Prerequisite[] = [];

  const needSchema = (schema: string, optional = false) => {
    if (!schemas.has(schema)) steps.push({ ...createSchema(schema), optional });
    schemas.add(schema);
  };
  const needExtension = (extension: { name: string; schema: string }, optional = false) => {
    if (extensions.has(extension.name)) return;
    extensions.add(extension.name);
    needSchema(firstOf(parseParts(extension.schema)).text, optional);
    steps.push({ ...createExtension(extension, plan.servers.target.role), optional });
  };

  needSchema(plan.target.schema);
  const lacking = names.filter((name) => !has(collations).some(({ sql }) => sql === name));
  for (const collation of lacking.length > 0 ? await askSource(collationsQuery(lacking)) : []) {
    needSchema(collation.schema);
    const sql = createCollation(collation);
    const remedy = `Install its locale on the target's server, and have a privileged role run: ${inSchema(showPart(collation.schema), plan.servers.target.role, sql)}`;
    steps.push({ sql, description: `create collation ${collation.sql}`, remedy });
  }
  for (const type of plan.types) {
    const there = has(types).find(({ sql }) => sql === plan.respell(type.sql));
    if (type.extension) needExtension(type.extension);
    else if (type.kind === 'array' || type.kind === 'multirange') continue;
    else if (there) steps.push(...alignType(type, there, plan.respell));
    else {
      needSchema(type.schema);
      const sql = createTypeSql(type, plan.respell, plan.servers.target.version >= 140000);
      steps.push({ sql, description: `create ${type.kind} type ${type.sql}` });
    }
  }
  for (const extension of indexes.extensions) needExtension(extension, true);
  return steps;
}

export function refusalOf({ description, remedy }: Ddl, refusal: SslrError): SslrError {
  return withRemedy(refusal, remedy ?? refusal.remedy, `Could not ${description}. ${refusal.message}`);
}

async function runStep({ run, plan, tx }: TargetTable, step: Prerequisite): Promise<void> {
  const refusal = await tx.attempt(step.sql);
  if (refusal === undefined) return;
  if (!step.optional) throw refusalOf(step, refusal);
  run.warn(plan.label, explain(refusalOf(step, refusal)));
}

async function ensureStateTable(tx: Transaction, table: StateTable): Promise<void> {
  const found = await tx.session.one(locateQuery(show(table)));
  const hasSchema = includesName(await tx.session.rows(SCHEMAS_QUERY), table.schema);
  const schema = hasSchema ? [] : [createSchema(table.schema).sql];
  await tx.session.run(...schema, ...createStatements(found)).catch((error: unknown) => {
    if (!hasCode(error, INSUFFICIENT_PRIVILEGE)) throw error;
    const remedy = `Give the target role CREATE on the schema ${showPart(table.schema)}, or name a table in another with "stateTable".`;
    throw withRemedy(error, remedy, `Could not make the state table. ${error.message}`);
  });
}

/**
 * Makes what tables share, in a transaction of its own: a new enum label cannot be used in the one that added it,
 * and two jobs may want the same thing at once.
 */
export async function makePrerequisites(
  tx: Transaction,
  stateTable: StateTable,
  needy: readonly TargetTable[],
  askSource: Ask,
): Promise<void> {
  if (needy.length === 0 && isReady(stateTable)) return;
  // The pass has read the state table. Were it to keep that lock, a job that is altering the table would wait for it.
  if (!isReady(stateTable)) await tx.checkpoint();
  await tx.session.run(LOCK_PREREQUISITES);
  for (const target of needy) {
    // The list is made again now that no other job can be at work, and again after an alteration, which can call for
    // more.
    for (let round = 0, altered = true; altered && round <= target.plan.types.length; round++) {
      const steps = await findPrerequisites(target, askSource);
      for (const step of steps) await runStep(target, step);
      altered = steps.some(({ alters }) => alters);
    }
  }
  if (!isReady(stateTable)) await ensureStateTable(tx, stateTable);
  await tx.checkpoint();
}
