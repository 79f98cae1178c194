// A probe brings those of a table's newest rows that were written lately. It is a hint: it adds and changes rows, and
// moves no cursor.
import { showPart } from '../../catalog/names.js';
import { indexedColumnsQuery } from '../../catalog/probe-columns.js';
import { groupBy } from '../../lists.js';
import { isRefusal } from '../../pg/codes.js';
import { firstOf, type Query } from '../../pg/session.js';
import { showsLeaves, withFilter, withKey, type Plan, type PlanColumn } from '../../plan/plan.js';
import { chooseProbe, columnToIndex, isScattered, type Probe } from '../../plan/probe.js';
import { keyTokens, keyValues, type Key } from '../../plan/sql/keys.js';
import { aliases, sourceRows } from '../../plan/sql/rows.js';
import { rangeCondition } from '../../plan/sql/table-range.js';
import { changedSince, writtenAfter } from '../../source/cursor.js';
import type { SourceTable } from '../../source/table.js';
import type { Sink } from '../../target/rows/sink.js';
import { Fetcher } from '../pass/fetcher.js';
import type { Run } from '../run.js';

/** A probe reaches back this far behind the newest row that the last one saw, as commits come out of order. */
const MARGIN_PAGES = 128;

function marginRows({ run }: SourceTable): number {
  return Math.min(Math.ceil(run.config.updateChunkSize / 2), 5000);
}

/** These keep a probe short. What a burst of writes puts beyond them is left to a scan. */
const MOST_ROWS = 50_000;
const MOST_PAGES = 1024;

/**
 * Where the next probe begins: at a value of the column, or at a page. A table with few rows is read from its start.
 */
export type Mark = Key | number | null;

export interface Probed {
  mark: Mark;
  /** For each partition, how many of the rows were written after the snapshot that the probe went by. */
  written: Map<number, number>;
}

/**
 * A query for the rows from the mark on, newest first. It has no filter, which could make it read any number of rows.
 */
function newestRows(source: SourceTable, probe: Probe, mark: Mark | undefined): string {
  const { plan, reader } = source;
  const rows = sourceRows(withFilter(plan, ''));
  const byColumn = probe.kind === 'column' ? withKey(plan, [probe.name]) : plan;
  const columns = new Set([...plan.key, ...byColumn.key]);
  const list = `${aliases([...columns])}, r.xid, ${showsLeaves(plan) ? 'r.leaf' : `${plan.source.oid}::oid as leaf`}`;
  if (probe.kind === 'pages') {
    const { pages } = reader.extent(plan);
    const from = Math.max(
      0,
      pages - MOST_PAGES,
      Math.min(typeof mark === 'number' ? mark : Infinity, pages - MARGIN_PAGES),
    );
    return `select ${list} from ${rows} where ${rangeCondition(plan, { from, to: pages + MOST_PAGES })}`;
  }
  const value = aliases(byColumn.key);
  const where = Array.isArray(mark) ? `>= ${keyValues(byColumn, 'source', mark).join()}` : 'is not null';
  return `select ${list} from ${rows} where ${value} ${where} order by ${value} desc limit ${mark === undefined ? marginRows(source) : MOST_ROWS}`;
}

/** Without `since` it brings all of the newest rows. Without a `mark` it is the first probe. */
export async function runProbe(
  source: SourceTable,
  sink: Sink,
  probe: Probe,
  from: { since?: string; mark?: Mark },
): Promise<Probed> {
  const { plan, reader } = source;
  const { since, mark } = from;
  await reader.ready();
  const isRecent = since === undefined ? 'true' : changedSince(since, reader.moment.snapshot);
  const nextMark =
    probe.kind === 'pages'
      ? Math.max(0, reader.extent(plan).pages - MARGIN_PAGES)
      : `(select json_build_array(${keyTokens(withKey(plan, [probe.name]))}) from sslr_newest r offset ${marginRows(source) - 1} limit 1)`;
  const query: Query<{ mark: Mark; keys: Key[] | null; leaves: number[] | null }> = `
    with sslr_newest as materialized (${newestRows(source, probe, mark)})
    select ${nextMark} as mark, json_agg(json_build_array(${keyTokens(plan)})) as keys,
           json_agg(r.leaf::int8) filter (where ${since === undefined ? 'false' : writtenAfter(since)}) as leaves
    from sslr_newest r where ${isRecent}`;
  const found = firstOf(await reader.rows(query, 'limited'));
  const fetcher = new Fetcher(source, sink);
  await fetcher.byKey(found.keys ?? []);
  await fetcher.drain();
  const written = [...groupBy(found.leaves ?? [], (leaf) => [leaf])].map(
    ([leaf, { length }]) => [leaf, length] as const,
  );
  return { mark: found.mark ?? mark ?? null, written: new Map(written) };
}

export interface ProbeChoice {
  probe?: Probe;
  /** A column whose index would serve better. */
  toIndex?: PlanColumn;
  /** The rows do not lie in the order of their keys. */
  isScattered: boolean;
}

/** Chooses how to probe and to scan a table. */
export async function findProbe(run: Run, plan: Plan): Promise<ProbeChoice> {
  const ask = (withStatistics: boolean) => run.ask('source', indexedColumnsQuery(plan.source, withStatistics));
  // A service may withhold pg_stats.
  const indexed = await ask(true).catch((error: unknown) =>
    isRefusal(error) ? ask(false) : Promise.reject(error as Error),
  );
  const probe = chooseProbe(plan, indexed);
  const { probeColumn } = plan;
  if (probeColumn !== undefined && (probe?.kind !== 'column' || probe.name !== probeColumn))
    run.warn(
      plan.label,
      `"probe" names ${showPart(probeColumn)}, which must lead an index on the source and be copied as it is. sslr chooses for itself`,
    );
  return { probe, toIndex: columnToIndex(plan, probe, indexed), isScattered: isScattered(plan, indexed) };
}
