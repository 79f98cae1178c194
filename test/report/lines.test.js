import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { layOut, widthOf } from '../../dist/report/columns.js';
import { LogLines } from '../../dist/report/lines.js';
import { Log } from '../../dist/report/log.js';
import { ProgressBars } from '../../dist/report/progress.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function listen(env = {}) {
  const log = new Log(env);
  const written = [];
  log.output = (line) => written.push(line.replace(/^\S+ /, '').trimEnd());
  return { log, written, lines: new LogLines(log, { results: 'changes', progress: true }) };
}

const pass = (result) => ({
  type: 'table',
  seconds: 0.1,
  result: { table: 't', inserted: 0, updated: 0, deleted: 0, error: null, ...result },
});

function repeat(times, reporter, event) {
  for (let index = 0; index < times; index++) {
    reporter.onEvent(event(index));
    vi.advanceTimersByTime(100);
  }
}

test('quiet passes log nothing, and busy ones a line every ten seconds that loses no count', () => {
  const { written, lines } = listen();
  repeat(300, lines, () => pass());
  expect(written).toEqual([]);
  repeat(250, lines, () => pass({ inserted: 1 }));
  lines.close();
  expect(written).toEqual([1, 99, 100, 50].map((rows) => `info  t: ${rows} inserted`));
});

test('progress is bounded too', () => {
  const { written, lines } = listen();
  repeat(250, lines, (index) => ({
    type: 'progress',
    table: 't',
    step: 'copying',
    rows: index * 10,
    fraction: index / 250,
  }));
  expect(written).toEqual(['info  t: copying, 1,000 rows (40%)', 'info  t: copying, 2,000 rows (80%)']);
});

test('a lasting fault is logged every five minutes, and its end once', () => {
  const { written, lines } = listen();
  repeat(3100, lines, () => pass({ error: 'Broken. Mend it.' }));
  repeat(5, lines, () => pass());
  expect(written).toEqual(['error t: Broken. Mend it.', 'error t: Broken. Mend it.', 'info  t: recovered']);
});

test('a name cannot forge a line or reach the terminal, and LOG_LEVEL=WARNING hides info', () => {
  const { written, log } = listen({ LOG_LEVEL: 'WARNING' });
  log.info('hidden');
  log.warn('a\nerror b\x1b[2J\u009b\u202e');
  expect(written).toEqual(['warn  a\\nerror b\\u001b[2J\\u009b\\u202e']);
});

test.each([20, 40, 80, 200])('bars fit a terminal of %d columns', (columns) => {
  let frame = '';
  const stream = { isTTY: true, columns, rows: 24, write: (text) => (frame = text) };
  const bars = new ProgressBars(new Log({}), stream);
  const table = `public."${'注文'.repeat(12)}\x1b"`;
  repeat(51, bars, (index) => ({
    type: 'progress',
    table,
    step: 'copying',
    rows: index * 100,
    fraction: index / 100,
    tables: 1,
  }));
  // eslint-disable-next-line no-control-regex
  const [line, ...rest] = frame.replace(/\r|\x1b\[\d*[ABJKm]/g, '').split('\n');
  expect(rest).toEqual(['']);
  expect(line.replaceAll(/[注文]/g, '..').length).toBeLessThan(columns);
  expect(line).toMatch(columns < 80 ? /\d+%/ : /█+░+ +\d+% +\d,\d00 rows +.*5\.\ds left$/);
  bars.close();
});

test('off a terminal nothing is cut or coloured', () => {
  const columns = [{ title: 'A', cell: (row) => row, color: () => 'red' }];
  expect(layOut({ isTTY: false }, columns, ['x'.repeat(300)])).toEqual(['A', 'x'.repeat(300)]);
  expect(widthOf('注e\u0301')).toBe(3);
});

test('on a terminal, a line shows how far the job has come with all its tables', async () => {
  const { ProgressBars } = await import('../../dist/report/progress.js');
  let drawn = '';
  const terminal = { isTTY: true, columns: 100, rows: 30, write: (text) => (drawn += text), on() {}, off() {} };
  const bars = new ProgressBars({}, terminal);
  bars.onEvent({ type: 'table', result: { table: 'a' } });
  bars.onEvent({ type: 'progress', table: 'b', step: 'copying', rows: 5, fraction: 0.5, tables: 4 });
  await expect.poll(() => drawn, { timeout: 10_000 }).toMatch(/1 of 4 tables done {2}█{7}░{13} {2}37%/);
  bars.close();
});
