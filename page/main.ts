// The status page. All that it shows comes from /status, which it asks again and again.
import type { Report } from '../src/report/board.js';
import { count, counted, printable, timeSpan } from '../src/report/text.js';
import { find, setText } from './dom.js';
import { Plot } from './plot.js';
import { TableList } from './tables.js';

const POLL_MS = 1000;
const PATIENCE_MS = 10_000;
/** The throttle pauses after a statement, so the share is even only over several of them. */
const SHARE_WINDOW_MS = 10_000;

const list = new TableList();
const lagPlot = new Plot('lag', timeSpan, 1);
const sharePlot = new Plot('share', (share) => `${share < 10 ? share.toFixed(1) : Math.round(share)}%`, 100);
let spent: { at: number; seconds: number }[] = [];

/** The percentage of recent time that sslr spent on the source. Unknown at first, and after a restart of sslr. */
function recentShare(seconds: number): number | undefined {
  const at = Date.now();
  spent = [...spent.filter((each) => at - each.at <= SHARE_WINDOW_MS && each.seconds <= seconds), { at, seconds }];
  const [first] = spent;
  return first && first.at < at ? ((seconds - first.seconds) * 100_000) / (at - first.at) : undefined;
}

function verdictOf({ error, tables, cutoverCompletedAt }: Report): [text: string, tone: string] {
  const inPhase = (...phases: string[]) =>
    tables.filter(({ phase, dropped, error }) => phases.includes(phase) && (!dropped || error)).length;
  const [failed, busy] = [inPhase('failed'), inPhase('copying', 'repairing', 'waiting')];
  if (error !== null) return ['The job cannot work', 'bad'];
  if (failed > 0) return [`${counted(failed, 'table')} failing`, 'bad'];
  if (cutoverCompletedAt !== null) return [`Cut over at ${cutoverCompletedAt}`, 'good'];
  if (tables.length === 0) return ['No table has been started yet', 'busy'];
  return busy > 0
    ? [`${count(inPhase('replicating'))} of ${counted(tables.length, 'table')} replicating`, 'busy']
    : ['All tables are replicating', 'good'];
}

function announce(text: string, tone: string, fault: string | null): void {
  const [verdict, banner] = [find(HTMLElement, '#verdict'), find(HTMLElement, '#fault')];
  setText(verdict, text);
  verdict.className = tone;
  document.title = `sslr: ${text}`;
  setText(banner, printable(fault ?? ''));
  banner.hidden = fault === null;
}

function show(report: Report): void {
  const { tables, error, sourceSeconds, throttlePercentage } = report;
  announce(...verdictOf(report), error);
  const rows = tables.reduce((sum, table) => sum + (table.rows ?? 0), 0);
  setText(find(HTMLElement, '#totals'), `${counted(tables.length, 'table')}, ${counted(rows, 'row')}`);
  const lags = tables.flatMap(({ lagSeconds, dropped }) => (lagSeconds === null || dropped ? [] : lagSeconds));
  lagPlot.add(lags.length > 0 ? Math.max(...lags) : undefined);
  sharePlot.add(recentShare(sourceSeconds), throttlePercentage < 100 ? throttlePercentage : undefined);
  list.show(tables);
}

async function update(): Promise<void> {
  // The address is relative, so that the page also works under a reverse proxy's prefix.
  const report = await fetch('status', { signal: AbortSignal.timeout(PATIENCE_MS) })
    .then((response) => (response.ok ? (response.json() as Promise<Report>) : undefined))
    .catch(() => undefined);
  setTimeout(() => void update(), POLL_MS);
  document.body.classList.toggle('stale', report === undefined);
  if (report) show(report);
  else announce('sslr does not answer', 'bad', 'It may have ended. What stands below is from its last answer.');
}

void update();
