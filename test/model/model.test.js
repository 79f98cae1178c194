import { expect, test } from 'vitest';
import { runModel } from '../../tools/model/model.js';
import { propertyRuns } from '../support/properties.js';

test('every pass over random tables and histories keeps its promises', async () => {
  const { seed, numRuns: cases } = propertyRuns(70);
  const report = await runModel({ seed, cases, shrinkSeconds: 60 });
  if (report.failures.length > 0) expect.fail(report.failures[0].text);
  expect(report.cases).toBe(cases);

  // The model steers sslr through its clock and its statements. If that stopped working, every case would still pass.
  expect(report.counts['passes that spanned snapshots']).toBeGreaterThan(0);
  expect(report.counts['passes under concurrent writes']).toBeGreaterThan(0);
  expect(report.counts['continuous runs with probes']).toBeGreaterThan(0);
});
