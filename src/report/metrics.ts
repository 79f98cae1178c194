import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { SyncEvent } from '../runtime/events.js';
import type { Report } from './board.js';
import { printable } from './text.js';

type Row = Report['tables'][number];

/** These gauges are read from the target at each scrape. A table with no value has no series. */
const TABLE_GAUGES: [name: string, help: string, value: (row: Row) => number | null][] = [
  [
    'sslr_lag_seconds',
    'Age of the last source snapshot that was applied in full.',
    (row) => (row.dropped && row.error === null ? null : row.lagSeconds),
  ],
  ['sslr_table_rows', 'Rows in the copy.', (row) => row.rows],
  ['sslr_table_failed', '1 when the last pass over the table failed.', (row) => Number(row.error !== null)],
  ['sslr_copy_progress_ratio', 'Share of a first copy that is done.', (row) => row.progress],
];

const OPERATIONS = { insert: 'inserted', update: 'updated', delete: 'deleted' } as const;

export class Metrics {
  readonly #registry = new Registry();
  readonly contentType = this.#registry.contentType;
  readonly #tableGauges = TABLE_GAUGES.map(([name, help, value]) => ({
    gauge: new Gauge(this.#define(name, help, 'table')),
    value,
  }));
  readonly #rows = new Counter(this.#define('sslr_rows_total', 'Rows written by this process.', 'table', 'operation'));
  readonly #errors = new Counter(
    this.#define('sslr_errors_total', 'Failed passes and retries. Faults of the whole job have no table.', 'table'),
  );
  readonly #sourceSeconds = new Counter(this.#define('sslr_source_seconds_total', 'Time in statements on the source.'));
  readonly #passes = new Histogram({
    ...this.#define('sslr_pass_duration_seconds', 'Time for one pass over one table.'),
    buckets: [0.01, 0.05, 0.25, 1, 5, 15, 60, 300, 1800, 7200],
  });
  readonly #targetUp = new Gauge(this.#define('sslr_target_up', '1 when the target answered for this scrape.'));
  readonly #jobFailed = new Gauge(this.#define('sslr_job_failed', '1 while a fault holds up all tables.'));
  readonly #reload = new Gauge(
    this.#define('sslr_config_last_reload_successful', '0 after a SIGHUP with a bad config.'),
  );
  readonly #memory = new Gauge(this.#define('process_resident_memory_bytes', 'Resident memory of the process.'));

  constructor() {
    // prom-client's own process metrics wake an idle process a hundred times a second, and fail promtool's check.
    const started = new Gauge(this.#define('process_start_time_seconds', 'When the process started.'));
    started.set(performance.timeOrigin / 1000);
    this.#errors.inc({ table: '' }, 0);
    this.reloaded(true);
  }

  onEvent(event: SyncEvent): void {
    if (event.type === 'retry') this.#errors.inc({ table: printable(event.table ?? '') });
    if (event.type !== 'table') return;
    const table = printable(event.result.table);
    this.#passes.observe(event.seconds);
    this.#errors.inc({ table }, Number(event.result.error !== null));
    for (const [operation, key] of Object.entries(OPERATIONS)) this.#rows.inc({ table, operation }, event.result[key]);
  }

  reloaded(taken: boolean): void {
    this.#reload.set(Number(taken));
  }

  render({ tables, targetUp, error, sourceSeconds }: Report): Promise<string> {
    for (const { gauge, value } of this.#tableGauges) {
      gauge.reset();
      for (const row of tables) {
        const amount = value(row);
        if (amount !== null) gauge.set({ table: printable(row.table) }, amount);
      }
    }
    this.#sourceSeconds.reset();
    this.#sourceSeconds.inc(sourceSeconds);
    this.#targetUp.set(Number(targetUp));
    this.#jobFailed.set(Number(error !== null));
    this.#memory.set(process.memoryUsage.rss());
    return this.#registry.metrics();
  }

  #define(name: string, help: string, ...labelNames: string[]) {
    return { name, help, labelNames, registers: [this.#registry] };
  }
}
