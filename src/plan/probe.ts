// A probe looks for changes only among a table's newest rows. This file decides whether a table can be probed, and
// which rows are its newest. Nothing here talks to a server.
import { findNamed, includesName } from '../catalog/names.js';
import type { IndexedColumn } from '../catalog/probe-columns.js';
import { hasParts, type Shape } from '../catalog/shape.js';
import type { Config } from '../config/config.js';
import { familyOf } from './casts.js';
import type { Plan, PlanColumn } from './plan.js';
import { hasRanges } from './sql/key-range.js';
import { isConstrained, xminShowsChanges } from './strategy.js';

/** The newest rows are those with the greatest values of an indexed column, or those on the table's last pages. */
export type Probe = { kind: 'column'; name: string } | { kind: 'pages' };

/** A table with fewer rows is scanned about as quickly as it is probed. */
export const LARGE_ROWS = 50_000;

/** The names that applications give to the time of a row's last write. */
const UPDATE_TIME = /updat|modif|chang|edit|touch|mtime|last_?write/i;
const CREATION_TIME = /creat|insert|added|ctime/i;

/** Says why rows of this table cannot be written some at a time, if they cannot. `shape` is the target's table. */
export function whyNotProbed(config: Config, plan: Plan, shape: Shape | undefined): string | undefined {
  if (config.consistent) return '"consistent" is set';
  if (!config.syncUpdates) return 'the job applies no updates';
  if (!plan.hasXmin) return 'it has no xmin that the source role may read';
  if (plan.keyIndex?.ordered !== true) return 'no unique index on the source orders its key';
  if (plan.valuesVary) return 'the condition of one of its rules may vary';
  if (!xminShowsChanges(plan, config.syncDeletes)) return 'its filter may vary, and the job removes no rows';
  return isConstrained(plan, shape)
    ? "the target's constraints or triggers need all of its changes at once"
    : undefined;
}

/** Says why a probed table is still scanned in one piece, which holds up its probes, if it is. */
export function whyScannedWhole(config: Config, plan: Plan, shape: Shape): string | undefined {
  if (config.syncDeletes && config.maxDeletePercentage < 100)
    return '"maxDeletePercentage" must be able to take all of its removals back';
  return hasRanges(plan, shape) ? undefined : 'the target has no index that orders its key as the source does';
}

/**
 * A probe's place is a raw value, and statements show it. So it may come only from a column that is copied as it is.
 */
function plainColumns({ columns }: Plan): PlanColumn[] {
  return columns.filter(({ mask, converted }) => mask === undefined && converted !== 'cast');
}

function timeColumns(plan: Plan, pattern: RegExp): PlanColumn[] {
  return plainColumns(plan).filter(({ name, rawType }) => familyOf(rawType) === 'timestamp' && pattern.test(name));
}

/** Before the first ANALYZE, an integer is taken for a serial. */
function correlationOf({ name, rawType }: PlanColumn, indexed: readonly IndexedColumn[]): number {
  return findNamed(indexed, name)?.correlation ?? Number(familyOf(rawType) === 'integer');
}

/** Whether reading the rows in the order of their keys means jumping from page to page. */
export function isScattered({ key }: Plan, indexed: readonly IndexedColumn[]): boolean {
  return key.slice(0, 1).some((column) => Math.abs(correlationOf(column, indexed)) <= 0.9);
}

/** Gives undefined where nothing tells which rows are the newest. */
export function chooseProbe(plan: Plan, indexed: readonly IndexedColumn[]): Probe | undefined {
  const usable = plainColumns(plan).filter(({ name }) => includesName(indexed, name));
  const isUsable = (column: PlanColumn) => usable.includes(column);
  const followsHeap = (column: PlanColumn) => correlationOf(column, indexed) > 0.9 && !column.collatable;
  // Some applications leave the column NULL until a row's first update. It would then show no insert.
  const isAlwaysSet = ({ name }: PlanColumn) => (findNamed(indexed, name)?.nullShare ?? 0) < 0.01;
  const leading = plan.key.slice(0, 1).filter(isUsable);
  const [column] = [
    ...usable.filter(({ name }) => name === plan.probeColumn),
    ...timeColumns(plan, UPDATE_TIME).filter(isUsable).filter(isAlwaysSet),
    ...leading.filter(followsHeap),
    ...timeColumns(plan, CREATION_TIME).filter(isUsable),
    ...timeColumns(plan, /^/).filter(isUsable).filter(followsHeap),
    // Updates scatter a serial key over the pages, and it still rises with every insert.
    ...leading.filter(({ rawType }) => plan.key.length === 1 && familyOf(rawType) === 'integer'),
  ];
  if (column) return { kind: 'column', name: column.name };
  return plan.slicing === 'pages' && !hasParts(plan.source) ? { kind: 'pages' } : undefined;
}

/** The column whose index would let a probe see more than this one does. */
export function columnToIndex(
  plan: Plan,
  probe: Probe | undefined,
  indexed: readonly IndexedColumn[],
): PlanColumn | undefined {
  const named = plainColumns(plan).filter(({ name }) => name === plan.probeColumn);
  const [best] = [
    ...named,
    ...timeColumns(plan, UPDATE_TIME),
    ...(probe?.kind === 'column' ? [] : timeColumns(plan, CREATION_TIME)),
  ];
  return best && !includesName(indexed, best.name) ? best : undefined;
}
