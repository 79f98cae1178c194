import { chromium } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { BRISK, logged } from '../cli/support.js';
import { fixture, needTool, numbered, until } from '../support/index.js';

const MARKUP = '<img src=x onerror=alert(1)>';

async function openPage(context, job) {
  const [address] = await logged(job, /http:\/\/127\.0\.0\.1:\d+/);
  const browser = await chromium.launch({ executablePath: needTool(context, 'chromium'), args: ['--disable-gpu'] });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const [requested, faults] = [new Set(), []];
  page.on('request', (request) => requested.add(request.url()));
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => message.text().includes('Content Security Policy') && faults.push(message.text()));
  await page.goto(address);
  const rows = () => page.$$eval('tbody tr', (all) => all.map((row) => [...row.cells].map((cell) => cell.textContent)));
  return { page, address, requested, faults, rows };
}

test('the page follows the job, keeps names as text, and asks for nothing but /status', async (context) => {
  const db = await fixture({
    source: `${numbered('orders')} create table "${MARKUP}" (id int primary key); create table picky (id int primary key, v text)`,
    target: `create table picky (id int primary key, v text check (v <> 'RAW'))`,
    config: { ...BRISK, throttlePercentage: 40 },
  });
  const job = db.spawn(['-c', '--listen', '0']);
  const { page, address, requested, faults, rows } = await openPage(context, job);
  await page.getByText('All tables are replicating').waitFor();
  const orders = String(await db.source.count('orders'));
  expect(await rows()).toContainEqual([
    'public.orders',
    'replicating',
    expect.stringMatching(/^[\d.]+m?s$/),
    orders,
    '',
  ]);
  expect((await rows())[0][0]).toBe(`public."${MARKUP}"`);

  await db.source.sql(`insert into picky values (1, 'RAW')`);
  await page.getByText('1 table failing').waitFor();
  expect((await rows())[0]).toEqual([
    'public.picky',
    'failed',
    expect.anything(),
    '0',
    expect.stringContaining('reported an error'),
  ]);
  await until(async () => /^[\d.]+% \(cap 40%\)$/.test(await page.textContent('#share b')));
  await until(async () => (await page.getAttribute('#lag .series', 'd')).includes('L'));
  expect([await page.locator('.cap').count(), await page.locator('img').count()]).toEqual([1, 0]);
  expect(await page.content()).not.toContain('RAW');

  await job.stop();
  await page.getByText('sslr does not answer').waitFor();
  expect([[...requested], faults]).toEqual([[`${address}/`, `${address}/status`], []]);
});

test('with a thousand tables, the page shows a first copy and can be filtered and sorted', async (context) => {
  const db = await fixture({ source: numbered('t'), config: { waitBetweenJobs: '1h' } });
  await db.sync();
  // Another worker's tables appear by their states alone.
  await db.target.sql(`
    insert into __sslr_state select (jsonb_populate_record(s, jsonb_build_object(
      'table_name', 'public.t' || n, 'source_table', 'public.t' || n, 'row_count', n) || case when n = 500 then
      jsonb_build_object('phase', 'copying', 'detail', detail || '{"database": "other", "copy": {"fraction": 0.42}}')
      else jsonb_build_object('detail', detail || '{"database": "other"}') end)).*
    from __sslr_state s, generate_series(1, 999) n where table_name = 'public.t'`);
  const { page, rows } = await openPage(context, db.spawn(['-c', '--listen', '0']));
  await until(async () => (await rows()).length === 1000);
  expect((await rows())[0]).toEqual(['public.t500', 'copying', expect.anything(), '500', '42%']);
  expect(await page.getAttribute('progress', 'value')).toBe('0.42');
  await page.getByRole('button', { name: 'Rows' }).click();
  expect((await rows())[0][0]).toBe('public.t999');
  await page.getByRole('searchbox').fill('T77');
  expect([(await rows()).length, await page.textContent('#shown')]).toEqual([11, '11 of 1,000 tables']);
});
