import { showPart } from '../../catalog/names.js';
import { hasParts } from '../../catalog/shape.js';
import type { AssessedTable } from '../../engine/pass/index.js';
import { findProbe } from '../../engine/probe/index.js';
import { firstOf } from '../../pg/session.js';
import { SMALL_BYTES } from '../../plan/plan.js';
import { LARGE_ROWS, whyNotProbed, whyScannedWhole, type Probe } from '../../plan/probe.js';
import { changedSince } from '../../source/cursor.js';
import { summaryQuery, walk } from '../../source/walk.js';
import { showSize, type Findings } from './findings.js';

/** From this size on, a table that is not to be probed is told what probes would do for it. */
const WORTH_PROBING_BYTES = 64 * 1024 * 1024;

/** Times the scan of the table's first slice. Gives undefined where that says nothing of the whole. */
async function estimateScan({ plan, source }: AssessedTable): Promise<{ rows: number; seconds: number } | undefined> {
  if (plan.slicing !== 'pages') return undefined;
  const query = (where: string) => summaryQuery(plan, where, changedSince(source.reader.moment.snapshot));
  // Without the last pass, the first slice is short however small the table is.
  for await (const { rows, ms, fraction } of walk({ ...source, lastPass: null }, query))
    return fraction ? { rows: firstOf(rows).count / fraction, seconds: ms / 1000 / fraction } : undefined;
  return undefined;
}

function describeProbe(probe: Probe | undefined): string {
  if (probe === undefined)
    return 'No index tells which rows are its newest, so each change waits for a scan of its partition or table';
  return probe.kind === 'pages'
    ? 'Probes read its last pages, which miss new rows once a vacuum has freed space elsewhere'
    : `Probes go by its index on ${showPart(probe.name)}`;
}

/** Says how a table would be probed under -c, what a scan of it costs, and which index would help. */
export async function describeProbes(table: AssessedTable, findings: Findings): Promise<void> {
  const { run, plan, source, target, state } = table;
  const { label } = plan;
  const { heapBytes } = source.reader.extent(plan);
  if (plan.probe !== 'always' && heapBytes <= (plan.probe === 'never' ? WORTH_PROBING_BYTES : SMALL_BYTES)) return;
  const estimate = await estimateScan(table);
  const rows = state.stored?.rows ?? estimate?.rows ?? Infinity;
  if (plan.probe === 'ifLarge' && rows < LARGE_ROWS) return;
  const time = estimate
    ? `, in about ${Number(estimate.seconds.toPrecision(2))} s of the source's time if it is cached`
    : '';
  findings.add('info', label, `A scan reads ${showSize(heapBytes)}${time}`);
  const obstacle = whyNotProbed(run.config, plan, target.shapeIfAny);
  if (obstacle !== undefined) {
    if (plan.probe !== 'never') findings.add('info', label, `It is not probed, as ${obstacle}`);
    return;
  }
  const { probe, toIndex } = await findProbe(run, plan);
  if (plan.probe === 'never') {
    if (probe && !run.config.probe)
      findings.add(
        'info',
        label,
        'Under -c each change waits for that scan',
        'Set "probe" to true to have its recent rows sooner.',
      );
    return;
  }
  // A partitioned table's index cannot be built concurrently.
  const create =
    toIndex && `CREATE INDEX ${hasParts(plan.source) ? '' : 'CONCURRENTLY '}ON ${label} (${showPart(toIndex.name)});`;
  const remedy =
    create &&
    `They would see more through an index, which costs the application some of its writing speed. If you may, run on the source: ${create}`;
  findings.add('info', label, describeProbe(probe), remedy);
  const reason = target.shapeIfAny && whyScannedWhole(run.config, plan, target.shape);
  if (reason) findings.add('info', label, `Its scans are made in one piece, and hold up its probes, as ${reason}`);
}
