import { featureSql } from '../../catalog/features.js';
import { foldedName, show } from '../../catalog/names.js';
import type { Relation } from '../../catalog/relations.js';
import { ownRows } from '../../catalog/shape.js';
import { SslrError } from '../../errors.js';
import { nothingIfRefused, READ_ONLY } from '../../pg/codes.js';
import { arrayLiteral, literal, qualified } from '../../pg/quote.js';
import type { Servers } from '../../plan/plan.js';
import type { Moment } from '../../source/cursor.js';
import { RECORD_NAMES, refuseCutOver } from '../../target/state/records.js';
import type { Run } from '../run.js';
import type { Survey } from './survey.js';

const SWAPPED = 'Exchange "source" and "target".';

export async function refuseOneDatabase(run: Run, { source, target }: Servers, moment: Moment): Promise<void> {
  if (source.databaseOid !== target.databaseOid) return;
  if (source.startedAt === target.startedAt) {
    throw new SslrError(`The source and the target are the same database, ${source.database}`, {
      remedy: 'Point "target" at another database.',
    });
  }
  if (!source.standby || target.standby) return;
  // A clone shares its original's identifier too, but feeds no standby.
  const query = `select ${featureSql(target, 'systemId')} as id where exists (select from pg_stat_replication)`;
  const [found] = await run.ask<{ id: string | null }>('target', query).catch(nothingIfRefused);
  if (found?.id === moment.systemId) {
    throw new SslrError('The source is a standby of the target, so they are the same database', {
      remedy: 'Point "target" at another database.',
    });
  }
}

export function refuseReadOnlyTarget({ servers, states }: Pick<Survey, 'servers' | 'states'>): void {
  refuseCutOver(states.records);
  if (states.records.wayBack && !servers.target.closed) {
    throw new SslrError('The old database takes writes again, and keeping it current would undo them', {
      remedy: 'If nothing in it is to be kept, run `sslr sync --reverse --adopt`, which closes it again.',
    });
  }
  if (!servers.target.standby) return;
  throw new SslrError('The target is a standby, and takes no writes', {
    remedy: `Point "target" at a primary. If the two are swapped: ${SWAPPED}`,
    code: READ_ONLY,
  });
}

/** The source's own state table tells whether these tables were copied there from what is now the target. */
async function copiedFromTarget(run: Run, { servers, plans }: Survey, stateTable: Relation): Promise<boolean> {
  const systemId = `select ${featureSql(servers.target, 'systemId')} as id`;
  const [target] = await run.ask<{ id: string | null }>('target', systemId);
  const origin = JSON.stringify({ detail: { systemId: target?.id, database: servers.target.database } });
  const query = `select from ${qualified(stateTable)} s
    where to_jsonb(s) @> ${literal(origin)} and to_jsonb(s) ->> 'table_name' = any (${arrayLiteral(plans.map(({ label }) => label))})
      -- A database that the application has come back to is a source again.
      and (select count(*) from ${qualified(stateTable)} r where to_jsonb(r) ->> 'table_name' = ${literal(RECORD_NAMES.wayBack)}
           or to_jsonb(r) ->> 'table_name' = ${literal(RECORD_NAMES.cutover)} and to_jsonb(r) -> 'detail' ? 'completion') < 2`;
  const rows = await run.ask('source', query).catch(nothingIfRefused);
  return rows.length > 0;
}

async function targetIsInUse(run: Run, { plans, targetShape }: Survey): Promise<boolean> {
  const tables = plans.flatMap(({ target }) => targetShape(target) ?? []).filter(({ readable }) => readable);
  const probes = tables.slice(0, 100).map((table) => `exists (select from ${ownRows(table)})`);
  return probes.length > 0 && (await run.ask('target', `select where ${probes.join(' or ')}`)).length > 0;
}

/** Refuses the whole job, as the refusal of each filled table would still let empty and new ones be written. */
export async function refuseSwapped(run: Run, survey: Survey, relations: readonly Relation[]): Promise<void> {
  const theirs = relations.find(({ name }) => name === foldedName(run.config.stateTable).name);
  if (theirs === undefined || run.config.reverse) return;
  if (await copiedFromTarget(run, survey, theirs)) {
    throw new SslrError(
      `The source and the target look swapped: ${show(theirs)} on the source says that its tables were copied from the target`,
      { remedy: `${SWAPPED} If the direction is meant to change, drop ${show(theirs)} on the source first.` },
    );
  }
  if (survey.stateTable.columns === null && !run.config.adopt && (await targetIsInUse(run, survey))) {
    throw new SslrError(
      `The source and the target look swapped: the source has the state table ${show(theirs)}, and the target has rows but no state`,
      { remedy: `${SWAPPED} If they are right, and the target's rows are to be overwritten, run with --adopt.` },
    );
  }
}

/** `accepted` is the identifier that the user has let in. */
export function refuseNewSource({ plans, states, moment }: Survey, accepted: string | null | undefined): void {
  if (moment.systemId === accepted || moment.systemId === null) return;
  for (const { target } of plans) {
    const recorded: string = states.tables.get(show(target))?.detail?.systemId ?? moment.systemId;
    if (recorded === moment.systemId) continue;
    throw new SslrError(
      `The source is another cluster: its system identifier is ${moment.systemId}, and ${show(target)} was copied from ${recorded}`,
      {
        remedy:
          'Check where "source" leads. If the database has moved, run once with --accept-new-source, which compares every row.',
      },
    );
  }
}
