import type { Side } from '../../pg/codes.js';
import type { Query, Session } from '../../pg/session.js';
import type { Plan } from '../plan/plan.js';
import type { Run } from '../run.js';
import type { Cost } from '../source/pace.js';
import type { Reader } from '../source/reader.js';
import type { Detail } from '../state/state.js';
import { sourceRows, targetRows, type TargetTable } from './rows.js';

/** One side's rows, to ask questions of. */
export interface Rows {
  side: Side;
  /** What follows FROM. */
  from: string;
  ask: <Row>(query: Query<Row>, measure?: (cost: Cost) => void) => Promise<Row[]>;
}

/** A table being read on the source. */
export interface Reading {
  run: Run;
  plan: Plan;
  reader: Reader;
  /** What the last pass found. */
  seen?: Detail['seen'] | undefined;
}

/** A table on both sides. */
export interface Pair extends Reading {
  source: Rows;
  target: Rows;
}

export function sourceSide({ plan, reader }: Reading): Rows {
  return { side: 'source', from: sourceRows(plan), ask: (query, measure) => reader.rows(query, measure) };
}

/** For cutting ranges. What a range costs the source goes by all its rows, and not by those that pass the filter. */
export function unfilteredSource(reading: Reading): Rows {
  return sourceSide({ ...reading, plan: { ...reading.plan, filter: '' } });
}

export function pairUp(reading: Reading, session: Session, table: TargetTable): Pair {
  const { run, plan, reader, seen } = reading;
  const target: Rows = { side: 'target', from: targetRows(plan, table), ask: (query) => session.rows(query) };
  return { run, plan, reader, seen, source: sourceSide(reading), target };
}
