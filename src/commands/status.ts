import { foldedName, isGlob, parsePattern, show } from '../catalog/names.js';
import type { Config } from '../config/config.js';
import { withRun } from '../engine/run.js';
import { readStates } from '../engine/survey/index.js';
import { isNamed, isRequested, matchesName, requestedNames } from '../plan/selection.js';
import type { Phase, RunOptions } from '../runtime/events.js';
import type { State } from '../target/state/state.js';
import type { States } from '../target/state/state-table.js';

export interface TableStatus {
  table: string;
  phase: Phase;
  rows: number | null;
  /** When the last fully applied source snapshot was taken. */
  syncedAt: string | null;
  lagSeconds: number | null;
  /** When a probe last brought the table's recent rows. */
  probedAt: string | null;
  /** From 0 to 1, during a first copy. */
  progress: number | null;
  error: string | null;
  /** The source no longer has it. It then has an `error` only if the config names it. */
  dropped?: true;
}

export interface Status {
  cutoverCompletedAt: string | null;
  /** When the application went back to the source, if it has. */
  cutoverReversedAt?: string;
  tables: TableStatus[];
}

/** The states of the config's tables, by the target table's label. Several configs may share a state table. */
export function requestedStates(config: Config, { tables }: States): [string, State][] {
  const all = requestedNames(config).length === 0;
  return [...tables].filter(([, { sourceLabel }]) => all || isRequested(config, foldedName(sourceLabel)));
}

/** Tables that are named outright and have no state yet. */
export function unstarted(config: Config, started: readonly [string, State][]): string[] {
  const names = started.map(([, { sourceLabel }]) => foldedName(sourceLabel));
  const waiting = requestedNames(config).filter((text) => {
    const hasState = names.some((name) => matchesName(text, name));
    return !isGlob(parsePattern(text)) && !hasState && isRequested(config, foldedName(text));
  });
  return [...new Set(waiting.map((text) => show(foldedName(text))))];
}

function startedStatus(config: Config, state: State): TableStatus {
  const { sourceLabel: table, phase, rows, syncedAt, lagSeconds, detail, error } = state;
  const [probedAt, progress] = [detail?.probedAt ?? null, detail?.copy?.fraction ?? null];
  const row = { table, phase, rows, syncedAt, lagSeconds, probedAt, progress, error };
  if (!detail?.dropped) return row;
  if (!isNamed(config, foldedName(table)))
    return { ...row, dropped: true, error: null, phase: phase === 'failed' ? 'waiting' : phase };
  const missing = `The source has no table ${table}. Take it out of the config.`;
  return { ...row, dropped: true, phase: 'failed', error: error ?? missing };
}

export const UNSTARTED = {
  phase: 'waiting',
  rows: null,
  syncedAt: null,
  lagSeconds: null,
  probedAt: null,
  progress: null,
  error: null,
} as const;

/** Reads each table's status. It needs only the target, and waits for no job. */
export function status(config: Config, options: RunOptions = {}): Promise<Status> {
  return withRun(config, options, async (run) => {
    const { states } = await readStates(run);
    const started = requestedStates(config, states);
    const tables = started.map(([, state]) => startedStatus(config, state));
    tables.push(...unstarted(config, started).map((table) => ({ table, ...UNSTARTED })));
    const cutoverCompletedAt = states.records.cutover?.completion?.completedAt ?? null;
    const { reversal } = states.records.cutover ?? {};
    return {
      cutoverCompletedAt,
      ...(reversal && { cutoverReversedAt: reversal.completedAt }),
      tables: tables.sort((a, b) => (a.table < b.table ? -1 : 1)),
    };
  });
}
