export type Phase = 'waiting' | 'copying' | 'replicating' | 'repairing' | 'failed';

export interface TableResult {
  /** The source's `schema.name`, quoted only where SQL needs it. */
  table: string;
  inserted: number;
  updated: number;
  deleted: number;
  /** The cause and the remedy, when the table failed. */
  error: string | null;
  /** In a dry run, the changes to the target's schema that a real run would make. */
  planned?: string[];
}

export interface SyncResult {
  seconds: number;
  /** Time spent in statements on the source, summed over all connections. */
  sourceSeconds: number;
  tables: TableResult[];
}

export type SyncEvent =
  | { type: 'sql'; side: 'source' | 'target'; text: string }
  /**
   * A continuous run sends a note or warning that repeats only once. `dropped` says that the table is gone, and its
   * fault with it.
   */
  | { type: 'note' | 'warning'; table: string | null; message: string; dropped?: true }
  /** Work on a table is under way; `fraction` runs from 0 to 1 within a step, and is null where unknown. `tables` is how many the job has in all. */
  | { type: 'progress'; table: string; step: Step; rows: number; fraction: number | null; tables: number }
  /** A table's pass has ended, well or badly. `cause` is what was thrown. */
  | { type: 'table'; result: TableResult; seconds: number; cause?: unknown }
  /** A fault, of one table or of the whole job, will be tried again. */
  | { type: 'retry'; table: string | null; message: string; delaySeconds: number; cause: unknown }
  /** A cycle has ended. The result covers the passes that ended since the cycle before. */
  | { type: 'cycle'; result: SyncResult };

export type Step = 'copying' | 'indexing' | 'updating' | 'comparing';

export interface RunOptions {
  /** Stops the work and cancels running statements. What was not committed is left for the next run. */
  signal?: AbortSignal | undefined;
  onEvent?: ((event: SyncEvent) => void) | undefined;
  /** Hears how long each statement on the source took, as the throttle counts it. */
  onSourceTime?: ((seconds: number) => void) | undefined;
}
