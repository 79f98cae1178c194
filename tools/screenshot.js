// Takes the README's picture of the status page, from a real job that copies a shop between two throwaway servers.
import { setTimeout as sleep } from 'node:timers/promises';
import { chromium } from 'playwright-core';
import { startCluster } from '../test/support/cluster.js';
import { createPair } from '../test/support/pair.js';
import { findTool } from '../test/support/tools.js';
import { until } from '../test/support/until.js';

const table = (name, rows) =>
  `create table ${name} as select n as id, md5(n::text) as note from generate_series(1, ${rows}) n; alter table ${name} add primary key (id);`;
const SIZES = { customers: 48_211, invoices: 203_554, orders: 311_902, products: 5120, stores: 42 };

const [source, target] = await Promise.all([startCluster(), startCluster()]);
const db = await createPair(
  { source, target },
  {
    source: `${Object.entries(SIZES)
      .map(([name, rows]) => table(name, rows))
      .join('')} create schema later; ${table('later.page_views', 6_000_000)}`,
    config: { throttlePercentage: 25, waitBetweenJobs: '1s', rescanInterval: '5s' },
  },
);
const browser = await chromium.launch({ executablePath: findTool('chromium') });
try {
  await db.sync();
  const job = db.spawn(['-c', '--listen', '0']);
  const [address] = await until(() => /http:\S+/.exec(job.stderr));
  const page = await browser.newPage({ viewport: { width: 1000, height: 540 }, deviceScaleFactor: 1.5 });
  await page.goto(address);
  for (let second = 0; second < 55; second++) {
    await db.source.sql(`update orders set note = 'paid' where id = ${second + 1}`);
    await sleep(1000);
  }
  await db.source.sql('alter table later.page_views set schema public');
  await until(
    async () =>
      (await page.locator('progress').count()) > 0 &&
      (await page.locator('progress').evaluate((bar) => bar.value)) > 0.3,
  );
  await page.screenshot({ path: 'docs/status-page.png' });
} finally {
  await browser.close();
  await db.close({ drop: false });
  await Promise.all([source.destroy(), target.destroy()]);
}
